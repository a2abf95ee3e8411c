"""What validity indices need from the distances between rows and the centres of many partitions."""

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import frozen

WEIGHT, DISTANCE, SQUARE, RATIO = range(4)


def add_partitions(
    distances: np.ndarray,
    are_squared: bool,
    edges: np.ndarray,
    labels: np.ndarray | None,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add to `sums` (centre, 4): Σ w, Σ w d, Σ w d², and Σ w d / (d to the nearest other centre).

    Partition p has the columns from `edges[p]` to `edges[p + 1]`. A row belongs to its nearest
    centre there, unless the first has `labels`. Rows of weight 0 are left out.
    """
    labels = np.empty(0, np.int32) if labels is None else labels
    _add(frozen(distances), are_squared, frozen(edges), frozen(labels), frozen(weights), sums)


@kernel
def _add(
    distances: np.ndarray,
    are_squared: bool,
    edges: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    for row in range(len(distances)):
        weight = weights[row]
        for partition in range(len(edges) - 1 if weight > 0 else 0):
            first, stop = np.uint64(edges[partition]), np.uint64(edges[partition + 1])
            nearest, least, second = first, np.inf, np.inf
            for center in range(first, stop):
                distance = np.float64(distances[row, center])
                nearest = center if distance < least else nearest
                second = min(second, max(least, distance))
                least = min(least, distance)
            cluster = first + np.uint64(labels[row]) if len(labels) and not partition else nearest
            own, other = (
                np.float64(distances[row, cluster]),
                second if cluster == nearest else least,
            )
            share = 1.0 if own == other else own / other
            if are_squared:
                own, share = np.sqrt(own), np.sqrt(share)
            sums[cluster, WEIGHT] += weight
            sums[cluster, DISTANCE] += weight * own
            sums[cluster, SQUARE] += weight * own * own
            sums[cluster, RATIO] += weight * share
