"""Divide points in two by 2-means, across gaps."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale import thresholds

_POWER_ITERATIONS = 8
_TINY = 1e-300


@dataclass(frozen=True)
class Split:
    """Two points. A row goes to the nearer one, as measured on the axes that it observes."""

    points: np.ndarray  # Shape (2, n_axes). The first takes more rows, and those that tie.
    variance: float  # Of the rows around their own point, along the line between the two.

    def log_odds(self, points: np.ndarray) -> np.ndarray:
        """Return the log odds of the second side, as for two Gaussians, shape (n_rows,).

        Each row is summed by itself, without BLAS, so its side does not depend on its block.
        """
        terms = np.subtract(points, self.points.mean(axis=0), order="C")
        terms *= self.points[1] - self.points[0]
        np.copyto(terms, 0.0, where=np.isnan(terms))
        return terms.sum(axis=1) / self.variance


def fit_split(points: np.ndarray, weights: np.ndarray, start: Split | None = None) -> Split | None:
    """Fit 2-means to points of shape (n_rows, n_axes). Return None if they cannot be divided.

    Without a `start`, it begins with the best cut across their first principal axis.
    """
    if len(points) < 2:
        return None
    is_seen = 1.0 * ~np.isnan(points)
    filled = np.where(is_seen, points, 0.0)
    counts = weights @ is_seen
    mean = weights @ filled / np.maximum(counts, _TINY)
    centered = (filled - mean) * is_seen
    is_second = start.log_odds(points) > 0 if start else _across_main_axis(centered, weights)
    for _ in range(thresholds.SPLIT_MAX_ITER):
        sides = np.array([~is_second, is_second]) * weights
        centers = sides @ centered / np.maximum(sides @ is_seen, _TINY)
        if sides[1].sum() > sides[0].sum():
            centers, is_second = centers[::-1], ~is_second
        step, before = centers[1] - centers[0], is_second
        is_second = centered @ step > is_seen @ (centers.mean(axis=0) * step)
        if np.array_equal(before, is_second):
            break
    if is_second.all() or not is_second.any() or step @ step < thresholds.SPLIT_MIN_DISTANCE**2:
        return None
    own_center = np.take_along_axis(is_seen @ (centers * step).T, 1 * is_second[:, None], axis=1)
    residuals = centered @ step - own_center[:, 0]
    variance = weights @ residuals**2 / (weights @ is_seen @ step**2)
    return Split(centers + mean, max(variance, thresholds.SPLIT_MIN_VARIANCE * (step @ step)))


def with_sides_of(split: Split, points: np.ndarray, weights: np.ndarray, least: float) -> Split:
    """Slide the two points along their line, as little as gives each side the weight `least`.

    If ties or too little weight rule that out, the split is returned as it is.
    """
    odds, step = split.log_odds(points), split.points[1] - split.points[0]
    if min(weights @ (odds > 0), weights @ (odds <= 0)) >= least:
        return split
    reach = ~np.isnan(points) @ step**2
    moves = reach > 0  # The other rows tie wherever the points are.
    places, at = np.unique(odds[moves] * split.variance / reach[moves], return_inverse=True)
    beyond = weights[moves].sum() - np.cumsum(np.bincount(at, weights[moves]))[:-1]
    is_fair = np.minimum(beyond, weights.sum() - beyond) >= least
    shifts = ((places[:-1] + places[1:]) / 2)[is_fair & (np.diff(places) > 1e-9)]
    if not len(shifts):
        return split
    return replace(split, points=split.points + shifts[np.abs(shifts).argmin()] * step)


def _across_main_axis(centered: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each row's side of the cut that leaves least variance along the principal axis."""
    scores = centered @ centered[np.argmax(weights * np.einsum("ij,ij->i", centered, centered))]
    for _ in range(_POWER_ITERATIONS):
        axis = (weights * scores) @ centered
        scores = centered @ (axis / max(np.abs(axis).max(), _TINY))
    order = np.argsort(scores, kind="stable")
    below, sums = np.cumsum(weights[order]), np.cumsum((weights * scores)[order])
    gains = sums[:-1] ** 2 / np.maximum(below[:-1] * (below[-1] - below[:-1]), _TINY)
    return scores > scores[order[gains.argmax()]]
