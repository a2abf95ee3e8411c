"""Count the rows that have each pair of levels."""

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import frozen


def count_pairs(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Return the weight of the rows with each level in `first` and each level in `second`.

    Both are uint16 of shape (n_rows, n_columns), and number the levels of their columns end to end.
    `shape` says how many levels each has. The number after the last stands for a gap.
    """
    table = np.zeros((shape[0] + 1, shape[1] + 1))
    _count_pairs(frozen(first), frozen(second), frozen(weights.astype(np.float64)), table)
    return table[:-1, :-1]


@kernel
def _count_pairs(
    first: np.ndarray, second: np.ndarray, weights: np.ndarray, table: np.ndarray
) -> None:
    """One column of `first` at a time, so that its few lines of the table stay in the cache."""
    for column in range(first.shape[1]):
        for row in range(len(first)):
            level, weight = first[row, column], weights[row]
            for other in range(second.shape[1]):
                table[level, second[row, other]] += weight
