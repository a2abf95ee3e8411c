"""Fill the page's template with an analysis."""

import contextlib
import hashlib
import math
import pickle
from collections.abc import Mapping
from typing import Any

import jinja2
import numpy as np

from nanscale.kernels.cache import find_cache
from nanscale.models.columns import ColumnUse
from nanscale.results.contents import Analysis
from nanscale.results.profiles.examples import Cell
from nanscale.results.profiles.profile import ClusterProfiles
from nanscale.results.profiles.wording import number_texts, percent_text
from nanscale.results.report import drift, maps, overviews, trust
from nanscale.results.report.brief import outcome_points, shortened
from nanscale.results.report.cards import cards_of, profile_cells
from nanscale.results.report.charts import color_of
from nanscale.results.report.grids import GridFigures
from nanscale.results.report.levels import nested_levels
from nanscale.results.report.names import given_names
from nanscale.results.report.profile_section import best_columns, blocks_of
from nanscale.version import __version__

_MAX_TABLE_ROWS, _MAX_TABLE_CELLS, _MAX_GAP_ROWS = 1000, 10_000, 15
_MAX_PROFILE_CELLS = 3000


def render(analysis: Analysis, labels: Any, row_names: Mapping[int, str]) -> str:
    """Render report.html, with all text escaped and no script. `labels` is the stored array."""
    description, summary = analysis.description, analysis.summary
    assert description is not None
    profiles, ranking = description.profiles, description.ranking
    table, k, of_k = analysis.rows, summary["k"], description.fitted.k_evidence
    position = {column.name: at for at, column in enumerate(profiles.columns)}
    scores = {position[name]: score for name, score in ranking.frame["score"].items()}
    features = [at for at in scores if at < len(analysis.model.columns.features)]
    cards, grid = cards_of(profiles), table.grid
    profiled = list(scores)[: min(_MAX_TABLE_ROWS, _MAX_TABLE_CELLS // len(cards))]
    cells = {profiles.columns[at].name: profile_cells(profiles, at) for at in profiled}
    uses = _column_uses(analysis)
    max_lines = min(_MAX_TABLE_ROWS, _MAX_PROFILE_CELLS // len(cards))
    tabulated = best_columns(profiles.table, ranking.frame.index.tolist(), max_lines)
    blocks = blocks_of(profiles.table, tabulated, [card.number for card in cards])
    explained = [column.name for column in profiles.columns[len(features) : len(scores)]]
    figures = GridFigures.of(analysis, labels, [card.number for card in cards])
    if grid is not None:
        shape = table.source.layout.shape
        row_names = {each.row: maps.cell_name(grid, shape, each.row) for each in profiles.examples}
    return _template("page.html").render(
        {**summary, **(summary["choice"] or {})},
        version=__version__,
        unit="cell" if table.is_map else "time step" if figures and figures.spells else "row",
        is_weighted=table.source.is_weighted,
        one_cloud=trust.looks_like_one_cloud(summary) and trust.ONE_CLOUD,
        reason=trust.reason_for_k(summary),
        trust_points=trust.trust_points(summary),
        leaders=list(profiles.leaders({at: scores[at] for at in features})),
        profiles=profiles,
        cards=cards,
        nested_levels=nested_levels(analysis.model, profiles, summary),
        cells=cells,
        scores=ranking.frame["score"].to_dict(),
        explained=explained,
        names=given_names(summary),
        questions={column.name: column.question for column in profiles.columns},
        blocks=blocks,
        outcome_blocks=[block for block in blocks if block.column in explained],
        outcome_points=outcome_points(summary),
        strangest=[
            (each, _usual_values(profiles, each.cluster, each.values))
            for each in profiles.strangest_rows
        ],
        row_names=row_names,
        uses=uses[:_MAX_TABLE_ROWS],
        n_uses=len(uses),
        gaps=_gaps(profiles),
        typical_are=analysis.model.components.typical_are,
        projection=overviews.projection(profiles, features),
        n_points=overviews.points_per_cluster(k),
        curves=overviews.curves(of_k, k) if of_k else [],
        grid=figures,
    )


def render_prediction(analysis: Analysis, labels: Any) -> str:
    """Render the report of `predict`: the clusters' sizes, and the drift."""
    summary, grid = analysis.summary, analysis.rows.grid
    mapped = grid if analysis.rows.is_map else None
    return _template("prediction.html").render(
        summary,
        version=__version__,
        unit="cell" if mapped else "row",
        names=given_names(summary),
        clusters_shown=range(min(summary["k"], _MAX_TABLE_ROWS)),
        map=mapped and maps.map_of(labels, mapped, summary["k"]),
        sliced_dims=mapped.dims[:-2] if mapped else (),
    )


class _CompiledTemplates(jinja2.BytecodeCache):
    """Keeps the templates beside the kernels, since compiling them takes longer than rendering."""

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with contextlib.suppress(pickle.UnpicklingError, EOFError):  # A crash may have cut it.
            bucket.bytecode_from_string(find_cache().read(self._entry(bucket)) or b"")

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        find_cache().write(self._entry(bucket), bucket.bytecode_to_string())

    def _entry(self, bucket: jinja2.bccache.Bucket) -> str:
        identity = f"{__version__} {jinja2.__version__} {bucket.key} {bucket.checksum}"
        return f"templates/{hashlib.sha256(identity.encode()).hexdigest()[:16]}.code"


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("nanscale.results", "report"),
        autoescape=True,
        lstrip_blocks=True,
        bytecode_cache=_CompiledTemplates(),
    )
    environment.filters |= {
        "count": "{:,}".format,
        "percent": percent_text,
        "color": color_of,
        "cell": _cell_text,
        "short": shortened,
        "stability_word": trust.stability_word,
    }
    environment.filters |= drift.FILTERS
    return environment.get_template(name)


def _column_uses(analysis: Analysis) -> list[ColumnUse]:
    """List the use of every input column, including those that the model never saw."""
    uses = {use.column.name: use for use in analysis.model.columns.uses}
    others = [column for column in analysis.rows.left_out if column.name not in uses]
    return [*uses.values(), *(ColumnUse(column, False, "", "") for column in others)]


def _usual_values(
    profiles: ClusterProfiles, cluster: int, values: Mapping[str, Cell]
) -> dict[str, str]:
    """Return the cluster's modal level or interquartile range in each column of `values`."""
    usual = {}
    for at, column in enumerate(profiles.columns):
        if column.name in values:
            typical, spread, _ = profile_cells(profiles, at)[cluster]
            usual[column.name] = typical if column.levels else spread
    return usual


def _gaps(profiles: ClusterProfiles) -> list[tuple[str, float, np.ndarray]]:
    """List the columns whose missing shares differ most: name, overall share, shares (k,)."""
    weights = np.array([each.share for each in profiles.clusters])
    shares = profiles.gap_shares
    overall = weights @ shares
    order = np.argsort(-(np.ptp(shares[weights > 0], axis=0) + overall / 4), kind="stable")
    shown = order[overall[order] > 0][:_MAX_GAP_ROWS]
    return [(profiles.columns[at].name, overall[at], shares[:, at]) for at in shown]


def _cell_text(value: Cell) -> str:
    if value is None or isinstance(value, str):
        return "–" if value is None else value
    return number_texts(value)[0] if math.isfinite(value) else str(value)
