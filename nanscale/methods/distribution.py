"""The weighted empirical distribution of each column that is held in memory."""

from collections.abc import Sequence

import numpy as np

from nanscale import thresholds
from nanscale.kernels.sorting import sort_order, sorted_columns, starts_run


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


def quantiles_of(
    values: np.ndarray, weights: np.ndarray, shares: Sequence[float] | np.ndarray
) -> np.ndarray:
    """Weighted quantiles of each column of `values`, shape (n_shares, n_columns).

    Missing values are skipped, and an all-missing column gives NaN. With equal weights, quantiles
    are interpolated as in pandas. Otherwise each is the first value at which the cumulative weight
    reaches its share. `shares` has shape (n_shares,), or (n_shares, n_columns).
    """
    if not len(values):
        return np.full((len(shares), values.shape[1]), np.nan)
    share = np.reshape(shares, (len(shares), -1))
    if weights.min() == weights.max():
        ordered, columns = np.sort(values, axis=0), np.arange(values.shape[1])
        at = share * np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0)
        low, high = (ordered[end(at).astype(int), columns] for end in (np.floor, np.ceil))
        return low + at % 1 * (high.astype(np.float64) - low)
    found = np.empty((len(shares), values.shape[1]))
    for some, order, ordered in sorted_columns(values):
        reached = np.cumsum(weights.take(order) * ~np.isnan(ordered), axis=1)
        wanted = np.broadcast_to(share, found.shape)[:, some, None] * reached[:, -1:]
        found[:, some] = ordered[np.arange(len(order)), np.argmax(reached >= wanted, axis=2)]
    return found
