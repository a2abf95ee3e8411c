"""Weighted histograms for each group of rows and each feature, for exact quantiles."""

import numpy as np

from nanscale.kernels.compile import allocating_kernel, inlined
from nanscale.kernels.rows import frozen, weights_or_none

WEIGHT, LOW, HIGH = range(3)
EMPTY_BIN = 0.0, np.inf, -np.inf


def histograms(
    values: np.ndarray,
    weights: np.ndarray | None,
    groups: np.ndarray,
    windows: np.ndarray,
    n_bins: int,
    by_rank: bool,
) -> np.ndarray:
    """(group, feature, bin, 3): the weight, the least value and the greatest value in each bin.

    `windows` is (group, feature, 2). Its two ends fall into different bins of the `n_bins`, and
    one more bin on each side takes what lies outside. Bins are of equal width or, `by_rank`, hold
    equally many floats. Rows of group -1 or weight 0 are left out.
    """
    bins = np.empty((*windows.shape[:2], n_bins + 2, 3))
    bins[..., WEIGHT], bins[..., LOW], bins[..., HIGH] = EMPTY_BIN
    groups = frozen(groups.astype(np.int32, copy=False))
    _fill(frozen(values), weights_or_none(weights), groups, frozen(windows), by_rank, bins)
    return bins


@inlined
def _rank(value: float) -> int:
    """A float's rank among all floats."""
    magnitude = np.float64(abs(value)).view(np.int64)
    return magnitude if value >= 0 else -magnitude


@inlined
def _share(value: float, low: float, high: float, by_rank: bool) -> float:
    if value == low:
        return 0.0
    if by_rank:
        return np.uint64(_rank(value) - _rank(low)) / np.uint64(_rank(high) - _rank(low))
    return (value - low) / (high - low)


@allocating_kernel
def _fill(
    values: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    windows: np.ndarray,
    by_rank: bool,
    bins: np.ndarray,
) -> None:
    n_bins = bins.shape[2] - 2
    bin_indices = np.zeros(values.shape[1], np.int32)
    for row in range(len(values)):
        weight = weights[row] if len(weights) else 1.0
        if groups[row] < 0 or weight == 0:
            continue
        group = np.uint64(groups[row])
        for feature in range(len(bin_indices)):
            value = np.float64(values[row, feature])
            low, high = windows[group, feature, 0], windows[group, feature, 1]
            bin_index = n_bins + 1 if value > high else 0
            if (low <= value) & (value <= high):
                bin_index = 1 + int(_share(value, low, high, by_rank) * (n_bins - 0.5))
            bin_indices[feature] = bin_index
        for feature in range(len(bin_indices)):
            value, bin_index = np.float64(values[row, feature]), np.uint64(bin_indices[feature])
            least = bins[group, feature, bin_index, LOW]
            greatest = bins[group, feature, bin_index, HIGH]
            bins[group, feature, bin_index, WEIGHT] += weight if value == value else 0.0
            bins[group, feature, bin_index, LOW] = value if value < least else least
            bins[group, feature, bin_index, HIGH] = value if value > greatest else greatest
