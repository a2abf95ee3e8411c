"""Charts of all clusters at once: the rows in a plane, and the curves behind the choice of K."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nanscale.analysis.search.proposal import KEvidence
from nanscale.methods.flat_views import in_a_plane
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH, TITLES
from nanscale.results.profiles.profile import ClusterProfiles
from nanscale.results.report.charts import GREY, INK, Axis, Chart, color_of

_N_POINTS, _LEAST_POINTS_OF_A_CLUSTER, _MOST_TAGS, _MOST_COLUMNS = 2400, 5, 40, 60
_TITLES = TITLES | {
    "objective": "Error",
    "knee": "Knee of the error",
    "stability": "Stability",
    "bic": "BIC",
}
_IS_BEST_HIGH = IS_BEST_HIGH | {"knee": True, "stability": True, "bic": False, "overlap": False}


def points_per_cluster(k: int) -> int:
    return max(_N_POINTS // k, _LEAST_POINTS_OF_A_CLUSTER)


def projection(portraits: ClusterProfiles, best: Sequence[int]) -> Chart:
    """By the `best` columns. Each level of a category is a direction. Far values are drawn in."""
    k = len(portraits.clusters)
    rows, directions = portraits.rows.thinned(points_per_cluster(k)), []
    chosen = sorted(best[:_MOST_COLUMNS])
    for at in chosen:
        column = portraits.columns[at]
        values = pd.Series(rows.values[:, at], dtype=float, name=column.name)
        if column.kind == "category":
            common = values.value_counts().index[:8]
            directions += [(values == code).astype(float).mask(values.isna()) for code in common]
        else:
            directions.append(values.clip(*values.quantile([0.002, 0.998])))
    frame = pd.concat(directions, axis=1)
    points, names = in_a_plane(frame.set_axis(range(frame.shape[1]), axis=1), rows.labels)
    has_units = bool(names) and not any(portraits.columns[at].levels for at in chosen)
    titles = [*frame.columns, "cluster"] if has_units else ["", ""]
    x, y = (Axis.over(points[:, at], titles[at], n_ticks=4 * has_units) for at in (0, 1))
    chart = Chart("The rows as points, coloured by cluster", x, y, aspect=1.35)
    for cluster in np.unique(rows.labels).tolist():
        own = points[rows.labels == cluster]
        chart.dots(own[:, 0], own[:, 1], color_of(cluster))
        if k <= _MOST_TAGS:
            chart.tag(np.median(own[:, 0]), np.median(own[:, 1]), cluster)
    return chart


def curves(evidence: KEvidence, k: int) -> list[Chart]:
    """One for each score that is known at two K or more. A dot marks its own best."""
    charts = []
    for name, scores in ({**evidence.curve} | {**evidence.scores}).items():
        scores = scores.astype(float)
        if len(scores := scores[np.isfinite(scores)]) < 2:
            continue
        ks, values, is_high = (
            scores.index.to_numpy(float),
            scores.to_numpy(),
            _IS_BEST_HIGH.get(name),
        )
        title = _TITLES.get(name, name.replace("_", " ").capitalize())
        title += {True: ": higher is better", False: ": lower is better", None: ""}[is_high]
        ticks = np.unique(np.r_[ks, k])[:: -(-len(ks) // 7)]
        x = Axis.over(np.r_[ks, k]).with_ticks(ticks, [f"{each:.0f}" for each in ticks])
        chart = Chart(title, x, Axis.over(values, n_ticks=3, margin=0.08))
        chart.line(np.array([k, k]), np.array([chart.y.low, chart.y.high]), "#c2410c", "rule")
        chart.line(ks, values, GREY)
        if is_high is not None:
            best = [values.argmax() if is_high else values.argmin()]
            chart.dots(ks[best], values[best], INK, "big-dots")
        charts.append(chart)
    return charts
