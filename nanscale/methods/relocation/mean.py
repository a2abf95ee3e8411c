"""K-means: each centre is the weighted mean of its cluster's observed values."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.programs import Program
from nanscale.io.profile import ratio
from nanscale.kernels.distances import SQUARED_EUCLIDEAN, Distance
from nanscale.kernels.sums import ERROR
from nanscale.methods.relocation.missing_values import ObservedGaps
from nanscale.methods.relocation.prototype import Momentum, Prototype, Step, is_rounding
from nanscale.methods.relocation.tally import Tally, UpdatedTally


@dataclass(frozen=True)
class Mean(Prototype):
    """The prototype that minimises the weighted sum of squared distances, Σ w d²."""

    distance: Distance = SQUARED_EUCLIDEAN
    extrapolates: bool = True
    plural: ClassVar[str] = "means"

    def step(self, last: Step, tally: Tally, tol: float) -> Program[Step]:
        yield from ()
        moves = ratio(tally.pull, tally.mass)
        gain, before = float(np.sum(moves * tally.pull)), last.momentum
        objective = tally.objective - gain
        if before is not None and before.n_steps and objective > before.objective:
            return Step(before.means, momentum=replace(before, n_steps=0))  # It overshot.
        if is_rounding(moves, last.centers, np.sqrt(ratio(tally.error, tally.weight))):
            return Step(last.centers, is_settled=True)

        means, length = last.centers + moves, np.sum(moves**2)
        variance = _variance(means, moves, tally) if tol or before is None else 0.0
        if length <= tol * variance:
            return Step(means, is_settled=True)
        if before is not None:
            return _beyond(means, objective, tally.pull, before)
        # Up to the default `tol`, and on complete rows throughout, the steps are Lloyd's.
        creeps = (
            self.extrapolates and length <= self.default_tol * variance and self._has_gaps(tally)
        )
        return Step(means, momentum=Momentum(means, objective, 0) if creeps else None)

    def roughly(self) -> Self:
        return replace(self, extrapolates=False)

    def _has_gaps(self, tally: Tally) -> bool:
        """Return whether the rows have gaps that momentum can help with.

        Under expected distances it cannot, since a step to the means need not lower the objective.
        """
        return self.gaussian is None and not np.allclose(tally.mass, tally.weight[:, None], 1e-9, 0)

    def next_tally(self, before: np.ndarray, tally: Tally, step: Step) -> Program[Tally]:
        """Return the tally after `step`. Late in a fit, only reassigned rows are summed."""
        moves, gaps = step.centers - before, self.gaps
        gains = np.sum(moves * (2 * tally.pull - tally.mass * moves), axis=1)
        late_gain = thresholds.KMEANS_INCREMENTAL_GAIN
        if tally.mass.sum() >= thresholds.KMEANS_LARGE_CELLS:
            late_gain = thresholds.KMEANS_INCREMENTAL_GAIN_IF_LARGE
        gain = gains.sum() if step.momentum is None else abs(gains.sum())
        is_late = 0 <= gain < late_gain * tally.objective and tally.weight.all()
        if (
            is_late
            and not (step.is_settled or self.distance.is_partial)
            and isinstance(gaps, ObservedGaps)
        ):
            changes = yield partial(gaps.tally_changes, before, step.centers)
            pull, mass = tally.pull - tally.mass * moves + changes.pull, tally.mass + changes.mass
            scalars = tally.scalars + changes.scalars
            scalars[:, ERROR] = np.maximum(scalars[:, ERROR] - gains, 0)
            if np.all(mass >= thresholds.KMEANS_INCREMENTAL_MIN_SHARE_LEFT * tally.mass):
                return UpdatedTally(pull, mass, scalars, 0)
        return (yield self.tally(step.centers))


def _beyond(means: np.ndarray, objective: float, pull: np.ndarray, before: Momentum) -> Step:
    """Step beyond the means by Nesterov's momentum, with O'Donoghue and Candès's restarts.

    Once no label changes the means stay, so the fit still ends on them.
    """
    drift = means - before.means
    n_steps = before.n_steps + 1 if np.sum(pull * drift) > 0 else 0
    share = min(n_steps / (n_steps + 2), thresholds.KMEANS_MAX_MOMENTUM)
    return Step(means + share * drift, momentum=Momentum(means, objective, n_steps))


def _variance(means: np.ndarray, moves: np.ndarray, tally: Tally) -> float:
    """Return the scale of `tol`: a feature's mean variance, capped against distant clusters."""
    within = max(tally.objective - np.sum(tally.mass * moves**2), 0.0)
    offsets = means - means[tally.weight.argmax()]
    offsets -= ratio(np.sum(tally.mass * offsets, axis=0), tally.mass.sum(axis=0))
    between = np.sum(tally.mass * offsets**2)
    return float(
        min(within + between, thresholds.KMEANS_MAX_VARIANCE_RATIO * within) / tally.mass.sum()
    )
