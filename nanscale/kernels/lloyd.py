"""Lloyd's algorithm on few rows, with all its steps in one call.

On a small sample a step takes microseconds. Calling it from Python would take far longer, and
would hold the interpreter's lock against the other threads.
"""

from typing import NamedTuple

import numpy as np

from nanscale.kernels.compile import kernel, routine
from nanscale.kernels.rows import STRIP, pad_features, padded_width, row_distance
from nanscale.kernels.vectors import fma, load, splat, store, where_observed

_NO_MASS = 1e-9  # In rows. Rounding leaves less than this of the rows that have been taken out.


class FewRows(NamedTuple):
    """Rows as the kernels here take them."""

    values: np.ndarray  # Float64, and padded with gaps to whole strips.
    weights: np.ndarray  # Shape (n_rows,).

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray | None) -> "FewRows":
        """Lay out `values`, shape (n_rows, n_features)."""
        padded = np.full((len(values), padded_width(values.shape[1])), np.nan)
        padded[:, : values.shape[1]] = values
        return cls(padded, np.ones(len(values)) if weights is None else np.array(weights, float))


class Nearest(NamedTuple):
    """Each row's nearest centre. All arrays have the shape (n_rows,)."""

    labels: np.ndarray
    losses: np.ndarray  # The squared distance from it,
    next_losses: np.ndarray  # and from the next nearest.


class _Work(NamedTuple):
    labels: np.ndarray  # By row,
    margins: np.ndarray  # like a lower bound on the distance by which its centre beats the next.
    sums: np.ndarray  # By cluster and feature,
    masses: np.ndarray  # like the weight that observes it.
    moves: np.ndarray  # By cluster: the length of its centre's last step.

    @classmethod
    def of(cls, rows: FewRows, n_clusters: int) -> "_Work":
        n_rows, width = rows.values.shape
        sums, masses = np.empty((2, n_clusters, width))
        return cls(np.empty(n_rows, np.intp), np.empty(n_rows), sums, masses, np.empty(n_clusters))


def nearest(rows: FewRows, centers: np.ndarray) -> Nearest:
    """Measure the rows against centres of shape (n_clusters, n_features), where they observe."""
    found = Nearest(np.empty(len(rows.weights), np.intp), *np.empty((2, len(rows.weights))))
    _measure(rows.values, pad_features(centers), *found)
    return found


def move_to_means(rows: FewRows, centers: np.ndarray, max_iter: int, min_gain: float) -> np.ndarray:
    """Return the centres after at most `max_iter` steps, shape (n_clusters, n_features).

    It stops when a move lowers the objective by no more than the share `min_gain`. A centre stays
    where it is on any feature that none of its rows observes.
    """
    moved, work = pad_features(centers), _Work.of(rows, len(centers))
    _iterate(*rows, np.arange(len(rows.weights)), moved, max_iter, min_gain, *work)
    return moved[:, : centers.shape[1]].copy()


def split_each(
    rows: FewRows, centers: np.ndarray, draws: np.ndarray, nudge: float, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Split each cluster in two, among its own rows. Return the pairs, and the objective's falls.

    The pairs have the shape (n_clusters, 2, n_features). Each of the uniform `draws`, shape
    (n_clusters, n_candidates), picks a row by its share of the cluster's error, and the best is
    the second centre. The pair is also tried from the middle, a `nudge` of that way apart.
    """
    labels, losses, _ = nearest(rows, centers)
    order = np.argsort(labels.astype(np.min_scalar_type(len(centers))), kind="stable")
    ends = np.cumsum(np.bincount(labels + 1, minlength=len(centers) + 1))
    errors = np.append(0, np.cumsum((rows.weights * losses)[order]))
    totals = np.diff(errors[ends])
    drawn = np.searchsorted(errors, errors[ends[:-1], None] + draws * totals[:, None], "right") - 1
    candidates = order[np.minimum(drawn, ends[1:, None] - 1)]
    pairs, gains = np.repeat(pad_features(centers)[:, None], 2, axis=1), np.zeros(len(centers))
    trials, work = np.empty((3, *pairs.shape[1:])), _Work.of(rows, 2)
    _split_each(*rows, order, ends, candidates, totals, nudge, n_steps, trials, pairs, gains, *work)
    return pairs[:, :, : centers.shape[1]], gains


@kernel
def _measure(
    values: np.ndarray,
    centers: np.ndarray,
    labels: np.ndarray,
    losses: np.ndarray,
    next_losses: np.ndarray,
) -> None:
    for row in range(len(values)):
        labels[row], losses[row], next_losses[row] = _nearest_two(values, row, centers)


@kernel
def _iterate(
    values: np.ndarray,
    weights: np.ndarray,
    members: np.ndarray,
    centers: np.ndarray,
    max_iter: int,
    min_gain: float,
    labels: np.ndarray,
    margins: np.ndarray,
    sums: np.ndarray,
    masses: np.ndarray,
    moves: np.ndarray,
) -> None:
    """Move the centres among the rows `members`. Only those without a margin are measured again."""
    objective, longest = 0.0, 0.0
    for cluster in range(len(centers)):
        for feature in range(values.shape[1]):
            sums[cluster, feature] = masses[cluster, feature] = 0.0
    for step in range(max_iter):
        for row in members:
            if step:
                margins[row] -= moves[labels[row]] + longest
                if margins[row] > 0:
                    continue
            label, loss, next_loss = _nearest_two(values, row, centers)
            margins[row] = np.sqrt(next_loss) - np.sqrt(loss)
            if not step:
                objective += weights[row] * loss
            elif label == labels[row]:
                continue
            else:
                _add_row(values, row, -weights[row], labels[row], sums, masses)
            _add_row(values, row, weights[row], label, sums, masses)
            labels[row] = label
        gain, longest = _move(centers, sums, masses, moves)
        if gain <= min_gain * objective:
            return
        objective -= gain


@kernel
def _split_each(
    values: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    candidates: np.ndarray,
    totals: np.ndarray,
    nudge: float,
    n_steps: int,
    trials: np.ndarray,
    pairs: np.ndarray,
    gains: np.ndarray,
    labels: np.ndarray,
    margins: np.ndarray,
    sums: np.ndarray,
    masses: np.ndarray,
    moves: np.ndarray,
) -> None:
    for cluster in range(len(pairs)):
        members, pair, least = order[ends[cluster] : ends[cluster + 1]], pairs[cluster], np.inf
        for row in candidates[cluster]:
            for feature in range(values.shape[1]):
                center, value = pair[0, feature], values[row, feature]
                trials[0, 0, feature] = center
                trials[0, 1, feature] = center if np.isnan(value) else value
            error = _error(values, weights, members, trials[0])
            if error < least:
                least = error
                for feature in range(values.shape[1]):
                    center, second = trials[0, 0, feature], trials[0, 1, feature]
                    trials[1, 0, feature], trials[1, 1, feature] = center, second
                    trials[2, 0, feature] = center - nudge * (second - center)
                    trials[2, 1, feature] = center + nudge * (second - center)
        for way in range(1, 3):
            trial = trials[way]
            _iterate(
                values, weights, members, trial, n_steps, 0.0, labels, margins, sums, masses, moves
            )
            gain = totals[cluster] - _error(values, weights, members, trial)
            if gain > gains[cluster]:
                gains[cluster] = gain
                for feature in range(values.shape[1]):
                    pair[0, feature], pair[1, feature] = trial[0, feature], trial[1, feature]


@routine
def _nearest_two(values: np.ndarray, row: int, centers: np.ndarray) -> tuple[int, float, float]:
    label, least, next_least = 0, np.inf, np.inf
    for cluster in range(len(centers)):
        loss = row_distance(values, row, centers, cluster, False)
        label = cluster if loss < least else label
        least, next_least = min(loss, least), min(max(loss, least), next_least)
    return label, least, next_least


@routine
def _error(
    values: np.ndarray, weights: np.ndarray, members: np.ndarray, centers: np.ndarray
) -> float:
    error = 0.0
    for row in members:
        error += weights[row] * _nearest_two(values, row, centers)[1]
    return error


@routine
def _add_row(
    values: np.ndarray, row: int, weight: float, cluster: int, sums: np.ndarray, masses: np.ndarray
) -> None:
    width, weights = values.shape[1], splat(weight, STRIP)
    for feature in range(0, width, STRIP):
        cells, at = load(values, row * width + feature, STRIP), cluster * width + feature
        store(sums, at, fma(where_observed(cells, cells), weights, load(sums, at, STRIP)))
        store(masses, at, where_observed(cells, weights) + load(masses, at, STRIP))


@routine
def _move(
    centers: np.ndarray, sums: np.ndarray, masses: np.ndarray, moves: np.ndarray
) -> tuple[float, float]:
    """Move each centre to its mean. Return the fall of the objective, and the longest move."""
    gain, longest = 0.0, 0.0
    for cluster in range(len(centers)):
        square = 0.0
        for feature in range(centers.shape[1]):
            mass = masses[cluster, feature]
            if mass > _NO_MASS:
                step = sums[cluster, feature] / mass - centers[cluster, feature]
                centers[cluster, feature] += step
                square, gain = square + step * step, gain + mass * step * step
        moves[cluster] = np.sqrt(square)
        longest = max(longest, moves[cluster])
    return gain, longest
