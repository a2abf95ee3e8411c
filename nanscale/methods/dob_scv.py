"""DOB-SCV folds (Moreno-Torres et al., 2012): each fold resembles the whole data."""

import numpy as np

from nanscale import thresholds
from nanscale.kernels.pairs import pair_sums


def assign_folds(
    values: np.ndarray, n_folds: int, rng: np.random.Generator, classes: np.ndarray | None = None
) -> np.ndarray:
    """Return the fold of each row of `values`, shape (n_rows,), stratified by `classes` if given.

    Rows are dealt out in turn across all classes, so the folds' sizes differ by at most 1.
    """
    classes = np.zeros(len(values), int) if classes is None else classes
    order = []
    for label in np.unique(classes):
        members = rng.permutation(np.flatnonzero(classes == label))
        for group in np.array_split(members, -(-len(members) // thresholds.DOB_SCV_MAX_GROUP_ROWS)):
            order.append(group[_by_neighbourhood(values[group], n_folds)])
    folds = np.empty(len(values), int)
    folds[np.concatenate(order)] = np.arange(len(values)) % n_folds
    return folds


def _by_neighbourhood(shuffled: np.ndarray, size: int) -> np.ndarray:
    """Order the rows in runs of `size`: the first remaining row and its nearest neighbours."""
    is_observed = (~np.isnan(shuffled)).astype(np.float32)
    left, order = np.arange(len(shuffled)), []
    while len(left) > size:
        sums = pair_sums(shuffled[left], shuffled[left[:1]])[:, 0]
        n_shared = is_observed[left] @ is_observed[left[0]]
        distances = sums / np.maximum(n_shared, 1)
        if n_shared.any():
            distances[n_shared == 0] = distances[n_shared > 0].mean()
        distances[0] = -1
        nearest = np.argpartition(distances, size - 1)[:size]
        nearest = nearest[np.argsort(distances[nearest], kind="stable")]
        order.append(left[nearest])
        left = np.delete(left, nearest)
    return np.concatenate([*order, left])
