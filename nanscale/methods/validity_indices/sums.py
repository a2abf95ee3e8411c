"""One pass that sums the rows' distances to the centres of any number of partitions."""

from collections.abc import Sequence
from dataclasses import dataclass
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
    weights, sums = block.usable_weights(), np.zeros((len(centers), 4))
    labels = None if labels_of is None else labels_of(block)
    is_complete = not np.isnan(centers).any()
    if is_complete and isinstance(measure, SharedMeasure) and not measure.distance.is_partial:
        partitions.add_rows(block.values, centers, measure.distance, edges, labels, weights, sums)
        return sums
    against = measure.against(centers)
    for tile in tiles(len(block), 4 * max(centers.shape)):
        own = None if labels is None else labels[tile]
        partitions.add_distances(against(block.values[tile]), edges, own, weights[tile], sums)
    return sums
