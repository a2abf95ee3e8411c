"""Random seeding (Forgy): K rows, drawn by weight."""

from dataclasses import dataclass

import numpy as np

from nanscale.engines.programs import Program
from nanscale.methods.seeding.base import Seeding, SeedTask, draw_rows


@dataclass(frozen=True)
class Random(Seeding):
    """`init="random"`: K different rows, drawn by weight. One pass.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows, _, centers = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> model = ns.KMeans(3, init=Random(), random_state=0).fit(rows)
    >>> ns.metrics.centroid_index(centers, model.cluster_centers_)
    0
    """

    def _seed(self, task: SeedTask) -> Program[np.ndarray]:
        return draw_rows(task, task.n_clusters)
