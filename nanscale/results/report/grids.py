"""Charts of a grid: the map of the clusters and their time series. Also names its cells."""

import base64
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from nanscale.io.table import Grid
from nanscale.methods.figure_coordinates import positions_along, runs_across, thinning
from nanscale.results.profiles.profile import ClusterProfiles
from nanscale.results.report.charts import Axis, Chart, color_of

_NO_DATA = "#f0f0f0"
_MIN_PIXELS, _MAX_SERIES, _MIN_STEPS, _MAX_TAGS = 720, 6, 3, 40
_STEP = re.compile(r"(.+)\[(.*)\]")  # As the readers name a grid's features: t[500, 1990-01-01].
_DATE = re.compile(r"\d{4}-\d\d")


def map_of(labels: Any, grid: Grid, k: int) -> Chart:
    """Draw the stored `labels` over the last two dimensions, at index 0 of any others."""
    from PIL import Image, ImageColor

    cuts = thinning(labels.shape)
    cells, dims = np.asarray(labels[cuts]), list(grid.dims[-2:])
    along = [
        _coordinates(grid, dim, np.array(range(length)[cut]))
        for dim, length, cut in zip(dims, labels.shape[-2:], cuts[-2:], strict=True)
    ]
    if runs_across(dims[0]):
        cells, dims, along = cells.T, dims[::-1], along[::-1]
    (y, down), (x, across) = (_pixels(grid, dim, own) for dim, own in zip(dims, along, strict=True))
    is_image = dims[0] not in grid.coords and not runs_across(grid.dims[-2])  # Row 0 is on top.
    if is_image:
        y = Axis(y.low, y.high, y.title, [(100 - at, text) for at, text in y.ticks])
    pixels = cells[np.ix_(down if is_image else down[::-1], across)]
    palette = np.array(
        [ImageColor.getrgb(c) for c in [*map(color_of, range(k)), _NO_DATA]], np.uint8
    )
    Image.fromarray(palette[pixels]).save(png := io.BytesIO(), "png", compress_level=3)
    aspect = float(np.clip((x.high - x.low) / (y.high - y.low), 0.7, 3))
    return Chart("A map of the clusters", x, y, aspect, base64.b64encode(png.getvalue()).decode())


def time_series_of(profiles: ClusterProfiles, in_order: Sequence[str]) -> list[Chart]:
    """Chart each variable that has several steps: cluster medians, in bands of quartiles."""
    position = {column.name: at for at, column in enumerate(profiles.columns) if not column.levels}
    series: dict[str, list[tuple[str, int]]] = {}
    for name in in_order:
        if name in position and (step := _STEP.fullmatch(name)):
            parts = step[2].split(", ")
            label = parts.pop(next((at for at, p in enumerate(parts) if _DATE.match(p)), -1))
            title = f"{step[1]} at {', '.join(parts)}" if parts else step[1]
            series.setdefault(title, []).append((label, position[name]))
    long = [(title, steps) for title, steps in series.items() if len(steps) >= _MIN_STEPS]
    return [_time_series(profiles, title, steps) for title, steps in long[:_MAX_SERIES]]


def cell_name(grid: Grid, shape: tuple[int, ...], row: int) -> str:
    """Name the grid cell at flat index `row` by its coordinates."""
    places = zip(grid.dims, np.unravel_index(row, shape), strict=True)
    return ", ".join(f"{dim} {_text(_coordinates(grid, dim, at))}" for dim, at in places)


def _time_series(profiles: ClusterProfiles, title: str, steps: Sequence[tuple[str, int]]) -> Chart:
    labels, columns = zip(*steps, strict=True)
    quartiles, x = profiles.quartiles[:, :, columns], np.arange(len(steps), dtype=np.float64)
    ticks = np.unique((np.array([0.12, 0.5, 0.88]) * x[-1]).round()).astype(int)
    axis = Axis.over(x, margin=0.02).with_ticks(ticks, [labels[at][:16] for at in ticks])
    chart = Chart(
        f"The time series of {title} in each cluster", axis, Axis.over(quartiles, title), 1.6
    )
    for cluster, (low, _, high) in enumerate(quartiles):
        chart.area(x, low, high, color_of(cluster), "band")
    for cluster, (_, median, _) in enumerate(quartiles):
        chart.line(x, median, color_of(cluster))
        if len(quartiles) <= _MAX_TAGS and len(known := np.flatnonzero(~np.isnan(median))):
            at = known[int((cluster + 0.5) / len(quartiles) * len(known))]
            chart.tag(x[at], median[at], cluster)
    return chart


def _pixels(grid: Grid, dim: str, coordinate: np.ndarray) -> tuple[Axis, np.ndarray]:
    """Return a map's axis, and the index of the nearest cell for each pixel along it."""
    positions = positions_along(coordinate)
    order = np.argsort(positions)
    ordered = positions[order]
    steps = np.diff(ordered) if len(ordered) > 1 else np.ones(1)
    units = grid.coords[dim].attrs.get("units") if dim in grid.coords else None
    ends = np.array([ordered[0] - steps[0] / 2, ordered[-1] + steps[-1] / 2])
    axis = Axis.over(ends, f"{dim} ({units})" if units else dim, margin=0)
    if not np.array_equal(positions, coordinate):
        ticks = np.unique((np.array([0.15, 0.5, 0.85]) * positions[-1]).round()).astype(int)
        axis = axis.with_ticks(ticks, [_text(coordinate[at])[:16] for at in ticks])
    n_pixels = len(ordered) * -(-_MIN_PIXELS // len(ordered))
    middles = axis.low + (np.arange(n_pixels) + 0.5) * (axis.high - axis.low) / n_pixels
    return axis, order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, middles)]


def _coordinates(grid: Grid, dim: str, positions: Any) -> Any:
    return grid.coords[dim].to_numpy()[positions] if dim in grid.coords else positions


def _text(place: Any) -> str:
    if isinstance(place, np.datetime64):
        return str(np.datetime_as_string(place, unit="auto"))
    return (
        f"{place:.7g}" if isinstance(place, np.floating) else str(place).removesuffix(" 00:00:00")
    )
