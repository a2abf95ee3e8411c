"""K-medians: each centre is the exact weighted median of its cluster's observed values."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, within
from nanscale.io.profile import ratio
from nanscale.kernels.columns import partial_factors
from nanscale.kernels.distances import CITY_BLOCK, Distance
from nanscale.methods.exact_quantiles import quantiles
from nanscale.methods.relocation.prototype import Prototype, Step
from nanscale.methods.relocation.tally import LabelsOf, Tally

_VALUES_IN_REACH = 40  # A median moves from value to value, so a window should hold a few.


@dataclass(frozen=True)
class Median(Prototype):
    """The prototype that minimises the weighted sum of city-block distances, Σ w d₁.

    A step takes a few passes, or one if it is short or `is_rough` allows an approximation.
    """

    distance: Distance = CITY_BLOCK
    is_rough: bool = False
    plural: ClassVar[str] = "medians"
    needs_checksum: ClassVar[bool] = True

    def step(self, last: Step, tally: Tally, tol: float) -> Program[Step]:
        if tally.checksum == last.checksum and not self.is_rough:
            return replace(last, is_settled=True)
        medians = yield from self._medians(self.labels(last.centers), last, tally)
        if np.array_equal(medians, last.centers):
            return replace(last, is_settled=True)
        # Moves are measured against the median cluster's deviation, which outliers hardly raise.
        deviation = np.median(_deviations(tally)[tally.weight > 0])
        moves = np.abs(medians - last.centers)
        is_settled = bool(np.sum(moves**2) <= tol * deviation**2)
        return Step(medians, is_settled, checksum=tally.checksum, longest_moves=moves.max(axis=1))

    def locate(self, labels_of: LabelsOf, n_groups: int, origin: np.ndarray) -> Program[np.ndarray]:
        means = yield from super().locate(labels_of, n_groups, origin)
        tally = yield self.tally_labelled(labels_of, means)
        return (yield from self.roughly()._medians(labels_of, Step(means), tally))

    def roughly(self) -> Self:
        return replace(self, is_rough=True)

    def _medians(self, labels_of: LabelsOf, last: Step, tally: Tally) -> Program[np.ndarray]:
        """Return the clusters' medians, shape (n_clusters, n_features), sought near the centres."""
        centers, n_bins = last.centers, thresholds.KMEDIANS_ROUGH_BINS if self.is_rough else 256
        reach = _deviations(tally)[:, None] * (1.0 if self.is_rough else 0.25)
        if last.longest_moves is not None and not self.is_rough:
            # Steps shrink, and a narrow window is searched in one pass.
            expected = np.maximum(last.longest_moves, last.longest_moves.mean())
            few_values = _VALUES_IN_REACH * ratio(_deviations(tally), tally.weight)
            reach = np.minimum(reach, np.maximum(1.5 * expected, few_values)[:, None])
        search = quantiles(0.5, labels_of, centers - reach, centers + reach, n_bins, self.is_rough)
        if self.distance.is_partial:
            search = within(_partial_weights, search)
        medians = yield from search
        return np.where(np.isnan(medians), centers, medians)


def _deviations(tally: Tally) -> np.ndarray:
    """Return each cluster's mean absolute deviation per feature, shape (n_clusters,)."""
    return ratio(tally.error, tally.mass.sum(axis=1))


def _partial_weights(block: Block) -> Block:
    """Raise the weights of rows with gaps, so that available distances act as partial ones."""
    return replace(block, weights=block.weighted(partial_factors(block.values)))
