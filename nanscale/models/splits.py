"""Divide points in two by a flat border, across gaps: by 2-means, and then as two Gaussians."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from nanscale import thresholds
from nanscale.kernels.columns import project
from nanscale.kernels.lloyd import FewRows, move_to_means, nearest

_POWER_ITERATIONS = 8
_TINY, _ROUNDING = 1e-300, 1e-9
_TIE = 1e-12  # A row this near to a border, as a share of the line between the points, lies on it.


@dataclass(frozen=True)
class Split:
    """Two points. A row goes to the nearer one, as measured on the axes that it observes."""

    points: np.ndarray  # Shape (2, n_axes). The first takes more rows, and those that tie.
    variance: float  # Of the rows around their own point, along the line between the two.

    def log_odds(self, points: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the log odds of the second side, as for two Gaussians, for all or some `rows`.

        Each row is summed by itself, without BLAS, so its side does not depend on its block.
        """
        (first, second), rows = self.points, np.arange(len(points)) if rows is None else rows
        step = second - first
        along = project(points, rows, (first + second) / 2, step)
        along[np.abs(along) < _TIE * (step @ step)] = 0  # Rounding is not to break a tie.
        return along / self.variance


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

    def means_of_sides() -> np.ndarray:
        sides = np.array([~is_second, is_second]) * weights
        return sides @ centered / np.maximum(sides @ is_seen, _TINY)

    n_steps = thresholds.SPLIT_MAX_ITER
    if not rule.least:  # No border has to be moved, so a kernel takes all but the first and last.
        rows = FewRows.of(points - mean, weights / weights.mean())
        moved = move_to_means(rows, means_of_sides(), n_steps - 2, 0.0)
        is_second, n_steps = nearest(rows, moved).labels == 1, 1
    for _ in range(n_steps):
        centers = means_of_sides()
        if weights @ is_second > weights @ ~is_second:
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


def turned(split: Split, points: np.ndarray, weights: np.ndarray) -> Split:
    """Turn a split's border to where two Gaussians of one covariance would have it.

    2-means cuts across the longest axis, which among correlated columns often runs along both
    groups. Here EM starts from its sides, with each gap at the mean.
    """
    n_rows, n_axes = points.shape
    if n_rows < thresholds.TURN_MIN_ROWS or n_axes > thresholds.TURN_MAX_AXES:
        return split
    is_seen, shares = ~np.isnan(points), weights / weights.sum()
    mean = shares @ np.where(is_seen, points, 0.0) / np.maximum(shares @ is_seen, _TINY)
    centered, of_second = np.where(is_seen, points - mean, 0.0), 1.0 * (split.log_odds(points) > 0)
    if (sides := _Sides.of(centered, shares, of_second)) is None:
        return split

    # The covariance within the sides is the total less a term of rank one, so one inverse serves
    # all steps (Sherman and Morrison). It shrinks towards its diagonal, the more on few rows.
    total = (centered.T * shares) @ centered
    within = np.maximum(np.diag(total) - sides.balance * sides.step**2, 0)
    floor = thresholds.TURN_MIN_VARIANCE * within.mean() + thresholds.SPLIT_MIN_DISTANCE**2
    kept = (1 - thresholds.TURN_SHRINKAGE) * n_rows / (n_rows + n_axes)
    inverse = np.linalg.inv(kept * total + np.diag((1 - kept) * (within + floor)))
    for _ in range(thresholds.TURN_MAX_ITER):
        normal = inverse @ sides.step
        normal /= max(1 - kept * sides.balance * (sides.step @ normal), _ROUNDING)
        border = (0.5 - sides.share) * (sides.step @ normal) + np.log(1 / sides.share - 1)
        odds = centered @ normal - border
        before, of_second = of_second, expit(odds)
        if (sides := _Sides.of(centered, shares, of_second)) is None:
            return split
        if shares @ np.abs(of_second - before) < thresholds.TURN_MIN_CHANGE:
            break

    if (sides := _Sides.of(centered, shares, 1.0 * (odds > 0))) is None:
        return split
    unit = normal / (size := np.linalg.norm(normal))
    length, middle = sides.step @ unit, mean + unit * border / size
    variance = unit @ total @ unit - sides.balance * length**2
    ends = middle + np.outer([-0.5, 0.5] if sides.share <= 0.5 else [0.5, -0.5], length * unit)
    return Split(ends, max(variance, thresholds.SPLIT_MIN_VARIANCE * length**2))


class _Sides(NamedTuple):
    share: float  # Of the second side.
    step: np.ndarray  # From the first side's mean to the second's, shape (n_axes,).

    @classmethod
    def of(cls, centered: np.ndarray, shares: np.ndarray, of_second: np.ndarray) -> "_Sides | None":
        """Measure the sides, given each row's probability of the second. None if one is empty."""
        second = shares * of_second
        if not _ROUNDING < (share := float(second.sum())) < 1 - _ROUNDING:
            return None
        return cls(share, second @ centered / (share * (1 - share)))

    @property
    def balance(self) -> float:
        """The variance between the sides, for a step of length 1."""
        return self.share * (1 - self.share)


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
