"""List the values that lie in narrow windows, and sum up the others, for exact quantiles.

A *cell* is one feature of one group of rows, numbered `group × features + feature`.
"""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import allocating_kernel, inlined, kernel
from nanscale.kernels.histograms import EMPTY_BIN, HIGH, LOW, WEIGHT
from nanscale.kernels.rows import (
    STRIP,
    aligned_zeros,
    frozen,
    load_strip,
    pad_features,
    weights_or_none,
)
from nanscale.kernels.vectors import (
    count_bits,
    gap_bits,
    load,
    maximum,
    minimum,
    splat,
    store,
    to_float64,
    where_less,
    where_observed,
)


class Entries(NamedTuple):
    """Single values, in no order."""

    cells: np.ndarray
    values: np.ndarray
    weights: np.ndarray


def sift(
    values: np.ndarray,
    weights: np.ndarray | None,
    groups: np.ndarray,
    windows: np.ndarray,
    most: int,
) -> tuple[Entries, np.ndarray] | None:
    """The values inside the windows, and the two outer bins of `histograms`; None beyond `most`."""
    n_groups, n_features, _ = windows.shape
    low, high = pad_features(windows[..., 0]), pad_features(windows[..., 1])
    outer = aligned_zeros(n_groups, low.shape[1] // STRIP, 2, 3, STRIP)
    outer[:] = np.array(EMPTY_BIN)[:, None]
    room = min(most, values.size) + STRIP
    inner = Entries(np.empty(room, np.int32), np.empty(room), np.empty(room))
    groups = frozen(groups.astype(np.int32, copy=False))
    count = _sift(frozen(values), weights_or_none(weights), groups, low, high, outer, *inner)
    if count > most:
        return None
    outer = np.moveaxis(outer, -1, 2).reshape(n_groups, -1, 2, 3)[:, :n_features]
    return Entries(*(array[:count].copy() for array in inner)), outer


@kernel
def _sift(
    values: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    outer: np.ndarray,
    inner_cells: np.ndarray,
    inner_values: np.ndarray,
    inner_weights: np.ndarray,
) -> int:
    count, n_features = 0, values.shape[1]
    for row in range(len(values)):
        weight, group = weights[row] if len(weights) else 1.0, groups[row]
        if group < 0 or weight == 0:
            continue
        for first in range(0, n_features, STRIP):
            strip, at = to_float64(load_strip(values, row, first)), group * low.shape[1] + first
            below = where_less(strip, load(low, at, STRIP), strip)
            above = where_less(load(high, at, STRIP), strip, strip)
            _add_to_bins(below, weight, outer, 6 * at)
            _add_to_bins(above, weight, outer, 6 * at + 3 * STRIP)
            inside = gap_bits(below) & gap_bits(above) & ~gap_bits(strip)
            while inside:
                feature = first + count_bits(~inside & (inside - 1))
                inner_cells[count] = group * n_features + feature
                inner_values[count], inner_weights[count] = values[row, feature], weight
                count, inside = count + 1, inside & (inside - 1)
            if count > len(inner_cells) - STRIP:
                return count
    return count


@inlined
def _add_to_bins(strip: Any, weight: float, bins: np.ndarray, at: int) -> None:
    weight_at, low_at, high_at = at + WEIGHT * STRIP, at + LOW * STRIP, at + HIGH * STRIP
    added = where_observed(strip, splat(weight, STRIP))
    store(bins, weight_at, load(bins, weight_at, STRIP) + added)
    zeros = splat(0.0, STRIP)  # Without them LLVM picks masked stores, slow on AMD's CPUs.
    store(bins, low_at, minimum(strip, load(bins, low_at, STRIP)) + zeros)
    store(bins, high_at, maximum(strip, load(bins, high_at, STRIP)) + zeros)


def first_beyond(cells: np.ndarray, weights: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the first index at which each cell's running weight exceeds its limit, or -1."""
    indices = np.full(len(limits), -1)
    _find_first(frozen(cells), frozen(weights), frozen(limits), indices)
    return indices


@allocating_kernel
def _find_first(
    cells: np.ndarray, weights: np.ndarray, limits: np.ndarray, out: np.ndarray
) -> None:
    running = np.zeros(len(limits))
    for index in range(len(cells)):
        cell = cells[index]
        running[cell] += weights[index]
        if out[cell] < 0 and running[cell] > limits[cell]:
            out[cell] = index
