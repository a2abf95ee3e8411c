"""Find the cut of sorted rows that lowers the Gini impurity of their labels most."""

from typing import NamedTuple

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import frozen
from nanscale.kernels.sorting import sort_lines


class Cut(NamedTuple):
    """The rows with `sign × key <= last`, against the others and those that miss the key."""

    gain: float  # The fall in impurity. It is 0 if there is no cut.
    line: int
    sign: int
    last: float
    following: float  # The next value of `sign × key`, or infinity if only gaps are left.


def best_cut(keys: np.ndarray, labels: np.ndarray, weights: np.ndarray, min_rows: int) -> Cut:
    """Try each line of `keys`, shape (n_lines, n_rows), from below and then each from above.

    Both sides of a cut have `min_rows`. Of gains that agree to 12 decimals, the first is taken.
    """
    order, ordered = sort_lines(keys.astype(np.float64, copy=False))
    n_seen, totals = np.count_nonzero(keys == keys, axis=1), np.bincount(labels, weights)
    rows = map(frozen, (order, ordered, n_seen, labels.astype(np.intp), weights, totals))
    return Cut(*_best_cut(*rows, totals.sum(), np.sum(totals**2), min_rows, np.empty(len(totals))))


@kernel
def _best_cut(
    order: np.ndarray,
    ordered: np.ndarray,
    n_seen: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    total: float,
    squares: float,
    min_rows: int,
    passed: np.ndarray,
) -> tuple[float, int, int, float, float]:
    """Sums of squares are updated row by row, so the number of labels does not affect the cost."""
    best, best_rounded = (0.0, 0, 1, 0.0, 0.0), 0.0
    for turn in range(2 * len(order)):
        line, sign = turn % len(order), 1 if turn < len(order) else -1
        for label in range(len(passed)):
            passed[label] = 0
        left = left_squares = products = 0.0
        for n_left in range(1, min(n_seen[line], len(labels) - min_rows) + 1):
            at = n_left - 1 if sign > 0 else n_seen[line] - n_left
            label, weight = labels[order[line, at]], weights[order[line, at]]
            left, products = left + weight, products + weight * totals[label]
            left_squares += weight * (2 * passed[label] + weight)
            passed[label] += weight
            last = sign * ordered[line, at]
            following = sign * ordered[line, at + sign] if n_left < n_seen[line] else np.inf
            if last < following and n_left >= min_rows:
                right = max(total - left, 1e-9 * total)  # Less is lost in rounding.
                right_squares = squares - 2 * products + left_squares
                gain = left_squares / left + right_squares / right - squares / total
                rounded = np.rint(gain * 1e12)
                if rounded > best_rounded:
                    best, best_rounded = (gain, line, sign, last, following), rounded
    return best
