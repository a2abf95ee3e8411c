"""The weighted empirical distribution of one column that is held in memory."""

import numpy as np

from nanscale import thresholds
from nanscale.kernels.sorting import sort_order, starts_run


def distribution(column: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's sorted distinct values and their shares of the weight: (n_values,) each."""
    order, ordered = sort_order(np.where(weights > 0, column, np.nan).astype(np.float64))
    is_first = starts_run(ordered)
    values, totals = ordered[is_first], np.bincount(np.cumsum(is_first) - 1, weights[order])
    return values, totals / (totals.sum() or 1)


def quantiles(values: np.ndarray, shares: np.ndarray, at: list[float]) -> np.ndarray:
    """Return the quantiles `at` of a `distribution`, shape (len(at),), without interpolation."""
    return values[np.minimum(np.searchsorted(np.cumsum(shares), at), len(values) - 1)]


def winsorised(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Clip the extreme values of a `distribution`, so that outliers do not set a column's scale."""
    low, high = quantiles(values, shares, [0.05, 0.95])
    reach = thresholds.WINSORISING_REACH * (high - low) or np.inf
    return np.clip(values, low - reach, high + reach)
