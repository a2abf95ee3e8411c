"""Cluster rows in memory for many K, starting each K from the centres of a neighbouring one.

Going up splits a cluster, and going down drops a centre. A good fit at one K so spreads to the
others, which costs less than fresh starts and keeps the error curve smooth enough to read.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.passes import Passes
from nanscale.engines.programs import BlockPasses
from nanscale.io.profile import Profile
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.relocate import Fit
from nanscale.methods.seeding.base import Seeding, SeedTask, seed
from nanscale.methods.seeding.kmeans_plus_plus import KMeansPlusPlus
from nanscale.methods.split_merge import FewRowsSearch, Search


class KSweep:
    """The best fit found so far for each K, in `fits`.

    `quick` and `best` fit a K when it is first asked for. `seed` and `spread` fit a range at once.
    Every row of `points` must have an observed value and a positive weight. The work is done in
    this thread, unless `passes` over the same rows are given.
    """

    def __init__(
        self,
        points: Block,
        method: Prototype,
        rng: np.random.Generator,
        passes: Passes | None = None,
    ) -> None:
        self.points = Block(points.values, points.weights, range(len(points)))
        self.method, self._rng = method, rng
        self.fits: dict[int, Fit] = {}
        self._passes = BlockPasses(self.points) if passes is None else passes
        self._search = Search(self._passes, self.points, method, rng)
        if passes is None and method == Mean() and points.values.size <= thresholds.SWEEP_FEW_CELLS:
            self._search = FewRowsSearch(self.points, rng)
        self._mean = Profile.of(self.points).mean
        self._improved = {1}
        self._tried: set[tuple[int, int]] = set()  # (source K, K), since the source last improved.

    def __len__(self) -> int:
        return len(self.points)

    def among(self, chosen: np.ndarray) -> "KSweep":
        """Return a new, independent sweep over the rows that `chosen` selects."""
        return KSweep(self.points.select(chosen), self.method, self._rng.spawn(1)[0])

    def quick(self, k: int) -> np.ndarray:
        """Return centres of shape (k, n_features), by splitting up from the nearest K below."""
        if 1 not in self.fits:
            self._keep(self._search.settle(self._mean[None]))
        below = max(each for each in self.fits if each <= k)
        if k - below > thresholds.SWEEP_MAX_SPLITS:
            self.seed(KMeansPlusPlus(), SeedTask(self.method, k, self._rng, len(self), self._mean))
        else:
            for source in range(below, k):
                self._start_from(source, source + 1)
        return self.fits[k].centers

    def best(self, k: int) -> np.ndarray:
        """Return the `quick` centres after one split-and-merge search, shape (k, n_features)."""
        self.quick(k)
        if k not in self._improved:
            self.improve(k)
        return self.fits[k].centers

    def improve(self, k: int) -> None:
        """Run the split-and-merge search from the present fit of `k`, even if it has run before."""
        self._keep(self._search.improve(self.fits[k].centers))
        self._improved.add(k)

    def seed(self, seeding: Seeding, task: SeedTask, searches: bool = False) -> None:
        """Fit the task's K from a fresh seeding, with split-and-merge if `searches`."""
        start = self._passes.run(seed(seeding, task))
        self._keep(self._search.improve(start) if searches else self._search.settle(start))

    def spread(self, ks: Sequence[int]) -> None:
        """Go up and down the ascending `ks`, restarting each K from neighbours that improved."""
        up = list(pairwise(ks))
        down = [(above, below) for below, above in reversed(up)]
        for source, k in (up + down) * thresholds.SWEEP_MAX_ROUNDS:
            if source in self.fits and (source, k) not in self._tried:
                self._start_from(source, k)

    def labels(self, centers: np.ndarray) -> np.ndarray:
        """Return the index of each row's nearest centre, shape (n_rows,)."""
        return self.method.labels(centers)(self.points)

    def objective(self, centers: np.ndarray) -> float:
        """Return the method's weighted objective of the rows under any `centers`."""
        losses = self.method.losses(self.labels(centers), centers, self.points)
        return float(self.points.weighted(losses).sum())

    def _start_from(self, source: int, k: int) -> None:
        """Fit `k` from the centres of the K `source`, after splits or merges."""
        self._tried.add((source, k))
        centers = self.fits[source].centers
        while len(centers) < k:
            centers = self._search.split(centers, max(min(k - len(centers), len(centers)) // 2, 1))
        self._keep(self._search.settle(self._search.merge(centers, k)))

    def _keep(self, fit: Fit) -> None:
        """Store `fit` if it is the best of its K. After a clear gain its neighbours try it too."""
        k = len(fit.centers)
        before = self.fits.get(k, fit)
        if fit.objective < before.objective * (1 - thresholds.SWEEP_MIN_GAIN):
            self._tried = {step for step in self._tried if step[0] != k}
        self.fits[k] = min(fit, before, key=lambda each: each.objective)
