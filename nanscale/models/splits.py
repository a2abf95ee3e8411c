"""Divide points in two by 2-means, across gaps."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale import thresholds

_POWER_ITERATIONS = 8
_TINY, _ROUNDING = 1e-300, 1e-9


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


@dataclass(frozen=True)
class SizeRule:
    """The least weight of each side of a split."""

    least: float = 0.0
    # Whether the sides must also have room for as many parts of that weight as the whole has.
    is_tight: bool = False
    waste: float = 0.0  # The weight that each border may cost, since no row can be divided.

    def n_parts(self, weight: np.ndarray | float) -> np.ndarray:
        """Return how many parts of the least weight surely fit into a `weight`."""
        return np.floor_divide(weight + self.waste, self.least + self.waste)

    def allows(self, side: np.ndarray, total: float) -> np.ndarray:
        """Tell for each weight of one `side` whether a split of `total` may have it."""
        first, second = self.n_parts(side), self.n_parts(total - side)
        n_parts = self.n_parts(total) if self.is_tight else 2
        return (first > 0) & (second > 0) & (first + second >= n_parts)


def fit_split(
    points: np.ndarray, weights: np.ndarray, rule: SizeRule, start: Split | None = None
) -> Split | None:
    """Fit 2-means to two or more points, shape (n_rows, n_axes). Return None if they are alike.

    Without a `start`, it begins with the best cut across their first principal axis. At each step
    the border moves, if it can, until the `rule` allows the sides.
    """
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
        odds, reach = centered @ step - is_seen @ (centers.mean(axis=0) * step), is_seen @ step**2
        shift = _least_shift(odds, reach, weights, rule)
        is_second = odds > shift * reach
        if np.array_equal(before, is_second):
            break
    if is_second.all() or not is_second.any() or step @ step < thresholds.SPLIT_MIN_DISTANCE**2:
        return None
    own_center = np.take_along_axis(is_seen @ (centers * step).T, 1 * is_second[:, None], axis=1)
    residuals = centered @ step - own_center[:, 0]
    variance = weights @ residuals**2 / (weights @ reach)
    variance = max(variance, thresholds.SPLIT_MIN_VARIANCE * (step @ step))
    return Split(centers + mean + shift * step, variance)


def with_sides_of(split: Split, points: np.ndarray, weights: np.ndarray, rule: SizeRule) -> Split:
    """Slide the two points along their line, as little as the `rule` asks for."""
    odds, step = split.log_odds(points) * split.variance, split.points[1] - split.points[0]
    shift = _least_shift(odds, ~np.isnan(points) @ step**2, weights, rule)
    return replace(split, points=split.points + shift * step)


def _least_shift(odds: np.ndarray, reach: np.ndarray, weights: np.ndarray, rule: SizeRule) -> float:
    """Return the smallest t for which the rule allows the side `odds > t * reach`.

    It is 0 if ties or too little weight rule that out.
    """
    if not rule.least or rule.allows(weights @ (odds > 0), weights.sum()):
        return 0.0
    moves = reach > 0  # The other rows tie wherever the border is.
    places, at = np.unique(odds[moves] / reach[moves], return_inverse=True)
    beyond = weights[moves].sum() - np.cumsum(np.bincount(at, weights[moves]))[:-1]
    is_fair = rule.allows(beyond, weights.sum())
    shifts = ((places[:-1] + places[1:]) / 2)[is_fair & (np.diff(places) > _ROUNDING)]
    if len(shifts):
        return float(shifts[np.abs(shifts).argmin()])
    return _least_shift(odds, reach, weights, SizeRule(rule.least)) if rule.is_tight else 0.0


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
