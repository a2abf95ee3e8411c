"""K-means++ seeding (Arthur and Vassilvitskii, 2007)."""

from dataclasses import dataclass

import numpy as np

from nanscale.engines.programs import Program
from nanscale.methods.seeding.base import Seeding, SeedTask, draw_far_rows, draw_rows


@dataclass(frozen=True)
class KMeansPlusPlus(Seeding):
    """`init="k-means++"`: each row is drawn by its share of the objective so far. K passes.

    References
    ----------
    Arthur and Vassilvitskii (2007). K-means++: The advantages of careful seeding. SODA 2007,
    1027-1035.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows, _, centers = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> model = ns.KMeans(3, init=KMeansPlusPlus(), random_state=0).fit(rows)
    >>> ns.metrics.centroid_index(centers, model.cluster_centers_)
    0
    """

    def _seed(self, task: SeedTask) -> Program[np.ndarray]:
        centers = yield from draw_rows(task, 1)
        while len(centers) < task.n_clusters:
            _, drawn = yield from draw_far_rows(task, centers, 1)
            if not len(drawn):
                break
            centers = np.concatenate([centers, drawn])
        return centers
