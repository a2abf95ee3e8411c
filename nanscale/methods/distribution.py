"""The weighted empirical distribution of one column that is held in memory."""

import numpy as np

from nanscale import thresholds


def distribution(column: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's sorted distinct values and their shares of the weight: (n_values,) each."""
    is_seen = ~np.isnan(column) & (weights > 0)
    values, which = np.unique(column[is_seen].astype(np.float64), return_inverse=True)
    totals = np.bincount(which, weights[is_seen], len(values))
    return values, totals / (totals.sum() or 1)


def quantiles(values: np.ndarray, shares: np.ndarray, at: list[float]) -> np.ndarray:
    """Return the quantiles `at` of a `distribution`, shape (len(at),), without interpolation."""
    return values[np.minimum(np.searchsorted(np.cumsum(shares), at), len(values) - 1)]


def winsorised(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Clip the extreme values of a `distribution`, so that outliers do not set a column's scale."""
    low, high = quantiles(values, shares, [0.05, 0.95])
    reach = thresholds.WINSORISING_REACH * (high - low) or np.inf
    return np.clip(values, low - reach, high + reach)
