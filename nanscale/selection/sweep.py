"""Fit every K on rows in memory, each from the centres of its neighbours.

The way up splits a cluster, and the way down drops a centre. A good fit at one K so spreads to
the others, which keeps the error curve smooth enough to read.
"""

from collections.abc import Callable, Sequence

import numpy as np

from nanscale.cluster.search import Search
from nanscale.relocation.loop import Fit

_LEAST_GAIN = 1e-3  # The share by which a fit must improve, for its neighbours to try it too.
_MOST_ROUNDS = 3


def sweep(
    search: Search, ks: Sequence[int], seeds: Callable[[int], np.ndarray], seeds_all: bool
) -> dict[int, Fit]:
    """The best fit found for each of the rising `ks`. Unless it `seeds_all`, only the ends are."""
    fits = {k: search.settle(seeds(k)) for k in (ks if seeds_all else {ks[0], ks[-1]})}
    for end in {ks[0], ks[-1]}:
        fits[end] = search.improve(fits[end].centers)
    up = list(zip(ks, ks[1:], strict=False))
    down = [(above, below) for below, above in reversed(up)]
    untried = {*up, *down}
    for source, k in (up + down) * _MOST_ROUNDS:
        if (source, k) not in untried:
            continue
        untried.remove((source, k))
        fit = search.settle(_resized(search, fits[source].centers, k))
        if k not in fits or fit.objective < fits[k].objective * (1 - _LEAST_GAIN):
            untried |= {step for step in up + down if step[0] == k}
        fits[k] = min(fits.get(k, fit), fit, key=lambda each: each.objective)
    return {k: fits[k] for k in ks}


def _resized(search: Search, centers: np.ndarray, k: int) -> np.ndarray:
    while len(centers) < k:
        centers = search.split(centers, max(min(k - len(centers), len(centers)) // 2, 1))
    return search.merge(centers, k)
