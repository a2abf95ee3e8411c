"""Whether random halves of the rows, each clustered afresh, give the clusters of the whole."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from nanscale.engines.blocks import Block
from nanscale.methods.k_sweep import KSweep
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.relocation.sor_spatial_median import SpatialMedian
from nanscale.methods.sampling.sample import draw_halves
from nanscale.models.groups import Groups
from nanscale.models.mixture.fitting import Explorer

_PAIRS_OF_HALVES = 2


def agreement(rows: Block, labels: np.ndarray, others: Iterable[np.ndarray]) -> float:
    """The mean adjusted Rand index of `labels` with each of the `others`."""
    indices = []
    for table in (_crossed(rows, labels, other) for other in others):
        both, first, second = (np.sum(each**2) for each in (table, table.sum(1), table.sum(0)))
        by_chance = first * second / table.sum() ** 2
        indices.append((both - by_chance) / max((first + second) / 2 - by_chance, 1e-300))
    return float(np.mean(indices))


def cluster_stability(groups: Groups, explorer: Explorer) -> np.ndarray:
    """The mean Jaccard index of each cluster with its match in a half's clusters (Hennig 2007)."""
    rows, k = explorer.rows, len(groups)
    labels, indices = groups.labels_of_prepared(rows), []
    for other in _clustered_afresh(groups, explorer):
        table = _crossed(rows, labels, other, k)
        unions = table.sum(axis=1, keepdims=True) + table.sum(axis=0) - table
        jaccard = table / np.maximum(unions, 1e-300)
        indices.append(jaccard[linear_sum_assignment(jaccard, maximize=True)])
    return np.mean(indices, axis=0)


def _clustered_afresh(groups: Groups, explorer: Explorer) -> Iterator[np.ndarray]:
    """The labels of all the explorer's rows, by the method of the `groups` on each half."""
    rows, k = explorer.rows, len(groups)
    prototype = Mean() if groups.centers is None else groups.centers.prototype
    whole = explorer.partitions
    if groups.embedding is not explorer.embedding:
        prototype = SpatialMedian() if groups.centers is None else prototype
        whole = KSweep(groups.embedding.view(rows), prototype, explorer.rng)
    for half in draw_halves(len(rows), _PAIRS_OF_HALVES, explorer.rng):
        centers = whole.among(half).best(k)
        labels = whole.labels(centers)
        if groups.centers is None:
            some = explorer.among(half)
            start = some.around(groups.embedding.numbers_of(centers), labels[half])
            labels = some.best_from(start, [groups.shape]).components.labels(rows)
        yield labels


def _crossed(rows: Block, labels: np.ndarray, other: np.ndarray, k: int = 0) -> np.ndarray:
    k = max(k, labels.max() + 1, other.max() + 1)
    return np.bincount(labels * np.int64(k) + other, rows.weights, k * k).reshape(k, k) * 1.0
