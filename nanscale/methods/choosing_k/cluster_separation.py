"""Test whether the density has a valley between two clusters, or they only cut up one group.

The rows in a tube around the line between two centres are counted along it. A Gaussian, a uniform
box and every other log-concave density give counts with one peak, however they were cut. Discrete
features are dithered first, or there would be a valley between any two of their values.
"""

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.kernels.assign import assign
from nanscale.kernels.distances import Distance
from nanscale.kernels.pairs import pair_sums
from nanscale.methods.choosing_k.discrete_features import dithered
from nanscale.methods.valleys import valley_p_value


def has_valley(
    rows: Block, centers: np.ndarray, coarser: np.ndarray, distance: Distance, max_p_value: float
) -> bool:
    """Return whether a valley separates two clusters that lie within one `coarser` cluster.

    `centers` and `coarser` have the shape (n_clusters, n_features), each with its own K. A valley
    counts if its p-value is below `max_p_value`.
    """
    labels, cells = (assign(rows.values, each, distance).labels for each in (centers, coarser))
    parents = assign(centers, coarser, distance).labels
    apart = pair_sums(centers, centers)
    apart[(parents[:, None] != parents) | np.eye(len(centers), dtype=bool)] = np.inf
    spread = dithered(rows.values)
    for pair in _neighbours(apart):
        within = (cells == parents[pair[0]]) | np.isin(labels, pair)
        members = (labels[within] == cluster for cluster in pair)
        if _p_value_of_pair(rows.select(within), spread[within], *members) < max_p_value:
            return True
    return False


def _neighbours(apart: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs of neighbouring clusters, farthest first, from distances of shape (K, K)."""
    nearest_of = np.argsort(apart, axis=1)[:, : thresholds.VALLEY_NEIGHBOURS]
    pairs = {
        (min(first, second), max(first, second))
        for first, nearest in enumerate(nearest_of.tolist())
        for second in nearest
        if 0 < apart[first, second] < np.inf
    }
    return sorted(pairs, key=lambda pair: (-apart[pair], pair))


def _p_value_of_pair(
    rows: Block, spread: np.ndarray, in_first: np.ndarray, in_second: np.ndarray
) -> float:
    """Return the lowest p-value of a valley between the two clusters that the masks select.

    `spread` is the dithered rows, shape (n_rows, n_features). The masks have the shape (n_rows,).
    """
    # In many dimensions, a line fitted to some rows separates them by chance. So each half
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
    weights = rows.weighted(1.0 * (across <= np.quantile(own, thresholds.VALLEY_TUBE_SHARE)))
    p_values = [1.0]
    for width, at in thresholds.VALLEY_WINDOWS:
        windows = [np.abs(along - middle) <= width / 2 for middle in (0, at, 1)]
        # Where the two lines disagree, each half could put one and the same peak at its own end.
        first, valley, second = (np.bincount(is_even, weights * each, 2) for each in windows)
        if np.all(valley <= np.minimum(first, second)) and np.all(first * second > 0):
            p_values.append(_p_value_of_windows(*(weights[window] for window in windows)))
    return min(p_values)


def _p_value_of_windows(first: np.ndarray, valley: np.ndarray, second: np.ndarray) -> float:
    """Apply the valley test to the weights of the rows in three windows."""
    # Unequal weights tell less than as many equal ones (Kish's effective sample size).
    both = np.concatenate([min(first, second, key=np.sum), valley])
    per_weight = both.sum() / np.sum(both**2)
    return float(
        valley_p_value(valley.sum(), first.sum(), second.sum(), rows_per_weight=per_weight)
    )


def _median(values: np.ndarray) -> np.ndarray:
    """Return each feature's upper median, shape (n_features,), or NaN if it has no value."""
    if not len(values):
        return np.full(values.shape[1], np.nan)
    middle = np.count_nonzero(~np.isnan(values), axis=0) // 2
    return np.sort(values, axis=0)[middle, np.arange(values.shape[1])].astype(np.float64)


def _project(values: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each row's position on the line from `start` to `end`, and its mean square off it.

    Both have the shape (n_rows,), and are NaN for a row whose gaps hide most of the line.
    """
    line, offsets = np.nan_to_num(end - start), values - start
    is_observed, offsets = ~np.isnan(offsets), np.nan_to_num(offsets)
    seen = is_observed @ line**2
    sees_line = seen > thresholds.VALLEY_MIN_OBSERVED_SHARE * (line @ line)
    along = offsets @ line / np.where(sees_line, seen, np.nan)
    across = np.einsum("ij,ij->i", offsets, offsets) - along**2 * seen
    return along, np.maximum(across, 1e-9 * seen) / np.maximum(is_observed.sum(axis=1), 1)
