"""Clusters of time steps: when each occurs, how long it lasts, and which follows it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nanscale.io.dimensions import Dates, kind_of
from nanscale.io.table import Grid
from nanscale.results.profiles.contrasts import shares_of
from nanscale.results.report.charts import Axis, Chart, color_of
from nanscale.results.report.curves import axis_along
from nanscale.results.report.maps import png_of

_MAX_LABELS, _MAX_CLUSTERS, _N_PIXELS, _N_SHADES = 10_000_000, 40, 1000, 16
_MAX_STEP_RATIO = 1.5  # A longer step, as from one winter to the next, ends a spell.


@dataclass(frozen=True)
class Spells:
    """A spell is a run of consecutive steps in one cluster. Arrays have the shape (k,)."""

    timeline: Chart
    unit: str  # Of the durations, in the plural.
    counts: np.ndarray
    mean: np.ndarray
    longest: np.ndarray
    followers: np.ndarray  # The share of each cluster's changes that lead to each, shape (k, k).
    other_dims: list[str]  # The timeline shows only their first position.

    @classmethod
    def of(cls, labels: Any, grid: Grid, k: int) -> Self | None:
        """Count the spells in the stored `labels`. Return None unless they run along time."""
        dim = next((d for d in grid.dims if kind_of(d, grid.coords.get(d)) == "time"), None)
        if dim is None or labels.size > _MAX_LABELS or k > _MAX_CLUSTERS:
            return None
        coordinate, n_steps = grid.coords.get(dim), labels.shape[grid.dims.index(dim)]
        if n_steps < 2:
            return None
        axis, places = axis_along(dim, coordinate, n_steps, margin=0)
        order = np.argsort(places, kind="stable")
        series = np.moveaxis(labels[...], grid.dims.index(dim), -1).reshape(-1, n_steps)[:, order]
        steps = np.diff(places := places[order])
        usual = float(np.sort(steps)[(len(steps) - 1) // 2]) or 1.0
        follows = np.tile(np.r_[False, steps <= _MAX_STEP_RATIO * usual], len(series))
        flat = series.ravel()
        starts = np.flatnonzero(~follows | (flat != np.roll(flat, 1)))
        own, before, lengths = flat[starts], flat[starts - 1], np.diff(starts, append=len(flat))
        changes, longest = np.zeros((k, k)), np.zeros(k)
        is_change = follows[starts] & (own >= 0) & (before >= 0)
        np.add.at(changes, (before[is_change], own[is_change]), 1)
        own, lengths = own[own >= 0], lengths[own >= 0]
        np.maximum.at(longest, own, lengths)
        counts = np.bincount(own, minlength=k)
        size, unit = dates.step_unit if (dates := Dates.of(coordinate)) else (1, "step")
        return cls(
            _timeline(series[0], places, usual, axis, k),
            f"{unit}s",
            counts,
            size * np.bincount(own, lengths, k) / np.maximum(counts, 1),
            size * longest,
            shares_of(changes),
            [d for d, n in zip(grid.dims, labels.shape, strict=True) if d != dim and n > 1],
        )


def _timeline(labels: np.ndarray, places: np.ndarray, step: float, ticked: Axis, k: int) -> Chart:
    """Draw a lane for each cluster. A pixel's strength is the cluster's share of its steps."""
    from PIL import ImageColor

    axis = Axis(places[0] - step / 2, places[-1] + step / 2, ticked.title)
    at = np.array([ticked.low + p / 100 * (ticked.high - ticked.low) for p, _ in ticked.ticks])
    axis = axis.with_ticks(at, [text for _, text in ticked.ticks])
    edges = np.linspace(axis.low, axis.high, _N_PIXELS + 1)
    reach = max((step - (edges[1] - edges[0])) / 2, 0)  # A step may be wider than a pixel.
    first, end = (
        np.searchsorted(places, edges[:-1] - reach),
        np.searchsorted(places, edges[1:] + reach),
    )
    lanes, colors = [], []
    for cluster in range(k):
        reached = np.r_[0, np.cumsum(labels == cluster)]
        shares = (reached[end] - reached[first]) / np.maximum(end - first, 1)
        lanes.append(cluster * _N_SHADES + np.ceil(shares * (_N_SHADES - 1)).astype(int))
        colors += np.linspace([246] * 3, ImageColor.getrgb(color_of(cluster)), _N_SHADES).tolist()
    y = Axis(0, k, ticks=[(100 - 100 * (at + 0.5) / k, str(at)) for at in range(k)])
    image = png_of(np.array(lanes), colors)
    return Chart("The clusters along time", axis, y, min(16 / k, 5), image)
