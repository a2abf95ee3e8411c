"""Measure how well the same analysis of a random half of the rows finds a model's clusters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.contract import ALWAYS_ALLOWED_BYTES
from nanscale.engines.selection import local_engine
from nanscale.methods.local_passes import side_by_side
from nanscale.models.evidence import Stability
from nanscale.models.halves import HalfFit, agreements
from nanscale.models.hierarchy import Hierarchy
from nanscale.models.model import Model

# A tree's hierarchy, and the leaf of each row of the sample, or -1 for a row without one.
Leaves = tuple[Hierarchy, np.ndarray]
# Analyses the rows that a function selects. It gives None if they are too few for that.
Refit = Callable[[Callable[[Block], Block], np.random.Generator], Leaves | None]


@dataclass(frozen=True)
class _Half:
    """One of the two halves into which a key divides any rows, by their positions."""

    positions: np.ndarray  # Ascending.
    is_inside: bool

    def __call__(self, rows: Block) -> Block:
        at = np.searchsorted(self.positions, rows.positions)
        found = np.append(self.positions, -1)[at] == rows.positions
        return rows.select(found == self.is_inside)


def leaves_of(model: Model, rows: Block) -> Leaves:
    """Return the model's hierarchy, and the leaves of these rows of its features."""
    return model.tree.hierarchy, model.leaves(rows)


def measure_stability(
    rows: Block, own: Leaves, refit: Refit, rng: np.random.Generator, bytes_of_refit: int
) -> Stability:
    """Compare a model's leaves of a sample with those from refits on halves of it.

    Halves are added in pairs until their mean is precise enough, so an unstable answer gets more.
    As many are analysed at once as the memory budget has room for.
    """
    hierarchy, halves = own[0], list[HalfFit]()
    with local_engine() as engine:
        at_once = max(max(engine.memory, ALWAYS_ALLOWED_BYTES) // max(bytes_of_refit, 1), 1)
    while len(halves) < thresholds.STABILITY_MAX_HALVES:
        n_halves = 2 if halves else thresholds.STABILITY_MIN_HALVES
        cases = []
        for _ in range(n_halves // 2):
            chosen = np.sort(rng.permutation(rows.positions)[: len(rows) // 2])
            cases += [(_Half(chosen, side), rng.spawn(1)[0]) for side in (True, False)]
        for first in range(0, n_halves, at_once):
            refitted = side_by_side(lambda case: refit(*case), cases[first : first + at_once], rows)
            halves += [_compared(rows, own, other) for other in refitted]
        indices = agreements(hierarchy, halves)
        if np.std(indices, ddof=1) / np.sqrt(len(indices)) <= thresholds.STABILITY_MAX_ERROR:
            break
    return Stability.of(hierarchy, halves)


def _compared(rows: Block, own: Leaves, refitted: Leaves | None) -> HalfFit:
    """Count the overlap of the leaves. A half that could not be analysed is one cluster."""
    k, leaves = own[0].k, own[1]
    hierarchy, other = refitted or (Hierarchy.of_roots(1), np.zeros_like(leaves))
    if hierarchy.k != k:
        hierarchy = hierarchy.cut(k)
    has_both = (leaves >= 0) & (other >= 0)
    pairs = leaves[has_both].astype(np.int64) * hierarchy.n_leaves + other[has_both]
    cells, at = np.unique(pairs, return_inverse=True)
    weights = np.bincount(at, rows.weighted(np.ones(len(rows)))[has_both])
    return HalfFit(hierarchy, np.column_stack(np.divmod(cells, hierarchy.n_leaves)), weights)
