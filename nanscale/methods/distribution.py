"""The weighted empirical distribution of one column that is held in memory."""

import numpy as np

from nanscale import thresholds


def distribution(column: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct observed values, rising, and their shares of the weight."""
    is_seen = ~np.isnan(column) & (weights > 0)
    values, which = np.unique(column[is_seen].astype(np.float64), return_inverse=True)
    totals = np.bincount(which, weights[is_seen], len(values))
    return values, totals / (totals.sum() or 1)


def quantiles(values: np.ndarray, shares: np.ndarray, at: list[float]) -> np.ndarray:
    """Of a `distribution`."""
    return values[np.minimum(np.searchsorted(np.cumsum(shares), at), len(values) - 1)]


def winsorised(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The values of a `distribution`, with those far out drawn in, so that they set no scale."""
    low, high = quantiles(values, shares, [0.05, 0.95])
    reach = thresholds.WINSORISING_REACH * (high - low) or np.inf
    return np.clip(values, low - reach, high + reach)
