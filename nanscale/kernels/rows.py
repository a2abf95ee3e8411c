"""One row against one centre, in float64: the definition of distance that all else must match."""

import math
from typing import Any

import numpy as np

from nanscale.kernels.compile import inlined
from nanscale.kernels.vectors import (
    absolute,
    count_bits,
    fma,
    load,
    load_first,
    splat,
    store,
    to_float64,
    total,
    where_observed,
)

STRIP = 8  # Features in one vector. Centres and sums are padded to whole strips.
WORD = 64  # Lanes whose tests fit one integer.
_SET_BITS = np.argsort(~np.arange(256)[:, None] >> np.arange(8) & 1, stable=True).astype(np.int32)


def padded_width(n_features: int) -> int:
    """The features in whole strips."""
    return n_features + -n_features % STRIP


def pad_features(centers: np.ndarray, copy: bool = True) -> np.ndarray:
    """Pad the centres with zeros to whole strips, in float64. Without `copy`, it may not copy."""
    width = padded_width(centers.shape[1])
    if not copy and width == centers.shape[1]:
        return np.require(centers, np.float64, ["C", "W"])
    padded = aligned_zeros(len(centers), width)
    padded[:, : centers.shape[1]] = centers
    return padded


def aligned_zeros(*shape: int) -> np.ndarray:
    """Float64 zeros that begin at a cache line, so that no vector straddles two."""
    memory = np.zeros(math.prod(shape) + 8)
    return np.ndarray(shape, buffer=memory, offset=-memory.ctypes.data % 64)


def frozen(array: np.ndarray) -> np.ndarray:
    """A contiguous read-only view. numba would compile once more for a writable one."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


def weights_or_none(weights: np.ndarray | None) -> np.ndarray:
    """Weights as kernels take them: an empty array stands for all ones."""
    return frozen(np.empty(0) if weights is None else weights)


@inlined
def load_strip(values: np.ndarray, row: int, feature: int) -> Any:
    """A strip of a row. Lanes beyond the row's end are gaps."""
    n_features = values.shape[1]
    if feature + STRIP <= n_features:
        return load(values, row * n_features + feature, STRIP)
    return load_first(values, row * n_features + feature, n_features - feature, STRIP)


@inlined
def row_distance(
    values: np.ndarray, row: int, centers: np.ndarray, cluster: int, cityblock: bool
) -> float:
    """Sum of squared, or absolute, differences over the row's observed features."""
    sums, (n_whole, n_left) = splat(np.float64(0), STRIP), whole_strips(values)
    first, offset = row * values.shape[1], cluster * centers.shape[1]
    for strip in range(n_whole):
        cells = load(values, first + strip * STRIP, STRIP)
        sums = _with_strip(sums, cells, load(centers, offset + strip * STRIP, STRIP), cityblock)
    if n_left:
        cells = load_first(values, first + n_whole * STRIP, n_left, STRIP)
        sums = _with_strip(sums, cells, load(centers, offset + n_whole * STRIP, STRIP), cityblock)
    return total(sums)


@inlined
def whole_strips(values: np.ndarray) -> tuple[int, int]:
    """The whole strips of a row, and the features left over."""
    return values.shape[1] >> 3, values.shape[1] & 7


@inlined
def _with_strip(sums: Any, cells: Any, center: Any, cityblock: bool) -> Any:
    difference = to_float64(cells) - center
    difference = where_observed(difference, difference)
    return sums + absolute(difference) if cityblock else fma(difference, difference, sums)


@inlined
def list_bits(bits: int, n_strips: int, first: int, step: int, out: np.ndarray, end: int) -> int:
    """Append `first + step × i` to `out.flat[:end]` for each set bit i, and give the new end.

    There is no branch per bit, and no address waits for a load. It may write a strip beyond.
    """
    firsts = splat(np.int32(first), STRIP)
    for _ in range(n_strips):
        offsets = load(_SET_BITS, (bits & 255) * STRIP, STRIP) * splat(np.int32(step), STRIP)
        store(out, end, firsts + offsets)
        end += count_bits(bits & 255)
        bits, firsts = bits >> STRIP, firsts + splat(np.int32(STRIP * step), STRIP)
    return end


@inlined
def partial_factor(values: np.ndarray, row: int) -> float:
    """What turns a row's available distances into partial distances."""
    n_observed = 0
    for feature in range(values.shape[1]):
        n_observed += values[row, feature] == values[row, feature]
    return values.shape[1] / max(n_observed, 1)
