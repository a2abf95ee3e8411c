"""K-means: the weighted mean of each feature's observed entries."""

from dataclasses import dataclass

import numpy as np

from nanscale.data.profile import ratio
from nanscale.engines.programs import Program
from nanscale.relocation.prototype import Prototype, Step, is_rounding
from nanscale.relocation.tally import Tally

# `tol` is a share of the data's variance, as in scikit-learn. One distant cluster can inflate that
# without limit, so it is capped at this many times the variance within clusters.
_MOST_VARIANCE = 100


@dataclass(frozen=True)
class Mean(Prototype):
    """Lowers Σ w d²."""

    def step(self, last: Step, tally: Tally, tol: float) -> Program[Step]:
        yield from ()
        moves = ratio(tally.pull, tally.mass)
        if is_rounding(moves, last.centers, np.sqrt(ratio(tally.error, tally.weight))):
            return Step(last.centers, is_settled=True)
        centers = last.centers + moves
        return Step(centers, is_settled=np.sum(moves**2) <= tol * _variance(centers, moves, tally))


def _variance(means: np.ndarray, moves: np.ndarray, tally: Tally) -> float:
    within = max(tally.objective - np.sum(tally.mass * moves**2), 0.0)
    offsets = means - means[tally.weight.argmax()]
    offsets -= ratio(np.sum(tally.mass * offsets, axis=0), tally.mass.sum(axis=0))
    between = np.sum(tally.mass * offsets**2)
    return float(min(within + between, _MOST_VARIANCE * within) / tally.mass.sum())
