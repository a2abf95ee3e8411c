"""How well two partitions of the same rows agree."""

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.methods.matching import cheapest_matching


def contingency(rows: Block, labels: np.ndarray, other: np.ndarray, k: int = 0) -> np.ndarray:
    """Return the weight of each pair of labels, as a square table of at least `k` lines.

    A row with the label -1 in either partition is left out.
    """
    k, has_both = max(k, labels.max() + 1, other.max() + 1), (labels >= 0) & (other >= 0)
    cells = np.where(has_both, labels * np.int64(k) + other, 0)
    return np.bincount(cells, rows.weighted(1.0 * has_both), k * k).reshape(k, k)


def adjusted_rand(table: np.ndarray) -> float:
    """Return the adjusted Rand index of a contingency table of weights.

    Pairs are counted with replacement, so the scale of the weights does not matter.
    """
    both, first, second = (np.sum(each**2) for each in (table, table.sum(1), table.sum(0)))
    by_chance = first * second / max(table.sum() ** 2, 1e-300)
    room = (first + second) / 2 - by_chance
    return float((both - by_chance) / room) if room > 1e-12 * by_chance else 1.0


def best_matches(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Match the lines of a square contingency table one to one with its columns.

    Return each line's column and their Jaccard index, both of shape (n_lines,).
    """
    unions = table.sum(axis=1, keepdims=True) + table.sum(axis=0) - table
    jaccard = table / np.maximum(unions, 1e-300)
    other = cheapest_matching(-jaccard)
    return other, jaccard[np.arange(len(other)), other]


def agreement(rows: Block, labels: np.ndarray, other: np.ndarray) -> float:
    """Return the adjusted Rand index of two labellings of the rows, each of shape (n_rows,)."""
    return adjusted_rand(contingency(rows, labels, other))


def matched_jaccard(rows: Block, labels: np.ndarray, other: np.ndarray) -> float:
    """Return the mean Jaccard index of the clusters of two labellings, matched one to one."""
    return float(best_matches(contingency(rows, labels, other))[1].mean())


def n_filled(labels: np.ndarray) -> int:
    """Return the number of clusters that have a row. The label -1 is none."""
    return int(np.count_nonzero(np.bincount(labels + 1)[1:]))
