"""Lloyd's algorithm on few rows, with all its steps in one call.

On a small sample a step takes microseconds, and calling it from Python would take far longer.
"""

from typing import NamedTuple

import numpy as np

from nanscale.kernels.compile import kernel


class FewRows(NamedTuple):
    """Rows laid out by feature, so that each lane of a vector takes a row."""

    values: np.ndarray  # Shape (n_features, n_rows), with 0 in the gaps.
    is_observed: np.ndarray  # Likewise: 1, or 0 in the gaps.
    weights: np.ndarray  # Shape (n_rows,).

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray | None) -> "FewRows":
        """Lay out `values`, shape (n_rows, n_features)."""
        is_observed = ~np.isnan(values.T)
        weights = np.ones(len(values)) if weights is None else weights
        arrays = np.where(is_observed, values.T, 0), is_observed, weights
        return cls(*(np.array(array, np.float64, order="C") for array in arrays))


def move_to_means(rows: FewRows, centers: np.ndarray, max_iter: int, min_gain: float) -> np.ndarray:
    """Return the centres after at most `max_iter` steps, shape (n_clusters, n_features).

    It stops when a step lowers the objective by no more than the share `min_gain`. A centre stays
    where it is on any feature that none of its rows observes.
    """
    moved, labels = np.array(centers, np.float64, order="C"), np.zeros(len(rows.weights), np.intp)
    work = np.empty((2, len(labels))), np.empty((2, len(moved))), labels
    _iterate(*rows, moved, max_iter, min_gain, *work)
    return moved


@kernel
def _iterate(
    values: np.ndarray,
    is_observed: np.ndarray,
    weights: np.ndarray,
    centers: np.ndarray,
    max_iter: int,
    min_gain: float,
    by_row: np.ndarray,
    by_cluster: np.ndarray,
    labels: np.ndarray,
) -> None:
    (n_features, n_rows), before = values.shape, 0.0
    squares, least, pull, mass = by_row[0], by_row[1], by_cluster[0], by_cluster[1]
    for step in range(max_iter):
        for cluster in range(len(centers)):
            for row in range(n_rows):
                squares[row] = 0.0
            for feature in range(n_features):
                column, mask = values[feature], is_observed[feature]
                center = centers[cluster, feature]
                for row in range(n_rows):
                    offset = column[row] - center * mask[row]
                    squares[row] += offset * offset
            for row in range(n_rows):
                is_nearer = (cluster == 0) | (squares[row] < least[row])
                labels[row] = cluster if is_nearer else labels[row]
                least[row] = squares[row] if is_nearer else least[row]
        objective = 0.0
        for row in range(n_rows):
            objective += weights[row] * least[row]
        if step > 0 and before - objective <= min_gain * before:
            return
        before = objective
        for feature in range(n_features):
            for cluster in range(len(centers)):
                pull[cluster] = mass[cluster] = 0.0
            for row in range(n_rows):
                weight, own = weights[row] * is_observed[feature, row], labels[row]
                pull[own] += weight * (values[feature, row] - centers[own, feature])
                mass[own] += weight
            for cluster in range(len(centers)):
                if mass[cluster] > 0:
                    centers[cluster, feature] += pull[cluster] / mass[cluster]
