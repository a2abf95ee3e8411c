"""Rows that lie alone, far from all others. A search would spend centres on them."""

import numpy as np

_NEIGHBOURS = 5  # A group of more rows than this is no stray, however far out.
_MOST_STRAYS = 0.1  # As a share of the rows.
_TIMES_AS_FAR = 4.0
_LEAST_ROWS, _ROWS_FOR_THE_USUAL = 100, 200


def find_strays(numbers: np.ndarray) -> np.ndarray:
    """Of centred and scaled rows: whether one's neighbours are far further off than is usual."""
    is_stray = np.zeros(len(numbers), bool)
    if len(numbers) < _LEAST_ROWS or not numbers.shape[1]:
        return is_stray
    is_seen, filled = 1.0 * ~np.isnan(numbers), np.nan_to_num(numbers).clip(-1e6, 1e6)
    n_seen, squares = np.maximum(is_seen.sum(axis=1), 1), filled.astype(np.float64) ** 2

    def to_neighbours(some: np.ndarray) -> np.ndarray:
        """The mean square over a row's own numbers. A neighbour's gap stands at the centre."""
        beyond_own = np.hstack([is_seen[some], -2 * filled[some]]) @ np.hstack([squares, filled]).T
        beyond_own.partition(_NEIGHBOURS)
        return (beyond_own[:, _NEIGHBOURS] + squares[some].sum(axis=1)) / n_seen[some]

    outermost = np.argsort(-squares.sum(axis=1) / n_seen)[: int(_MOST_STRAYS * len(numbers))]
    usual = to_neighbours(np.arange(0, len(numbers), max(len(numbers) // _ROWS_FOR_THE_USUAL, 1)))
    # Among tied or dense rows the usual is next to 0. A stray is also a whole unit from the rest.
    limit = max(_TIMES_AS_FAR**2 * np.quantile(usual, 1 - _MOST_STRAYS), 1.0)
    is_stray[outermost] = to_neighbours(outermost) > limit
    return is_stray
