"""Partitions of a sample by the split-and-merge search, for one K or for many."""

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses
from nanscale.io.profile import Profile
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.seeding.base import SeedTask, seed
from nanscale.methods.seeding.kmeans_plus_plus import KMeansPlusPlus
from nanscale.methods.split_merge import Search

_LONGEST_CLIMB = 20  # From further below, seeding is quicker than splitting.


class Partitions:
    """Every one of the `points` observes something, and has a weight above zero."""

    def __init__(self, points: Block, method: Prototype, rng: np.random.Generator) -> None:
        self.points = Block(points.values, points.weights, range(len(points)))
        self.method, self._rng, self._passes = method, rng, BlockPasses(self.points)
        self._search = Search(self._passes, self.points, method, rng)
        self._mean = Profile.of(self.points).mean
        self._found = {1: self._search.settle(self._mean[None]).centers}
        self._improved = {1}

    def __len__(self) -> int:
        return len(self.points)

    def among(self, chosen: np.ndarray) -> "Partitions":
        """Those of some of the points, which know nothing of what has been found here."""
        return Partitions(self.points.select(chosen), self.method, *self._rng.spawn(1))

    def quick(self, k: int) -> np.ndarray:
        """Centres, from those of the K below by the split that gains most."""
        below = max(each for each in self._found if each <= k)
        if k - below > _LONGEST_CLIMB:
            task = SeedTask(self.method, k, self._rng, len(self.points), self._mean)
            start = self._passes.run(seed(KMeansPlusPlus(), task))
            self._found[k] = self._search.settle(start).centers
            return self._found[k]
        for each in range(below, k):
            split = self._search.split(self._found[each], 1)
            self._found[each + 1] = self._search.settle(split).centers
        return self._found[k]

    def best(self, k: int) -> np.ndarray:
        """The `quick` centres, improved by splits and merges."""
        if k not in self._improved:
            self._found[k] = self._search.improve(self.quick(k)).centers
            self._improved.add(k)
        return self._found[k]

    def labels(self, centers: np.ndarray) -> np.ndarray:
        return self.method.labels(centers)(self.points)

    def objective(self, centers: np.ndarray) -> float:
        losses = self.method.losses(self.labels(centers), centers, self.points)
        return float(self.points.weighted(losses).sum())
