"""How well two partitions of the same rows agree."""

from collections.abc import Iterable

import numpy as np

from nanscale.engines.blocks import Block


def agreement(rows: Block, labels: np.ndarray, others: Iterable[np.ndarray]) -> float:
    """The mean adjusted Rand index of `labels` with each of the `others`."""
    indices = []
    for table in (contingency(rows, labels, other) for other in others):
        both, first, second = (np.sum(each**2) for each in (table, table.sum(1), table.sum(0)))
        by_chance = first * second / table.sum() ** 2
        indices.append((both - by_chance) / max((first + second) / 2 - by_chance, 1e-300))
    return float(np.mean(indices))


def contingency(rows: Block, labels: np.ndarray, other: np.ndarray, k: int = 0) -> np.ndarray:
    k = max(k, labels.max() + 1, other.max() + 1)
    return np.bincount(labels * np.int64(k) + other, rows.weights, k * k).reshape(k, k) * 1.0
