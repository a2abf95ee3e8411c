"""Compare a clustering with the truth, or with another clustering.

Labels may be in memory or lazy, flat or on a grid. Lazy ones are counted by the workers in one
pass. A row labelled -1 or NaN on either side is left out. Weights count as repeated rows.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.special import xlogy

from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.estimators.intake import as_table
from nanscale.io.array_source import ArraySource, ColumnRoles
from nanscale.io.data import to_numpy
from nanscale.io.field import Field
from nanscale.io.labels import label_field
from nanscale.io.table import Table
from nanscale.kernels.pairs import pair_sums

__all__ = ["accuracy", "adjusted_rand_index", "centroid_index", "normalized_mutual_information"]


def accuracy(true_labels: Any, labels: Any, *, sample_weight: Any = None) -> float:
    """The share of rows that agree under the best one-to-one matching of clusters to classes.

    Parameters
    ----------
    true_labels, labels : arrays, in memory or lazy
        A row labelled -1 or NaN on either side is left out.
    sample_weight : array of shape (n_rows,), optional
        Weights count as repeated rows.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> accuracy(["a", "a", "b", "b"], [1, 1, 1, 0])
    0.75
    """
    table = _contingency(true_labels, labels, sample_weight)
    return float(table[linear_sum_assignment(table, maximize=True)].sum() / table.sum())


def adjusted_rand_index(true_labels: Any, labels: Any, *, sample_weight: Any = None) -> float:
    """The adjusted Rand index (ARI): how many more pairs of rows agree than by chance.

    Parameters
    ----------
    true_labels, labels : arrays, in memory or lazy
        A row labelled -1 or NaN on either side is left out.
    sample_weight : array of shape (n_rows,), optional
        Weights count as repeated rows.

    Returns
    -------
    float
        1 for the same partition, and about 0 for unrelated ones.

    References
    ----------
    Hubert and Arabie (1985). Comparing partitions. Journal of Classification 2, 193-218.

    Examples
    --------
    >>> round(adjusted_rand_index([0, 0, 1, 1], [0, 0, 1, 2]), 2)
    0.57
    """
    table = _contingency(true_labels, labels, sample_weight, as_counts=True)
    if _is_same_partition(table):
        return 1.0
    both, first, second = (_pairs(counts) for counts in (table, table.sum(1), table.sum(0)))
    expected = first * second / _pairs(table.sum())
    return float((both - expected) / ((first + second) / 2 - expected))


def normalized_mutual_information(
    true_labels: Any, labels: Any, *, sample_weight: Any = None
) -> float:
    """The mutual information over the mean of the two entropies (NMI).

    Parameters
    ----------
    true_labels, labels : arrays, in memory or lazy
        A row labelled -1 or NaN on either side is left out.
    sample_weight : array of shape (n_rows,), optional
        Weights count as repeated rows.

    Returns
    -------
    float
        From 0 for unrelated partitions to 1 for the same.

    Examples
    --------
    >>> round(normalized_mutual_information([0, 0, 1, 1], [0, 0, 1, 2]), 2)
    0.8
    """
    table = _contingency(true_labels, labels, sample_weight)
    if _is_same_partition(table):
        return 1.0
    shares = table / table.sum()
    joint, first, second = (-xlogy(p, p).sum() for p in (shares, shares.sum(1), shares.sum(0)))
    return float(max(2 * (first + second - joint) / (first + second), 0.0))


def centroid_index(true_centers: Any, centers: Any) -> int:
    """How many true clusters have no centre, or centres no true cluster, whichever is more.

    Each centre of one set points to its nearest in the other, and those that nothing points to
    are counted.

    Parameters
    ----------
    true_centers, centers : arrays of shape (n_clusters, n_features)
        Their numbers of clusters may differ.

    Returns
    -------
    int
        0 means that every cluster was found.

    References
    ----------
    Fränti, Rezaei and Zhao (2014). Centroid index: Cluster level similarity measure. Pattern
    Recognition 47.

    Examples
    --------
    >>> centroid_index([[0], [10], [20]], [[-1], [1], [19]])
    1
    """
    first, second = (to_numpy(as_table(side)) for side in (true_centers, centers))
    if first.shape[1] != second.shape[1]:
        raise InputError(
            f"The centres have {first.shape[1]} and {second.shape[1]} features. Give both the same."
        )
    distances = pair_sums(first, second)
    return max(
        side.shape[1] - len(np.unique(side.argmin(axis=1))) for side in (distances, distances.T)
    )


@dataclass(frozen=True)
class _PairCounts:
    weights: Counter[tuple[float, float]]
    n_rows: int

    def __add__(self, other: "_PairCounts") -> "_PairCounts":
        return _PairCounts(self.weights + other.weights, self.n_rows + other.n_rows)


def _contingency(
    first: Any, second: Any, sample_weight: Any, as_counts: bool = False
) -> np.ndarray:
    if set(getattr(first, "dims", "a")) == set(getattr(second, "dims", "b")):
        second = second.transpose(*first.dims)
    sides = [label_field(first), label_field(second)]
    if sides[0].shape != sides[1].shape:
        sides = [
            Field.of(side.array.reshape(-1) if len(side.shape) > 1 else side.array)
            for side in sides
        ]
    if sides[0].shape != sides[1].shape:
        raise InputError(
            f"The labels have the shapes {sides[0].shape} and {sides[1].shape}. Make them agree."
        )
    names = ("true_labels", "labels")
    table = Table(ArraySource(sides, len(sides[0].shape), ColumnRoles(names)), names).weighted(
        sample_weight
    )
    run = Run()
    with run.passes(table.source, "counting labels", keep=False) as passes:
        counts = passes.reduce(_count)
    if not counts.weights:
        raise InputError(
            "No row has a label on both sides and a weight above zero. Check the labels."
        )
    cells = pd.Series(counts.weights).unstack(fill_value=0).to_numpy(np.float64)
    if as_counts and cells.sum() < counts.n_rows * (1 - 1e-9):
        run.notify(
            "The weights average below 1, so they were scaled to mean 1 to count pairs of rows."
        )
        return cells * (counts.n_rows / cells.sum())
    return cells


def _count(block: Block) -> _PairCounts:
    weights = block.weighted(np.all((block.values != -1) & ~np.isnan(block.values), axis=1) * 1.0)
    pairs = block.values[weights > 0]
    (rows, firsts), (columns, seconds) = pd.factorize(pairs[:, 0]), pd.factorize(pairs[:, 1])
    cell_of_row, cells = pd.factorize(rows * len(seconds) + columns)
    keys = [(firsts[cell // len(seconds)], seconds[cell % len(seconds)]) for cell in cells]
    sums = np.bincount(cell_of_row, weights[weights > 0])
    return _PairCounts(Counter(dict(zip(keys, sums.tolist(), strict=True))), len(pairs))


def _is_same_partition(table: np.ndarray) -> bool:
    return np.count_nonzero(table) == table.shape[0] == table.shape[1]


def _pairs(counts: Any) -> float:
    return float(np.sum(counts * (counts - 1)) / 2)
