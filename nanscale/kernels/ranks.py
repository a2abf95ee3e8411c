"""Split a feature's values into ranges, and sum their ranks by cluster."""

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import frozen, weights_or_none


def split_at(values: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The indices of the observed values, range by range, and where each range ends among them.

    A range reaches up to its entry in `highs`, which never fall. No value lies above the last.
    """
    padded = np.full(2 ** (len(highs) - 1).bit_length(), np.inf)
    padded[: len(highs)] = highs
    ends, order = np.zeros(len(padded) + 2, np.int64), np.empty(len(values), np.int64)
    _split(frozen(values), padded, np.empty(len(values), np.uint32), ends, order)
    return order[: ends[len(highs) - 1]], ends[: len(highs)].tolist()


def sum_ranks(
    ordered: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray | None,
    by_weight: bool,
    n_clusters: int,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each cluster's Σ w and Σ w r, and Σ w r² over all, for rows in rising order.

    A rank r is the rows below the value plus half of those tied at it, less half of all. The rows
    are counted, or taken `by_weight`.
    """
    sums = np.zeros((2, n_clusters))
    mass = weights.sum() if by_weight and weights is not None else len(ordered)
    squares = _sum_ranks(
        frozen(ordered), frozen(labels), weights_or_none(weights), by_weight, float(mass), sums
    )
    return sums[0], sums[1], squares


@kernel
def _split(
    values: np.ndarray, highs: np.ndarray, ranges: np.ndarray, ends: np.ndarray, order: np.ndarray
) -> None:
    """A counting sort, after a binary search without branches. Gaps go to a range beyond all."""
    for index in range(len(values)):
        ranges[index] = 0 if values[index] == values[index] else len(highs)
    step = len(highs) // 2
    while step:
        for index in range(len(values)):
            probe = (ranges[index] + np.uint32(step - 1)) & np.uint32(len(highs) - 1)
            ranges[index] += step * (values[index] > highs[np.uint64(probe)])
        step //= 2
    for index in range(len(values)):
        ends[np.uint64(ranges[index]) + np.uint64(1)] += 1
    for at in range(1, len(ends)):
        ends[at] += ends[at - 1]
    for index in range(len(values)):
        order[np.uint64(ends[ranges[index]])] = index
        ends[ranges[index]] += 1


@kernel
def _sum_ranks(
    ordered: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    by_weight: bool,
    mass: float,
    sums: np.ndarray,
) -> float:
    first, below, squares = 0, -mass / 2, 0.0
    while first < len(ordered):
        stop, tied = first, 0.0
        while stop < len(ordered) and ordered[np.uint64(stop)] == ordered[np.uint64(first)]:
            tied += weights[np.uint64(stop)] if len(weights) else 1.0
            stop += 1
        step = tied if by_weight else np.float64(stop - first)
        rank = below + step / 2
        for at in range(np.uint64(first), np.uint64(stop)):
            weight, cluster = weights[at] if len(weights) else 1.0, np.uint64(labels[at])
            sums[0, cluster] += weight
            sums[1, cluster] += weight * rank
        first, below, squares = stop, below + step, squares + tied * rank * rank
    return squares
