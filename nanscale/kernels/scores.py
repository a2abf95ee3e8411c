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
    ahead: int,
) -> None:
    """Fill `scores` (centre, lane) with half of each lattice distance, before any root.

    Meanwhile, fetch a group's worth of `values` from row `ahead` on.
    """
    if cityblock:
        _score(cells, centers, True, scores, values, ahead)
    else:
        _score(cells, centers, False, scores, values, ahead)


@inlined_by_numba
def _score(
    cells: np.ndarray,
    centers: np.ndarray,
    cityblock: bool,
    scores: np.ndarray,
    values: np.ndarray,
    ahead: int,
) -> None:
    n_pairs, zeros = (values.shape[1] + 1) // 2, splat(np.int32(0), GROUP)
    line, upcoming = 64 // values.itemsize, ahead * values.shape[1]
    n_lines = -(-GROUP * min(values.shape[1], CHUNK) // (line * len(centers)))
    for first in range(0, n_pairs, CHUNK // 2):
        pairs = range(np.uint64(first), np.uint64(min(first + CHUNK // 2, n_pairs)))
        start = zeros
        for pair in pairs:
            gaps = least_cells(load(cells, pair * GROUP, GROUP), zeros)
            start = start - _term(saturated_difference(zeros, gaps), cityblock)
        for cluster in range(len(centers)):
            for _ in range(n_lines):
                prefetch(values, upcoming)
                upcoming += line
            sums = start
            for pair in pairs:
                center = splat(centers[np.uint64(cluster), pair], GROUP)
                rows = load(cells, pair * GROUP, GROUP)
                sums = sums + _term(saturated_difference(center, rows), cityblock)
            halves, offset = half_as_float(sums), cluster * GROUP
            store(scores, offset, halves + load(scores, offset, GROUP) if first else halves)


@inlined
def _term(differences: Any, cityblock: bool) -> Any:
    return sum_of_sizes(differences) if cityblock else sum_of_squares(differences)
