"""Distances between all pairs of two sets of rows, either of which may have gaps."""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import inlined, kernel
from nanscale.kernels.distances import SQUARED_EUCLIDEAN, Distance
from nanscale.kernels.rows import frozen
from nanscale.kernels.vectors import (
    LANES,
    absolute,
    fma,
    load,
    maximum,
    splat,
    store,
    two_registers,
)


class Packed(NamedTuple):
    """The right side of a product: (panel, feature, lane), with two registers' rows to a panel."""

    panels: np.ndarray
    n_rows: int


def pack(rows: np.ndarray, dtype: Any = np.float64) -> Packed:
    """Lay rows out once, for many left sides. Their sums will be in this dtype."""
    width = 8 * LANES // np.dtype(dtype).itemsize
    n_panels = -(-len(rows) // width)
    padded = np.zeros((n_panels * width, rows.shape[1]), dtype)
    padded[: len(rows)] = rows
    return Packed(frozen(padded.reshape(n_panels, width, rows.shape[1]).swapaxes(1, 2)), len(rows))


def pair_sums(
    left: np.ndarray, right: np.ndarray | Packed, distance: Distance = SQUARED_EUCLIDEAN
) -> np.ndarray:
    """The distance's (left, right) sums over shared features, never rooted or scaled up."""
    panels, n_right = right if isinstance(right, Packed) else pack(right)
    sums = np.empty((len(left) + -len(left) % 4, len(panels) * panels.shape[2]), panels.dtype)
    _pair_sums(frozen(left.astype(panels.dtype, copy=False)), panels, distance.power == 1, sums)
    return sums[: len(left), :n_right]


def pair_variances(
    left: np.ndarray, left_variances: np.ndarray, right: Packed, right_variances: Packed
) -> np.ndarray:
    """The variance of each pair's squared distance: Σ 4δ²v + 2v², for completed rows."""
    totals = np.empty((len(left), len(right.panels) * LANES))
    sides = (frozen(side.astype(np.float64, copy=False)) for side in (left, left_variances))
    _pair_variances(*sides, right.panels, right_variances.panels, totals)
    return totals[:, : right.n_rows]


def own_variances(
    rows: np.ndarray, variances: np.ndarray, labels: np.ndarray, centers: np.ndarray
) -> np.ndarray:
    """`pair_variances` of each row with the centre that its label names."""
    squares = rows - centers[labels]
    squares *= squares
    return np.nan_to_num(np.einsum("ij,ij->i", variances, 4 * squares + 2 * variances))


def expected_root(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The mean root of Gamma variables of these means and variances: EED from ESD and Var."""
    roots = np.empty(means.shape)
    _expected_root(frozen(means).ravel(), frozen(variances).ravel(), roots.ravel())
    return roots


@inlined
def _with_cell(sums: Any, cell: float, others: Any, cityblock: bool) -> Any:
    """At a gap the new sum is NaN, and `maximum` keeps the old one."""
    difference = splat(cell, sums) - others
    return maximum(
        sums + absolute(difference) if cityblock else fma(difference, difference, sums), sums
    )


@kernel
def _pair_sums(rows: np.ndarray, panels: np.ndarray, cityblock: bool, sums: np.ndarray) -> None:
    (n_rows, n_features), width, zeros = rows.shape, panels.shape[2], two_registers(panels)
    for first in range(0, n_rows, 4):
        i, j = np.uint64(first), np.uint64(min(first + 1, n_rows - 1))
        k, m = np.uint64(min(first + 2, n_rows - 1)), np.uint64(min(first + 3, n_rows - 1))
        for panel in range(len(panels)):
            a = b = c = d = zeros
            for feature in range(n_features):
                others = load(panels, (panel * n_features + feature) * width, zeros)
                a = _with_cell(a, rows[i, feature], others, cityblock)
                b = _with_cell(b, rows[j, feature], others, cityblock)
                c = _with_cell(c, rows[k, feature], others, cityblock)
                d = _with_cell(d, rows[m, feature], others, cityblock)
            for row, vector in enumerate((a, b, c, d)):
                store(sums, (first + row) * sums.shape[1] + panel * width, vector)


@kernel
def _pair_variances(
    rows: np.ndarray,
    variances: np.ndarray,
    panels: np.ndarray,
    panel_variances: np.ndarray,
    totals: np.ndarray,
) -> None:
    n_rows, n_features = rows.shape
    for row in range(n_rows):
        for panel in range(len(panels)):
            half = splat(np.float64(0), LANES)
            for feature in range(n_features):
                offset = (panel * n_features + feature) * LANES
                difference = splat(rows[row, feature], LANES) - load(panels, offset, LANES)
                variance = splat(variances[row, feature], LANES) + load(
                    panel_variances, offset, LANES
                )
                half = fma(variance, fma(difference + difference, difference, variance), half)
            store(totals, row * totals.shape[1] + panel * LANES, half + half)


@kernel
def _expected_root(means: np.ndarray, variances: np.ndarray, roots: np.ndarray) -> None:
    """Γ(m + ½) / Γ(m) · √(mean / m), for the shape m = mean² / variance.

    The ratio is taken at m + 8 from its asymptotic series, and brought down by Γ's recurrence.
    Written in 1/m, it has nothing to cancel as the variance goes to 0.
    """
    for index in range(len(means)):
        mean = means[index]
        u = variances[index] / mean / mean if mean > 0 else 0.0
        above = below = 1.0
        for shift in range(8):
            above, below = above * (1 + shift * u), below * (1 + (shift + 0.5) * u)
        t = u / (1 + 8 * u)
        series = 5 / 1024 + t * (-21 / 32768 + t * (-399 / 262144 + t * 869 / 4194304))
        series = 1 + t * (-1 / 8 + t * (1 / 128 + t * series))
        roots[index] = series * above / below * np.sqrt(mean * (1 + 8 * u))
