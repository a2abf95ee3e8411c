"""Distances between all pairs of two sets of rows, either of which may have gaps."""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import inlined, kernel
from nanscale.kernels.rows import STRIP, frozen
from nanscale.kernels.vectors import absolute, fma, load, splat, store, where_observed


class Packed(NamedTuple):
    """The right side of a product: float64 (panel, feature, lane), `STRIP` rows to a panel."""

    panels: np.ndarray
    n_rows: int


def pack(rows: np.ndarray) -> Packed:
    """Lay rows out once, for many left sides."""
    n_panels = -(-len(rows) // STRIP)
    padded = np.zeros((n_panels * STRIP, rows.shape[1]))
    padded[: len(rows)] = rows
    return Packed(
        frozen(padded.reshape(n_panels, STRIP, rows.shape[1]).transpose(0, 2, 1)), len(rows)
    )


def pair_sums(left: np.ndarray, right: np.ndarray | Packed, cityblock: bool) -> np.ndarray:
    """(left, right) float64 sums of squared or absolute differences, over shared features."""
    panels, n_right = right if isinstance(right, Packed) else pack(right)
    sums = np.empty((len(left) + -len(left) % 4, len(panels) * STRIP))
    _pair_sums(frozen(left.astype(np.float64, copy=False)), panels, cityblock, sums)
    return sums[: len(left), :n_right]


def pair_variances(
    left: np.ndarray, left_variances: np.ndarray, right: Packed, right_variances: Packed
) -> np.ndarray:
    """The variance of each pair's squared distance: Σ 4δ²v + 2v², for completed rows."""
    found = np.empty((len(left), len(right.panels) * STRIP))
    sides = (frozen(side.astype(np.float64, copy=False)) for side in (left, left_variances))
    _pair_variances(*sides, right.panels, right_variances.panels, found)
    return found[:, : right.n_rows]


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
    difference = splat(cell, STRIP) - others
    difference = where_observed(difference, difference)
    return sums + absolute(difference) if cityblock else fma(difference, difference, sums)


@kernel
def _pair_sums(rows: np.ndarray, panels: np.ndarray, cityblock: bool, sums: np.ndarray) -> None:
    n_rows, n_features = rows.shape
    for first in range(0, n_rows, 4):
        i, j = np.uint64(first), np.uint64(min(first + 1, n_rows - 1))
        k, m = np.uint64(min(first + 2, n_rows - 1)), np.uint64(min(first + 3, n_rows - 1))
        for panel in range(len(panels)):
            a = b = c = d = splat(np.float64(0), STRIP)
            for feature in range(n_features):
                others = load(panels, (panel * n_features + feature) * STRIP, STRIP)
                a = _with_cell(a, rows[i, feature], others, cityblock)
                b = _with_cell(b, rows[j, feature], others, cityblock)
                c = _with_cell(c, rows[k, feature], others, cityblock)
                d = _with_cell(d, rows[m, feature], others, cityblock)
            for row, vector in enumerate((a, b, c, d)):
                store(sums, (first + row) * sums.shape[1] + panel * STRIP, vector)


@kernel
def _pair_variances(
    rows: np.ndarray,
    variances: np.ndarray,
    panels: np.ndarray,
    panel_variances: np.ndarray,
    found: np.ndarray,
) -> None:
    n_rows, n_features = rows.shape
    for row in range(n_rows):
        for panel in range(len(panels)):
            half = splat(np.float64(0), STRIP)
            for feature in range(n_features):
                offset = (panel * n_features + feature) * STRIP
                difference = splat(rows[row, feature], STRIP) - load(panels, offset, STRIP)
                variance = splat(variances[row, feature], STRIP) + load(
                    panel_variances, offset, STRIP
                )
                half = fma(variance, fma(difference + difference, difference, variance), half)
            store(found, row * found.shape[1] + panel * STRIP, half + half)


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
