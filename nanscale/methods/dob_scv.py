"""DOB-SCV folds (Moreno-Torres et al., 2012): each fold resembles the whole data."""

import numpy as np

from nanscale import thresholds
from nanscale.kernels.pairs import pair_sums


def assign_folds(
    values: np.ndarray, n_folds: int, rng: np.random.Generator, classes: np.ndarray | None = None
) -> np.ndarray:
    """Each row's fold. Dealing goes on from class to class, so sizes differ by 1 at most."""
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
    """An order of the rows: the first one left and its nearest, `size` in all, and so on."""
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
