"""One pass that sums the rows' distances to the centres of any number of partitions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.engines.tiles import tiles
from nanscale.kernels import partitions
from nanscale.methods.gap_distances.measures import Measure, SharedMeasure
from nanscale.methods.relocation.tally import LabelsOf


@dataclass(frozen=True)
class ClusterSums:
    """Sums of unsquared distances d to the centre of each non-empty cluster: (n_clusters,)."""

    centers: np.ndarray
    weight: np.ndarray  # Σ w
    distance: np.ndarray  # Σ w d
    square: np.ndarray  # Σ w d²
    ratio: np.ndarray  # Σ w d / (the distance to the nearest other centre)

    @classmethod
    def of(cls, centers: np.ndarray, sums: np.ndarray) -> "ClusterSums":
        has_rows = sums[:, partitions.WEIGHT] > 0
        return cls(centers[has_rows], *sums[has_rows].T)


def sum_partitions(
    measure: Measure, all_centers: Sequence[np.ndarray], labels_of: LabelsOf | None = None
) -> Program[list[np.ndarray]]:
    """Return the sums of `ClusterSums` for each array of centres, each of shape (n_clusters, 4).

    `labels_of` replaces the nearest-centre labels of the first partition only.
    """
    edges = np.cumsum([0, *map(len, all_centers)])
    sums = yield partial(_sum_block, measure, np.concatenate(all_centers), edges, labels_of)
    return np.split(sums, edges[1:-1])


def _sum_block(
    measure: Measure,
    centers: np.ndarray,
    edges: np.ndarray,
    labels_of: LabelsOf | None,
    block: Block,
) -> np.ndarray:
    # Only two distances of a row count in each partition, so the others need no root.
    are_squared = isinstance(measure, SharedMeasure) and measure.distance.is_rooted
    if isinstance(measure, SharedMeasure) and are_squared:
        measure = replace(measure, distance=measure.distance.unrooted())
    against, weights = measure.against(centers), block.usable_weights()
    labels = None if labels_of is None else labels_of(block)
    sums = np.zeros((len(centers), 4))
    for tile in tiles(len(block), 4 * max(centers.shape)):
        own = None if labels is None else labels[tile]
        partitions.add_partitions(
            against(block.values[tile]), are_squared, edges, own, weights[tile], sums
        )
    return sums
