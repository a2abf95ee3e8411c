"""Measure how well the same analysis of a random half of the rows finds a model's clusters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.selection import local_engine
from nanscale.methods.agreement import adjusted_rand, contingency
from nanscale.models.evidence import Stability

# Analyses the rows that a mask of positions selects, and labels all rows of the sample.
Refit = Callable[[Callable[[Block], Block], np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class _Half:
    """One of the two halves into which a key divides any rows, by their positions."""

    positions: np.ndarray
    is_inside: bool

    def __call__(self, rows: Block) -> Block:
        return rows.select(np.isin(rows.positions, self.positions) == self.is_inside)


def measure_stability(
    rows: Block, labels: np.ndarray, k: int, refit: Refit, rng: np.random.Generator
) -> Stability:
    """Compare the `labels` of a sample with those from refits on halves of it.

    Halves are added in pairs until their mean is precise enough, so an unstable answer gets more.
    """
    tables: list[np.ndarray] = []
    while len(tables) < thresholds.STABILITY_MAX_HALVES:
        n_halves = 2 if tables else thresholds.STABILITY_MIN_HALVES
        tasks = []
        for _ in range(n_halves // 2):
            chosen = rng.permutation(rows.positions)[: len(rows) // 2]
            tasks += [partial(refit, _Half(chosen, side), *rng.spawn(1)) for side in (True, False)]
        with local_engine() as engine:
            tables += [contingency(rows, labels, other, k) for other in engine.map(tasks)]
        indices = list(map(adjusted_rand, tables))
        if np.std(indices, ddof=1) / np.sqrt(len(indices)) <= thresholds.STABILITY_MAX_ERROR:
            break
    by_cluster = np.mean([_matched_jaccard(table)[:k] for table in tables], axis=0)
    return Stability(float(np.mean(indices)), by_cluster)


def _matched_jaccard(table: np.ndarray) -> np.ndarray:
    """Return each cluster's Jaccard index with its match in a contingency table (Hennig 2007)."""
    unions = table.sum(axis=1, keepdims=True) + table.sum(axis=0) - table
    jaccard = table / np.maximum(unions, 1e-300)
    return jaccard[linear_sum_assignment(jaccard, maximize=True)]
