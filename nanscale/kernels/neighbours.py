"""Fill each gap from the nearest rows that observe its feature."""

import numpy as np

from nanscale.kernels.compile import allocating_kernel
from nanscale.kernels.rows import frozen


def fill_from_nearest(
    rows: np.ndarray, distances: np.ndarray, columns: np.ndarray, weights: np.ndarray, count: float
) -> np.ndarray:
    """The mean over the nearest donors up to a weight of `count`; NaN where there is none.

    `distances` is (row, donor), infinite for a donor that may not serve. `columns` is
    (feature, donor). Among equally near donors the first is taken.
    """
    filled = rows.astype(np.float64)
    _fill(filled, frozen(distances), frozen(columns), frozen(weights), float(count))
    return filled


@allocating_kernel
def _fill(
    rows: np.ndarray, distances: np.ndarray, columns: np.ndarray, weights: np.ndarray, count: float
) -> None:
    nearest = np.zeros(len(weights), np.intp)
    for row in range(len(rows)):
        away = distances[row]
        for feature in range(rows.shape[1]):
            if not np.isnan(rows[row, feature]):
                continue
            size, held, limit = 0, 0.0, np.inf
            for donor in range(len(weights)):
                if away[donor] >= limit or np.isnan(columns[feature, donor]):
                    continue
                slot = size
                while slot > 0 and away[nearest[slot - 1]] > away[donor]:
                    nearest[slot], slot = nearest[slot - 1], slot - 1
                nearest[slot], size, held = donor, size + 1, held + weights[donor]
                while size > 1 and held - weights[nearest[size - 1]] >= count:
                    size, held = size - 1, held - weights[nearest[size - 1]]
                if held >= count:
                    limit = away[nearest[size - 1]]
            amount = taken = 0.0
            for slot in range(size):
                share = min(weights[nearest[slot]], count - taken)
                amount, taken = amount + share * columns[feature, nearest[slot]], taken + share
            rows[row, feature] = amount / taken
