"""The levels of a tree side by side, and which of them are worth a look."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nanscale import thresholds
from nanscale.models.halves import HalfFit, agreements
from nanscale.models.tree import ClusterTree

_MAX_SUGGESTED, _ROUNDING = 4, 1e-9


class Level(NamedTuple):
    """A line of `Result.levels`."""

    k: int
    stability: float
    smallest_share: float
    suggested: bool


def levels_of(tree: ClusterTree, halves: Sequence[HalfFit], min_share: float | None) -> list[Level]:
    """Describe the levels from 2 to the top one, and that of the tree's own K.

    That K is suggested. So are the most stable others, if they are not close to a better one.
    """
    hierarchy = tree.hierarchy
    ks = sorted({*range(2, min(hierarchy.top_level, hierarchy.n_leaves) + 1), tree.k} - {1})
    stability, smallest = {}, {}
    for k in ks:
        level = hierarchy.cut(k)
        stability[k] = float(agreements(level, [half.cut(k) for half in halves]).mean())
        smallest[k] = float(level.cluster_shares.min())
    floor = min(thresholds.SUGGESTED_MIN_STABILITY, stability.get(tree.k, 1.0))
    merits = {
        k: stability[k] + thresholds.SUGGESTED_KNEE_WEIGHT * np.log(_knee(tree, k))
        for k in ks
        if k == tree.k or (smallest[k] >= (min_share or 0) - _ROUNDING and stability[k] >= floor)
    }
    suggested: set[int] = set()
    for k in sorted(merits, key=lambda k: -merits[k]):
        ratios = (max(k, better) / min(k, better) for better in suggested)
        is_apart = all(ratio >= thresholds.SUGGESTED_MIN_RATIO for ratio in ratios)
        if k == tree.k or (is_apart and len(suggested | {tree.k}) < _MAX_SUGGESTED):
            suggested.add(k)
    return [Level(k, stability[k], smallest[k], k in suggested) for k in ks]


def _knee(tree: ClusterTree, k: int) -> float:
    """Return how many times more the step to this level lowers the squared error than the next."""
    gains = np.diff([_explained_squares(tree, each) for each in (k - 1, k, k + 1)])
    last, following = np.maximum(gains, _ROUNDING)
    return float(last / following)


def _explained_squares(tree: ClusterTree, k: int) -> float:
    """Return the squared error that a level explains, up to a constant."""
    sums, weights = tree.totals(tree.hierarchy.level(k))
    return float((sums**2 / weights).sum())
