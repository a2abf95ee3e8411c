"""Test for a small distant group, in one column or in a pair of them."""

import numpy as np
from scipy.special import bdtr, pdtrc

from nanscale import thresholds


def distant_group_p_values(numbers: np.ndarray) -> np.ndarray:
    """Return a p-value for each pair of columns, shape (n_columns, n_columns).

    It is the chance that independent columns have as many rows beyond a fence of both. Bins of
    equally many rows cannot show this, because such a group is a small part of any bin.
    """
    n_columns = numbers.shape[1]
    is_far = np.zeros((2, *numbers.shape), bool)
    for at, column in enumerate(numbers.T):
        low, high, _ = _fences(column)
        is_far[:, :, at] = column < low, column > high
    tails = np.hstack(list(is_far)).astype(np.float32)  # All lower tails, and then all upper ones.
    is_seen = (~np.isnan(numbers)).astype(np.float32)
    shares = tails.sum(axis=0) / np.tile(is_seen.sum(axis=0).clip(1), 2)
    expected = np.tile(is_seen.T @ is_seen, (2, 2)) * np.outer(shares, shares)
    both = (tails.T @ tails).astype(np.float64)
    # Wild rows fall into all four corners of a pair of columns, and a group into one.
    beside = np.minimum(np.roll(both, n_columns, axis=0), np.roll(both, n_columns, axis=1))
    is_group = both >= thresholds.DISTANT_MIN_ROWS + thresholds.DISTANT_CORNER_RATIO * beside
    is_group &= both >= thresholds.DISTANT_MIN_EXCESS * expected
    p_values = np.where(is_group, 4 * pdtrc(np.maximum(both - 1, 0), expected), 1.0)
    return p_values.reshape(2, n_columns, 2, n_columns).min(axis=(0, 2), initial=1.0)


def has_distant_mode(column: np.ndarray) -> bool:
    """Return whether `column`, shape (n_rows,), has a small peak beyond one of its fences.

    A tail only thins out, so a window in it holds no more values than the next one inwards. Each
    distinct value counts once, or a code such as 999 would pass for a peak.
    """
    low, high, quartile_range = _fences(column)
    distinct = np.unique(column[~np.isnan(column)]).astype(np.float64)
    for values, fence in ((distinct, high), (-distinct[::-1], -low)):
        starts = np.flatnonzero(values > fence)
        for width in quartile_range * np.array(thresholds.DISTANT_WINDOWS):
            outer = np.searchsorted(values, values[starts] + width) - starts
            inner = starts - np.searchsorted(values, values[starts] - width)
            is_significant = bdtr(inner, inner + outer, 0.5) < thresholds.DISTANT_MODE_P_VALUE
            if np.any(is_significant & (inner <= thresholds.DISTANT_MAX_VALLEY_RATIO * outer)):
                return True
    return False


def _fences(column: np.ndarray) -> tuple[float, float, float]:
    """Return the limits beyond which a value is distant, and the quartile range that sets them."""
    seen = column[~np.isnan(column)]
    low, high = np.quantile(seen, [0.25, 0.75]) if len(seen) else (0.0, 0.0)
    reach = thresholds.DISTANT_QUARTILE_RANGES * (high - low) or np.inf
    return low - reach, high + reach, high - low
