"""Fit every K on rows in memory, each from the centres of its neighbours.

The way up splits a cluster, and the way down drops a centre. A good fit at one K so spreads to
the others, which keeps the error curve smooth enough to read.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nanscale.methods.relocation.relocate import Fit
from nanscale.methods.split_merge import Search

_LEAST_GAIN = 1e-3  # The share by which a fit must improve, for its neighbours to try it too.
_MOST_ROUNDS = 3


class Sweep:
    """The best fit so far for each of the rising `ks`."""

    def __init__(self, search: Search, ks: Sequence[int]) -> None:
        self.fits: dict[int, Fit] = {}
        self._search = search
        up = list(pairwise(ks))
        self._steps = up + [(above, below) for below, above in reversed(up)]
        self._untried: set[tuple[int, int]] = set()

    def offer(self, fit: Fit) -> None:
        """Keep it, if it is the best of its K."""
        k = len(fit.centers)
        if k not in self.fits or fit.objective < self.fits[k].objective * (1 - _LEAST_GAIN):
            self._untried |= {step for step in self._steps if step[0] == k}
        self.fits[k] = min(fit, self.fits.get(k, fit), key=lambda each: each.objective)

    def spread(self) -> None:
        """Start each K from the neighbours that have improved."""
        for source, k in self._steps * _MOST_ROUNDS:
            if (source, k) in self._untried:
                self._untried.remove((source, k))
                self.offer(self._search.settle(self._resized(self.fits[source].centers, k)))

    def _resized(self, centers: np.ndarray, k: int) -> np.ndarray:
        while len(centers) < k:
            centers = self._search.split(centers, max(min(k - len(centers), len(centers)) // 2, 1))
        return self._search.merge(centers, k)
