"""The register-tiled inner loop: a group of rows, one to a lane, against one centre after another.

Gaps cost nothing here. A gap is the lowest 16-bit number and no centre is negative, so the
saturated difference is the highest one, for every centre. Its share of a sum is taken off at the
start, and what overflows on the way comes back, because the sums wrap around.
"""

from typing import Any

import numpy as np

from nanscale.kernels.compile import inlined, inlined_by_numba, routine
from nanscale.kernels.integers import (
    half_as_float,
    least_cells,
    saturated_difference,
    sum_of_sizes,
    sum_of_squares,
)
from nanscale.kernels.lattice import CHUNK, GROUP
from nanscale.kernels.vectors import load, prefetch, splat, store


@routine
def score(
    cells: np.ndarray,
    centers: np.ndarray,
    cityblock: bool,
    scores: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    ahead: int,
) -> None:
    """Fill `scores` (centre, lane) with half of each lattice distance, before any root.

    Meanwhile, fetch the group of `values` that begins at `rows[ahead]`.
    """
    if cityblock:
        _score(cells, centers, True, scores, values, rows, ahead)
    else:
        _score(cells, centers, False, scores, values, rows, ahead)


@inlined_by_numba
def _score(
    cells: np.ndarray,
    centers: np.ndarray,
    cityblock: bool,
    scores: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    ahead: int,
) -> None:
    n_pairs, zeros = (values.shape[1] + 1) // 2, splat(np.int32(0), GROUP)
    n_features, line, upcoming, row_end = values.shape[1], 64 // values.itemsize, 0, -1
    n_steps, last_slot = -(-n_features // CHUNK) * len(centers), ahead + GROUP - 1
    n_lines = -(-GROUP * (-(-n_features // line) + 1) // n_steps)  # To fetch in each step.
    for first in range(0, n_pairs, CHUNK // 2):
        pairs = range(np.uint64(first), np.uint64(min(first + CHUNK // 2, n_pairs)))
        start = zeros
        for pair in pairs:
            gaps = least_cells(load(cells, pair * GROUP, GROUP), zeros)
            start = start - _term(saturated_difference(zeros, gaps), cityblock)
        for cluster in range(len(centers)):
            for _ in range(n_lines):
                if upcoming > row_end:
                    upcoming = rows[np.uint64(min(ahead, last_slot))] * n_features
                    row_end, ahead = upcoming + n_features + line - 2, ahead + 1
                prefetch(values, upcoming)
                upcoming += line
            sums = start
            for pair in pairs:
                center = splat(centers[np.uint64(cluster), pair], GROUP)
                lanes = load(cells, pair * GROUP, GROUP)
                sums = sums + _term(saturated_difference(center, lanes), cityblock)
            halves, offset = half_as_float(sums), cluster * GROUP
            store(scores, offset, halves + load(scores, offset, GROUP) if first else halves)


@inlined
def _term(differences: Any, cityblock: bool) -> Any:
    return sum_of_sizes(differences) if cityblock else sum_of_squares(differences)
