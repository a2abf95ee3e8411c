"""Distances between all pairs of two sets of rows, either of which may have gaps."""

from typing import Any

import numpy as np

from nanscale.kernels.compile import inlined, kernel
from nanscale.kernels.rows import STRIP, frozen
from nanscale.kernels.vectors import absolute, fma, load, splat, store, where_observed


def pair_sums(left: np.ndarray, right: np.ndarray, cityblock: bool) -> np.ndarray:
    """(left, right) float64 sums of squared or absolute differences, over shared features."""
    n_panels = -(-len(right) // STRIP)
    padded = np.zeros((n_panels * STRIP, right.shape[1]))
    padded[: len(right)] = right
    panels = padded.reshape(n_panels, STRIP, right.shape[1]).transpose(0, 2, 1)
    sums = np.empty((len(left) + -len(left) % 4, n_panels * STRIP))
    _pair_sums(frozen(left), frozen(panels), cityblock, sums)
    return sums[: len(left), : len(right)]


@inlined
def _with_cell(sums: Any, cell: float, others: Any, cityblock: bool) -> Any:
    difference = splat(np.float64(cell), STRIP) - others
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
