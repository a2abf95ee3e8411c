"""Test whether the same few rows lie far out in two columns, as a small distant group does."""

import numpy as np
from scipy.special import pdtrc

from nanscale import thresholds


def distant_group_p_values(numbers: np.ndarray) -> np.ndarray:
    """Return a p-value for each pair of columns, shape (n_columns, n_columns).

    It is the chance that independent columns have as many rows beyond a fence of both. Bins of
    equally many rows cannot show this, because such a group is a small part of any bin.
    """
    n_columns = numbers.shape[1]
    is_far = np.zeros((2, *numbers.shape), bool)
    for at, column in enumerate(numbers.T):
        if len(seen := column[~np.isnan(column)]):
            low, high = np.quantile(seen, [0.25, 0.75])
            reach = thresholds.DISTANT_QUARTILE_RANGES * (high - low) or np.inf
            is_far[:, :, at] = column < low - reach, column > high + reach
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
