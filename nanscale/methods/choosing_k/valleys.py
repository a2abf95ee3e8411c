"""Whether the rows thin out between two clusters, or the clusters only carve up one cloud.

Take the rows in a tube around the line between two centres, and count them along it. A Gaussian, a
uniform box and every other log-concave cloud give counts with one peak, however they were cut.
Discrete features are dithered first, or there would be a valley between any two of their values.
"""

import numpy as np
from scipy.special import betainc

from nanscale.engines.blocks import Block
from nanscale.kernels.assign import assign
from nanscale.kernels.distances import Distance
from nanscale.kernels.pairs import pair_sums
from nanscale.methods.choosing_k.discrete_features import dithered

# The centres lie at 0 and 1 along the line. Widths of windows, and where a valley's may lie.
_WINDOWS = ((0.3, 0.35), (0.3, 0.5), (0.3, 0.65), (0.5, 0.5))
_IN_THE_TUBE = 0.9  # The share of the two clusters' rows.
_DEPTH = 0.75  # A valley holds at most this share of the lower peak's weight.


def has_valley(
    rows: Block, centers: np.ndarray, coarser: np.ndarray, distance: Distance, chance: float
) -> bool:
    """Whether a valley parts two of the clusters that lie within one of the `coarser` clusters.

    A valley counts if an even cloud would show it with less than this `chance`.
    """
    labels, cells = (assign(rows.values, each, distance).labels for each in (centers, coarser))
    parents = assign(centers, coarser, distance).labels
    apart = pair_sums(centers, centers)
    apart[(parents[:, None] != parents) | np.eye(len(centers), dtype=bool)] = np.inf
    spread = dithered(rows.values)
    for pair in _neighbours(apart):
        within = (cells == parents[pair[0]]) | np.isin(labels, pair)
        members = (labels[within] == cluster for cluster in pair)
        if _chance_of_valley(rows.select(within), spread[within], *members) < chance:
            return True
    return False


def _neighbours(apart: np.ndarray) -> list[tuple[int, int]]:
    """Each cluster with its two nearest, the widest pairs first."""
    pairs = {
        (min(first, second), max(first, second))
        for first, nearest in enumerate(np.argsort(apart, axis=1)[:, :2].tolist())
        for second in nearest
        if 0 < apart[first, second] < np.inf
    }
    return sorted(pairs, key=lambda pair: (-apart[pair], pair))


def _chance_of_valley(
    rows: Block, spread: np.ndarray, in_first: np.ndarray, in_second: np.ndarray
) -> float:
    # In many dimensions, a line fitted to some rows parts them by chance. So each half of the rows
    # is measured along the line of the other half.
    along, across = np.full((2, len(rows)), np.nan)
    is_even = np.where(in_first, np.cumsum(in_first), np.cumsum(~in_first)) % 2 == 0
    for half in (is_even, ~is_even):
        ends = [_median(rows.values[members & ~half]) for members in (in_first, in_second)]
        # Off the line, the dither of a rare flag would only drown the other features.
        values = np.where(ends[0] == ends[1], rows.values[half], spread[half])
        along[half], across[half] = _project(values, *ends)
    own = across[(in_first | in_second) & ~np.isnan(along)]
    if not len(own):
        return 1.0
    weights = rows.weighted(1.0 * (across <= np.quantile(own, _IN_THE_TUBE)))
    chances = [1.0]
    for width, at in _WINDOWS:
        windows = [np.abs(along - middle) <= width / 2 for middle in (0, at, 1)]
        # Where the two lines disagree, each half could put one and the same peak at its own end.
        first, valley, second = (np.bincount(is_even, weights * each, 2) for each in windows)
        if np.all(valley <= np.minimum(first, second)) and np.all(first * second > 0):
            chances.append(_chance_of_counts(*(weights[window] for window in windows)))
    return min(chances)


def _chance_of_counts(first: np.ndarray, valley: np.ndarray, second: np.ndarray) -> float:
    """From the weights in three windows: a binomial test of the valley against the peaks."""
    peak, higher = sorted([first, second], key=np.sum)
    if not valley.sum() < _DEPTH * peak.sum():
        return 1.0
    # Unequal weights tell less than as many equal ones (Kish's effective sample size).
    both = np.concatenate([peak, valley])
    per_weight = both.sum() / np.sum(both**2)
    # A log-concave cloud has at least the peaks' geometric mean between them. The limit keeps a
    # few outliers from passing as a peak.
    expected = min(np.sqrt(peak.sum() * higher.sum()), 2 * peak.sum())
    return float(betainc(expected * per_weight, valley.sum() * per_weight + 1, 0.5))


def _median(values: np.ndarray) -> np.ndarray:
    """Of each feature, or NaN where none is observed."""
    if not len(values):
        return np.full(values.shape[1], np.nan)
    middle = np.count_nonzero(~np.isnan(values), axis=0) // 2
    return np.sort(values, axis=0)[middle, np.arange(values.shape[1])].astype(np.float64)


def _project(values: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's coordinate along the line, and its mean square away from it.

    Both are NaN for a row whose gaps hide most of the line.
    """
    line, offsets = np.nan_to_num(end - start), values - start
    is_observed, offsets = ~np.isnan(offsets), np.nan_to_num(offsets)
    seen = is_observed @ line**2
    along = offsets @ line / np.where(seen > line @ line / 2, seen, np.nan)
    across = np.einsum("ij,ij->i", offsets, offsets) - along**2 * seen
    return along, np.maximum(across, 1e-9 * seen) / np.maximum(is_observed.sum(axis=1), 1)
