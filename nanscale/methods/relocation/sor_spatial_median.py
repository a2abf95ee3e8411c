"""K-spatialmedians: Weiszfeld's step from partial sums, with successive over-relaxation (SOR)."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.programs import Program
from nanscale.io.profile import ratio
from nanscale.kernels.distances import EUCLIDEAN, Distance
from nanscale.methods.relocation.prototype import Prototype, Step, is_rounding
from nanscale.methods.relocation.tally import LabelsOf, Tally


@dataclass(frozen=True)
class SpatialMedian(Prototype):
    """The prototype that minimises the weighted sum of Euclidean distances, Σ w d.

    It takes up to `sor_steps` steps between two assignments. `omega` is the over-relaxation factor,
    or None to adapt it to the number of features.
    """

    distance: Distance = EUCLIDEAN
    omega: float | None = None
    sor_steps: int = 1
    smoothing: float = thresholds.SOR_SMOOTHING
    plural: ClassVar[str] = "spatial medians"
    default_tol: ClassVar[float] = 1e-6

    def step(self, last: Step, tally: Tally, tol: float) -> Program[Step]:
        moves, spread = self._moves(tally, last.smoothing), tally.spread
        # The slope times the step: what each unit of weight gains. Unlike the step alone, it
        # stays large for a centre that is held back by a row under it. Such a centre breaks free
        # in growing steps, so a gain that grows is no convergence either.
        gain = float(np.sum(ratio(np.sum(tally.pull * moves, axis=1), tally.weight)))
        stays = is_rounding(moves, last.centers, np.full(len(moves), spread))
        if spread == 0 or (last.smoothing > 0 and (stays or gain <= min(tol * spread, last.gain))):
            return replace(last, is_settled=True)

        centers, smoothing = last.centers + moves, max((self.smoothing * spread) ** 2, 1e-300)
        for _ in range(self.sor_steps - 1):
            inner = yield self.tally_labelled(self.labels(last.centers), centers, smoothing)
            moves = self._moves(inner, smoothing)
            centers = centers + moves
            if np.median(np.abs(moves).max(axis=1)) <= thresholds.SOR_NESTED_TOL * spread:
                break
        return Step(centers, smoothing=smoothing, gain=gain)

    def locate(self, labels_of: LabelsOf, n_groups: int, origin: np.ndarray) -> Program[np.ndarray]:
        centers = yield from super().locate(labels_of, n_groups, origin)
        for _ in range(thresholds.SOR_STEPS_FOR_FIXED_GROUPS):
            centers = centers + self._moves((yield self.tally_labelled(labels_of, centers)), 0.0)
        return centers

    def roughly(self) -> Self:
        return replace(self, sor_steps=1)

    def _moves(self, tally: Tally, smoothing: float) -> np.ndarray:
        """Return each centre's over-relaxed Weiszfeld step, shape (n_clusters, n_features)."""
        slope = np.linalg.norm(tally.pull, axis=1)
        lengths = np.full(len(slope), self.omega)
        if self.omega is None:
            # Over-relaxation pays in few dimensions, and only where the rows pull against each
            # other. Where they all pull one way, the plain step lands on them.
            n_features = tally.pull.shape[1]
            extra = min(thresholds.SOR_MAX_OMEGA - 1, 1 / max(n_features - 1, 1))
            lengths = 1 + extra * np.maximum(1 - ratio(slope, tally.weight), 0)
        if smoothing == 0:
            # No spread is known yet, so rows under a centre were left out of the sums. They
            # hold it back by their weight (Vardi and Zhang).
            lengths = lengths * np.maximum(1 - ratio(tally.weight_on_center, slope), 0)
        return lengths[:, None] * ratio(tally.pull, tally.mass)
