"""Maps: of the clusters, of one cluster's place, of each level, and of composites."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nanscale.io.table import Grid
from nanscale.methods.figure_coordinates import positions_along, runs_across, thinning
from nanscale.models.hierarchy import Hierarchy
from nanscale.results.profiles.map_leaves import cuts_of
from nanscale.results.profiles.quantities import QuantityProfile
from nanscale.results.profiles.wording import number_texts
from nanscale.results.report.charts import Axis, Chart, color_of

_NO_DATA, _OTHERS, _LAND = "#f0f0f0", "#c9cfd6", "#b9bfc6"
_DIVERGING = ("#2166ac", "#67a9cf", "#f7f7f7", "#ef8a62", "#b2182b")  # From ColorBrewer's RdBu.
_MIN_PIXELS, _MIN_PIXELS_IF_SMALL, _N_SHADES = 720, 240, 63
_MAX_TICK_CHARACTERS = 20  # On a small map, more would run into each other.


@dataclass(frozen=True)
class MapFrame:
    """The axes of a map, and the cell that each of its pixels shows."""

    x: Axis
    y: Axis
    is_transposed: bool  # Whether the cells' first dimension runs across.
    pixels: Any  # An index into the cells, which gives the image from its top left corner.

    @classmethod
    def of(
        cls,
        dims: Sequence[str],
        coords: Mapping[str, Any],
        shape: Sequence[int],
        cuts: Sequence[Any],
        is_small: bool = False,
    ) -> Self:
        """Lay out the `cuts` of two dimensions of this `shape`."""
        sides = [
            _side(dim, coords.get(dim), np.arange(length)[cut], is_small)
            for dim, length, cut in zip(dims, shape, cuts, strict=True)
        ]
        is_transposed = runs_across(dims[0])
        (y, down), (x, across) = sides[::-1] if is_transposed else sides
        if dims[0] not in coords and not is_transposed:  # An image, whose row 0 is on top.
            y = replace(y, ticks=[(100 - at, text) for at, text in y.ticks])
        else:
            down = down[::-1]
        return cls(x, y, is_transposed, np.ix_(down, across))

    @classmethod
    def small(cls, grid: Grid, shape: tuple[int, ...]) -> Self:
        """Lay out the cells of a small map of the rows."""
        return cls.of(grid.dims[-2:], grid.coords, shape[-2:], cuts_of(shape), is_small=True)

    def chart(self, text: str, cells: np.ndarray, colors: Sequence[Any]) -> Chart:
        """Draw cells that index the `colors`, where -1 takes the last."""
        image = png_of((cells.T if self.is_transposed else cells)[self.pixels], colors)
        aspect = np.clip((self.x.high - self.x.low) / (self.y.high - self.y.low), 0.7, 3)
        return Chart(text, self.x, self.y, float(aspect), image)


@dataclass(frozen=True)
class Composites:
    """Each cluster's mean map less that of all rows, on one colour scale."""

    name: str
    charts: Mapping[int, Chart]
    ends: Sequence[str]  # The texts of the scale's low end, middle and high end.
    colors: Sequence[str]
    averaged: Sequence[str]  # The quantity's other dimensions.


def map_of(labels: Any, grid: Grid, k: int) -> Chart:
    """Draw the stored `labels` over the last two dimensions, at index 0 of any others."""
    cuts = thinning(labels.shape)
    frame = MapFrame.of(grid.dims[-2:], grid.coords, labels.shape[-2:], cuts[-2:])
    colors = [*map(color_of, range(k)), _NO_DATA]
    return frame.chart("A map of the clusters", np.asarray(labels[cuts]), colors)


def place_maps(labels: Any, grid: Grid, clusters: Sequence[int]) -> dict[int, Chart]:
    """Draw a small map of each of these clusters, with all others in grey."""
    frame, first = MapFrame.small(grid, labels.shape), (0,) * (labels.ndim - 2)
    cells = np.asarray(labels[*first, *cuts_of(labels.shape)])
    return {
        cluster: frame.chart(
            f"A map of cluster {cluster}",
            np.where(cells < 0, -1, cells == cluster),
            [_OTHERS, color_of(cluster), _NO_DATA],
        )
        for cluster in clusters
    }


def level_maps(
    leaves: np.ndarray, grid: Grid, shape: tuple[int, ...], hierarchy: Hierarchy, ks: Sequence[int]
) -> dict[int, Chart]:
    """Draw a small map of each level, from the `leaves` that `MapLeaves` gave."""
    frame, charts = MapFrame.small(grid, shape), {}
    cells = leaves.reshape(len(range(shape[-2])[cuts_of(shape)[0]]), -1)
    for k in ks:
        colors = [*map(color_of, hierarchy.cut(k).cluster_of_leaf.tolist()), _NO_DATA]
        charts[k] = frame.chart(f"A map of the level with {k} clusters", cells, colors)
    return charts


def composites_of(profile: QuantityProfile, clusters: Sequence[int]) -> Composites:
    """Draw the composites of a quantity that has a map's dimensions."""
    from PIL import ImageColor

    assert profile.map_dims is not None
    dims, quantity = profile.map_dims, profile.quantity
    departures = profile.along(profile.means - profile.overall, *dims)
    cuts = cuts_of(departures.shape)
    frame = MapFrame.of(dims, profile.grid.coords, departures.shape[1:], cuts, is_small=True)
    reach = float(f"{np.abs(np.nan_to_num(departures)).max():.2g}") or 1.0
    shades = np.rint((np.clip(departures[:, *cuts] / reach, -1, 1) + 1) / 2 * (_N_SHADES - 1))
    stops = np.array([ImageColor.getrgb(each) for each in _DIVERGING])
    at = np.linspace(0, len(stops) - 1, _N_SHADES)
    ramp = np.column_stack([np.interp(at, range(len(stops)), each) for each in stops.T])
    charts = {
        cluster: frame.chart(
            f"The composite of {quantity.name} in cluster {cluster}",
            np.nan_to_num(shades[cluster], nan=-1).astype(int),
            [*ramp.round().tolist(), _LAND],
        )
        for cluster in clusters
    }
    low, middle, high = number_texts(-reach, 0, reach)
    ends = [low, middle, f"+{high} {quantity.units}".strip()]
    averaged = [dim for dim in quantity.sizes if dim not in dims]
    return Composites(quantity.name, charts, ends, _DIVERGING, averaged)


def png_of(pixels: np.ndarray, colors: Sequence[Any]) -> str:
    """Return a PNG file in base 64, whose `pixels` index `colors`: names or RGB triples."""
    from PIL import Image, ImageColor

    palette = np.array([ImageColor.getrgb(c) if isinstance(c, str) else c for c in colors], "uint8")
    Image.fromarray(palette[pixels]).save(png := io.BytesIO(), "png", compress_level=3)
    return base64.b64encode(png.getvalue()).decode()


def cell_name(grid: Grid, shape: tuple[int, ...], row: int) -> str:
    """Name the grid cell at flat index `row` by its coordinates."""
    places = zip(grid.dims, np.unravel_index(row, shape), strict=True)
    return ", ".join(f"{dim} {_text(_values(grid.coords.get(dim), at))}" for dim, at in places)


def _side(dim: str, coordinate: Any, shown: np.ndarray, is_small: bool) -> tuple[Axis, np.ndarray]:
    """Return a map's axis, and the index of the nearest shown cell for each pixel along it."""
    values = _values(coordinate, shown)
    positions = positions_along(values)
    order = np.argsort(positions)
    ordered = positions[order]
    steps = np.diff(ordered) if len(ordered) > 1 else np.ones(1)
    units = None if coordinate is None else coordinate.attrs.get("units")
    ends = np.array([ordered[0] - steps[0] / 2, ordered[-1] + steps[-1] / 2])
    title = "" if is_small else f"{dim} ({units})" if units else dim
    axis = Axis.over(ends, title, margin=0)
    if not np.array_equal(positions, values):
        ticks = np.unique((np.array([0.15, 0.5, 0.85]) * positions[-1]).round()).astype(int)
        axis = axis.with_ticks(ticks, [_text(values[at])[:16] for at in ticks])
    if is_small and sum(len(text) for _, text in axis.ticks) > _MAX_TICK_CHARACTERS:
        axis = replace(axis, ticks=axis.ticks[::2])
    min_pixels = _MIN_PIXELS_IF_SMALL if is_small else _MIN_PIXELS
    n_pixels = len(ordered) * -(-min_pixels // len(ordered))
    middles = axis.low + (np.arange(n_pixels) + 0.5) * (axis.high - axis.low) / n_pixels
    return axis, order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, middles)]


def _values(coordinate: Any, positions: Any) -> Any:
    return positions if coordinate is None else coordinate.to_numpy()[positions]


def _text(place: Any) -> str:
    if isinstance(place, np.datetime64):
        return str(np.datetime_as_string(place, unit="auto"))
    return (
        f"{place:.7g}" if isinstance(place, np.floating) else str(place).removesuffix(" 00:00:00")
    )
