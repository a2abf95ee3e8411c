"""Test for a small distant group, in one column or in a pair of them."""

import numpy as np
from scipy.special import bdtr, pdtrc

from nanscale import thresholds
from nanscale.kernels.sorting import distinct_counts
from nanscale.methods.distribution import quantiles_of


def distant_group_p_values(numbers: np.ndarray) -> np.ndarray:
    """Return a p-value for each pair of columns, shape (n_columns, n_columns).

    It is the chance that independent columns have as many rows beyond a fence of both. Bins of
    equally many rows cannot show this, because such a group is a small part of any bin.
    """
    n_columns = numbers.shape[1]
    low, high, _ = _fences(numbers)
    tails = np.hstack([numbers < low, numbers > high]).astype(np.float32)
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
    low, high, quartile_range = (each.item() for each in _fences(column[:, None]))
    distinct = distinct_counts(column)[0].astype(np.float64)
    for values, fence in ((distinct, high), (-distinct[::-1], -low)):
        starts = np.flatnonzero(values > fence)
        for width in quartile_range * np.array(thresholds.DISTANT_WINDOWS) if len(starts) else ():
            outer = np.searchsorted(values, values[starts] + width) - starts
            inner = starts - np.searchsorted(values, values[starts] - width)
            is_significant = bdtr(inner, inner + outer, 0.5) < thresholds.DISTANT_MODE_P_VALUE
            if np.any(is_significant & (inner <= thresholds.DISTANT_MAX_VALLEY_RATIO * outer)):
                return True
    return False


def _fences(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each column's limits beyond which a value is distant, and its quartile range."""
    low, high = np.nan_to_num(quantiles_of(numbers, np.ones(len(numbers)), (0.25, 0.75)))
    reach = np.where(high > low, thresholds.DISTANT_QUARTILE_RANGES * (high - low), np.inf)
    return low - reach, high + reach, high - low
