"""Rows that lie alone, far from all others. A search would spend centres on them."""

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.models.marginals import Marginals

_NEIGHBOURS = 5  # A group of more rows than this is no stray, however far out.
_MOST_STRAYS = 0.1  # As a share of the weight.
_TIMES_AS_FAR = 4.0
_EXACT_UP_TO = 1e4  # Further out, numbers are drawn in, or their squares would lose the digits.
_LEAST_ROWS, _ROWS_AT_ONCE, _FIRST_NEIGHBOURS = 100, 200, 1000


def without_strays(rows: Block, marginals: Marginals, least_rows: int) -> Block:
    """The very `rows` if they have no strays, or too few others."""
    numbers = rows.values[:, marginals.schema.numbers]
    weights = rows.weighted(np.ones(len(rows)))
    is_kept = ~_find_strays((numbers - marginals.center) / marginals.scale, weights / weights.sum())
    return rows.select(is_kept) if least_rows <= np.count_nonzero(is_kept) < len(rows) else rows


def _find_strays(numbers: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Of centred and scaled rows: whether one's neighbours are far further off than is usual."""
    n_rows, is_stray = len(numbers), np.zeros(len(numbers), bool)
    if n_rows < _LEAST_ROWS or not numbers.shape[1]:
        return is_stray
    is_seen = 1.0 * ~np.isnan(numbers)
    filled = _EXACT_UP_TO * np.arcsinh(np.nan_to_num(numbers).astype(np.float64) / _EXACT_UP_TO)
    n_seen, norms = np.maximum(is_seen.sum(axis=1), 1), (filled**2).sum(axis=1)
    as_neighbours = np.hstack([filled**2, filled])

    def to_neighbours(some: np.ndarray, step: int = 1) -> np.ndarray:
        """The mean square over a row's own numbers. A neighbour's gap stands at the centre."""
        found = []
        for part in np.array_split(some, len(some) // _ROWS_AT_ONCE + 1):
            beyond_own = np.hstack([is_seen[part], -2 * filled[part]]) @ as_neighbours[::step].T
            beyond_own.partition(_NEIGHBOURS)
            found.append((beyond_own[:, _NEIGHBOURS] + norms[part]) / n_seen[part])
        return np.concatenate(found)

    evenly = (np.arange(_ROWS_AT_ONCE) + 0.5) / _ROWS_AT_ONCE
    usual = to_neighbours(np.searchsorted(np.cumsum(shares), evenly))
    # Among tied or dense rows the usual is next to 0. A stray is also a whole unit from the rest.
    limit = max(_TIMES_AS_FAR**2 * np.quantile(usual, 1 - _MOST_STRAYS), 1.0)
    inwards = np.argsort(-norms / n_seen)
    suspects = inwards[np.cumsum(shares[inwards]) <= _MOST_STRAYS]
    for step in (max(n_rows // _FIRST_NEIGHBOURS, 1), 1):  # A few neighbours clear most of them.
        suspects = suspects[to_neighbours(suspects, step) > limit]
    is_stray[suspects] = True
    return is_stray
