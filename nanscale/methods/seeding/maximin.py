"""Maximin seeding: each centre is the row farthest from those before it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.kernels.distances import Distance
from nanscale.methods.relocation.tally import fill_gaps
from nanscale.methods.sampling.reservoir import Lowest
from nanscale.methods.seeding.base import Seeding, SeedTask, nearest


@dataclass(frozen=True)
class Maximin(Seeding):
    """`init="maximin"`: the row nearest the mean, then always the farthest row. K passes.

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PVI. University of Jyväskylä.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows, _, centers = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> model = ns.KMeans(3, init=Maximin(), random_state=0).fit(rows)
    >>> ns.metrics.centroid_index(centers, model.cluster_centers_)
    0
    """

    def _seed(self, task: SeedTask) -> Program[np.ndarray]:
        distance, mean = task.method.distance, task.mean[None]
        # By available distance, the row with the most gaps would be the nearest.
        first = yield partial(_extreme_row, distance.with_partial(), mean, 1)
        centers = fill_gaps(first.rows.values, mean, distance)
        while len(centers) < task.n_clusters:
            farthest = yield partial(_extreme_row, distance, centers, -1)
            centers = np.concatenate([centers, fill_gaps(farthest.rows.values, centers, distance)])
        return centers


def _extreme_row(distance: Distance, centers: np.ndarray, sign: int, block: Block) -> Lowest:
    """Return the usable row nearest to the centres if `sign` is 1, or farthest if it is -1."""
    keys = sign * nearest(distance, centers, block).distances
    return Lowest.of(block, np.where(block.usable_weights() > 0, keys, np.inf), 1)
