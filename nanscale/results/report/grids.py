"""Gather the figures that the report of a grid or a panel has beyond that of a plain table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from nanscale.results.contents import Analysis
from nanscale.results.report import maps
from nanscale.results.report.charts import Chart
from nanscale.results.report.curves import Curves
from nanscale.results.report.spells import Spells

_MAX_SERIES, _MAX_COMPOSITES, _MAX_CURVES_ON_A_CARD, _MAX_LEVEL = 6, 4, 3, 50


@dataclass(frozen=True)
class GridFigures:
    """The parts that do not suit the grid are None or empty."""

    map: Chart | None
    sliced_dims: Sequence[str]  # The maps show only their first position.
    signatures: Sequence[Chart]
    series: Sequence[Chart]
    composites: Sequence[maps.Composites]
    spells: Spells | None
    level_maps: Mapping[int, Chart]
    on_cards: Mapping[int, Sequence[tuple[str, Chart]]]  # Each with its caption.

    @classmethod
    def of(cls, analysis: Analysis, labels: Any, clusters: Sequence[int]) -> Self | None:
        """Draw from the stored `labels`. Only the `clusters` have a card."""
        table, model, grid = analysis.rows, analysis.model, analysis.rows.grid
        if analysis.description is None or not (grid or table.feature_grid):
            return None
        profiles, n_features = analysis.description.profiles, len(model.columns.features)
        series = [each for each in profiles.quantities if not each.map_dims][:_MAX_SERIES]
        mapped = [each for each in profiles.quantities if each.map_dims][:_MAX_COMPOSITES]
        curves, bands = [Curves.of_series(profiles, each) for each in series], []
        places, levels = {}, {}
        if grid and table.is_map:
            places = maps.place_maps(labels, grid, clusters)
            bands = Curves.of_bands(profiles, grid.features, n_features) if grid.features else []
        ks = [each["k"] for each in analysis.summary.get("levels", ()) if each["suggested"]]
        if len(ks := [k for k in ks if k <= _MAX_LEVEL]) > 1 and grid and len(profiles.map_leaves):
            hierarchy = model.tree.hierarchy
            levels = maps.level_maps(profiles.map_leaves, grid, labels.shape, hierarchy, ks)
        on_cards = {cluster: [("Where it lies", chart)] for cluster, chart in places.items()}
        for each in [*bands, *curves][:_MAX_CURVES_ON_A_CARD]:
            for cluster in clusters:
                on_cards.setdefault(cluster, []).append((each.caption, each.of_one(cluster)))
        return cls(
            maps.map_of(labels, grid, model.k) if grid and table.is_map else None,
            [
                dim
                for dim, n in (zip(grid.dims[:-2], labels.shape, strict=False) if grid else ())
                if n > 1
            ],
            [each.of_all() for each in bands[:_MAX_SERIES]],
            [each.of_all() for each in curves],
            [maps.composites_of(each, clusters) for each in mapped],
            Spells.of(labels, grid, model.k) if grid and (mapped or not table.is_map) else None,
            levels,
            on_cards,
        )
