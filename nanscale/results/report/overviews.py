"""Charts of all clusters at once: the rows in a plane, and the curves behind the choice of K."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nanscale.methods.figure_coordinates import in_a_plane
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH, TITLES
from nanscale.models.evidence import KEvidence
from nanscale.results.profiles.profile import ClusterProfiles
from nanscale.results.report.charts import GREY, INK, Axis, Chart, color_of

_N_POINTS, _MIN_POINTS_OF_A_CLUSTER, _MAX_TAGS, _MAX_COLUMNS = 2400, 5, 40, 60
_TITLES = TITLES | {
    "objective": "Error",
    "knee": "Knee of the error",
    "start_agreement": "Agreement of the K-means starts",
    "stability": "Agreement of the K-means starts",  # Its name in earlier results.
    "bic": "BIC",
}
_IS_BEST_HIGH = IS_BEST_HIGH | {
    "knee": True,
    "start_agreement": True,
    "stability": True,
    "bic": False,
    "overlap": False,
}


def points_per_cluster(k: int) -> int:
    return max(_N_POINTS // k, _MIN_POINTS_OF_A_CLUSTER)


def projection(profiles: ClusterProfiles, best: Sequence[int]) -> Chart:
    """Project rows to 2-D by the `best` columns: categories one-hot, numbers winsorised."""
    k = len(profiles.clusters)
    rows, directions = profiles.rows.thinned(points_per_cluster(k)), []
    chosen = sorted(best[:_MAX_COLUMNS])
    for at in chosen:
        column = profiles.columns[at]
        values = pd.Series(rows.values[:, at], dtype=float, name=column.name)
        if column.kind == "category":
            common = values.value_counts().index[:8]
            directions += [(values == code).astype(float).mask(values.isna()) for code in common]
        else:
            directions.append(values.clip(*values.quantile([0.002, 0.998])))
    frame = pd.concat(directions, axis=1)
    points, names = in_a_plane(frame.set_axis(range(frame.shape[1]), axis=1), rows.labels)
    has_units = bool(names) and not any(profiles.columns[at].levels for at in chosen)
    titles = [*frame.columns, "cluster"] if has_units else ["", ""]
    x, y = (Axis.over(points[:, at], titles[at], n_ticks=4 * has_units) for at in (0, 1))
    chart = Chart("The rows as points, coloured by cluster", x, y, aspect=1.35)
    for cluster in np.unique(rows.labels).tolist():
        own = points[rows.labels == cluster]
        chart.dots(own[:, 0], own[:, 1], color_of(cluster))
        if k <= _MAX_TAGS:
            chart.tag(np.median(own[:, 0]), np.median(own[:, 1]), cluster)
    return chart


def curves(evidence: KEvidence, k: int) -> list[Chart]:
    """Chart each score that is known at two or more K. A dot marks the score's best K."""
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
