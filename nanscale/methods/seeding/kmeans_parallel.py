"""K-means‖ (Bahmani et al., 2012): oversample in a few passes, then cluster the candidates."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.errors import InputError, check_count
from nanscale.kernels.distances import Distance
from nanscale.methods.local_passes import local_passes
from nanscale.methods.relocation.relocate import relocate
from nanscale.methods.seeding.base import (
    Seeding,
    SeedTask,
    draw_far_rows,
    draw_rows,
    nearest,
    seed,
)
from nanscale.methods.seeding.kmeans_plus_plus import KMeansPlusPlus


@dataclass(frozen=True, kw_only=True)
class KMeansParallel(Seeding):
    """`init="k-means||"`. `n_rounds` + 2 passes.

    Parameters
    ----------
    n_rounds : int
        The passes that draw candidates.
    oversampling : float
        Each draws this many times K rows, by their share of the objective so far.

    References
    ----------
    Bahmani et al. (2012). Scalable K-means++. Proceedings of the VLDB Endowment 5.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows, _, centers = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> model = ns.KMeans(3, init=KMeansParallel(n_rounds=3), random_state=0).fit(rows)
    >>> ns.metrics.centroid_index(centers, model.cluster_centers_)
    0
    """

    n_rounds: int = 5
    oversampling: float = 2.0

    def __post_init__(self) -> None:
        check_count("n_rounds", self.n_rounds)
        if not 0 < self.oversampling < math.inf:
            raise InputError(f"oversampling must be a positive number, not {self.oversampling!r}.")

    def _seed(self, task: SeedTask) -> Program[np.ndarray]:
        candidates = filled = yield from draw_rows(task, 1)
        per_round = math.ceil(max(self.oversampling, 1 / self.n_rounds) * task.n_clusters)
        for _ in range(self.n_rounds):
            rows, centers = yield from draw_far_rows(task, filled, per_round)
            candidates, filled = (
                np.concatenate([candidates, rows]),
                np.concatenate([filled, centers]),
            )
        weights = yield partial(_weigh, task.method.distance, filled)

        # The candidates keep their gaps here, so the guesses that filled them bias no centre.
        with local_passes(candidates, weights) as passes:
            start = passes.run(seed(KMeansPlusPlus(), replace(task, n_rows=len(candidates))))
            max_iter, min_gain = thresholds.SEEDING_MAX_STEPS, thresholds.SEEDING_MIN_GAIN
            fit = relocate(task.method.roughly(), start, max_iter, min_gain=min_gain)
            return passes.run(fit).centers


def _weigh(distance: Distance, candidates: np.ndarray, block: Block) -> np.ndarray:
    """Return the weight of the rows nearest to each candidate, shape (n_candidates,)."""
    labels = nearest(distance, candidates, block).labels
    return np.bincount(labels, block.usable_weights(), len(candidates)).astype(np.float64)
