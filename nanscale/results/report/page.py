"""Fill the page's template with an analysis."""

import math
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np

from nanscale.analysis.model import ColumnUse
from nanscale.analysis.pipeline import Analysis, Outcome
from nanscale.results.profiles.description import number_texts, percent_text
from nanscale.results.profiles.examples import Cell
from nanscale.results.profiles.profile import ClusterProfiles
from nanscale.results.report import grids, overviews, trust
from nanscale.results.report.brief import shortened
from nanscale.results.report.cards import cards_of, profile_cells
from nanscale.results.report.charts import color_of
from nanscale.version import __version__

_MOST_TABLE_ROWS, _MOST_TABLE_CELLS, _MOST_GAP_ROWS = 1000, 10_000, 15


def render(
    analysis: Analysis,
    outcome: Outcome,
    summary: Mapping[str, Any],
    labels: Any,
    row_names: Mapping[int, str],
) -> str:
    """The page. All text is escaped, and nothing in it runs. `labels` is the stored array."""
    evidence, portraits, ranking = analysis.evidence, outcome.portraits, outcome.ranking
    assert evidence is not None
    assert portraits is not None
    assert ranking is not None
    table, k, of_k = analysis.rows, summary["k"], evidence.fitted.k_evidence
    position = {column.name: at for at, column in enumerate(portraits.columns)}
    scores = {position[name]: score for name, score in ranking.frame["score"].items()}
    features = [at for at in scores if at < evidence.census.n_features]
    cards, grid = cards_of(portraits), table.grid
    profiled = list(scores)[: min(_MOST_TABLE_ROWS, _MOST_TABLE_CELLS // len(cards))]
    profiles = {portraits.columns[at].name: profile_cells(portraits, at) for at in profiled}
    uses = _column_uses(analysis)
    if grid is not None:
        shape = table.source.layout.shape
        row_names = {
            each.row: grids.cell_name(grid, shape, each.row) for each in portraits.examples
        }
    return _template().render(
        {**summary, **(summary["choice"] or {})},
        version=__version__,
        unit="cell" if grid and len(grid.dims) > 1 else "row",
        is_weighted=table.source.is_weighted,
        one_cloud=trust.looks_like_one_cloud(summary) and trust.ONE_CLOUD,
        trust_points=trust.trust_points(summary),
        leaders=[portraits.columns[at].name for at in features[:3] if scores[at] > 0],
        portraits=portraits,
        cards=cards,
        profiles=profiles,
        scores=ranking.frame["score"].to_dict(),
        explained=[column.name for column in portraits.columns[len(features) : len(scores)]],
        strangest=[
            (each, _usual_values(portraits, each.cluster, each.values))
            for each in portraits.strangest_rows
        ],
        row_names=row_names,
        uses=uses[:_MOST_TABLE_ROWS],
        n_uses=len(uses),
        gaps=_gaps(portraits),
        typical_are=analysis.model.typical_are,
        projection=overviews.projection(portraits, features),
        n_points=overviews.points_per_cluster(k),
        curves=overviews.curves(of_k, k) if of_k else [],
        map=grids.map_of(labels, grid, k) if grid and len(grid.dims) > 1 else None,
        sliced_dims=grid.dims[:-2] if grid else (),
        courses=grids.courses_of(portraits, [use.column.name for use in uses]) if grid else [],
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nanscale.results", "report"),
        autoescape=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "count": "{:,}".format,
        "percent": percent_text,
        "color": color_of,
        "cell": _cell_text,
        "short": shortened,
        "stability_word": trust.stability_word,
    }
    return environment.get_template("page.html")


def _column_uses(analysis: Analysis) -> list[ColumnUse]:
    """A model of numbers alone does not know of the other columns, but the input does."""
    uses = {use.column.name: use for use in analysis.model.column_uses()}
    others = [column for column in analysis.rows.left_out if column.name not in uses]
    return [*uses.values(), *(ColumnUse(column, False, "", "") for column in others)]


def _usual_values(
    portraits: ClusterProfiles, cluster: int, values: Mapping[str, Cell]
) -> dict[str, str]:
    """What the cluster is like in these columns."""
    usual = {}
    for at, column in enumerate(portraits.columns):
        if column.name in values:
            typical, spread, _ = profile_cells(portraits, at)[cluster]
            usual[column.name] = typical if column.levels else spread
    return usual


def _gaps(portraits: ClusterProfiles) -> list[tuple[str, float, np.ndarray]]:
    """The columns whose gaps differ most between the clusters: their share in all, and in each."""
    weights = np.array([each.share for each in portraits.clusters])
    shares = portraits.gap_shares
    overall = weights @ shares
    order = np.argsort(-(np.ptp(shares[weights > 0], axis=0) + overall / 4), kind="stable")
    shown = order[overall[order] > 0][:_MOST_GAP_ROWS]
    return [(portraits.columns[at].name, overall[at], shares[:, at]) for at in shown]


def _cell_text(value: Cell) -> str:
    if value is None or isinstance(value, str):
        return "–" if value is None else value
    return number_texts(value)[0] if math.isfinite(value) else str(value)
