"""K-medians: the exact weighted median of each feature's observed entries."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from nanscale.data.profile import ratio
from nanscale.data.quantiles import quantiles
from nanscale.engines.programs import Program, within
from nanscale.kernels.columns import partial_factors
from nanscale.relocation.prototype import Prototype, Step
from nanscale.relocation.tally import LabelsOf, Tally
from nanscale.sources.block import Block


@dataclass(frozen=True)
class Median(Prototype):
    """Lowers Σ w d₁. A step takes a few histogram passes, or one if it `is_rough`."""

    is_rough: bool = False
    cityblock: ClassVar[bool] = True

    def step(self, last: Step, tally: Tally, tol: float) -> Program[Step]:
        if tally.checksum == last.checksum and not self.is_rough:
            return replace(last, is_settled=True)
        medians = yield from self._medians(self.labels(last.centers), last.centers, tally)
        if np.array_equal(medians, last.centers):
            return replace(last, is_settled=True)
        # Moves are measured against the median cluster's deviation, which outliers hardly raise.
        deviation = np.median(_deviations(tally)[tally.weight > 0])
        is_settled = np.sum((medians - last.centers) ** 2) <= tol * deviation**2
        return Step(medians, bool(is_settled), checksum=tally.checksum)

    def locate(self, labels_of: LabelsOf, n_groups: int, origin: np.ndarray) -> Program[np.ndarray]:
        means = yield from super().locate(labels_of, n_groups, origin)
        tally = yield self.tally_labelled(labels_of, means)
        return (yield from self.roughly()._medians(labels_of, means, tally))

    def roughly(self) -> Self:
        return replace(self, is_rough=True)

    def _medians(
        self, labels_of: LabelsOf, centers: np.ndarray, tally: Tally
    ) -> Program[np.ndarray]:
        reach = _deviations(tally)[:, None] * (1.0 if self.is_rough else 0.25)
        n_bins = 64 if self.is_rough else 256
        search = quantiles(0.5, labels_of, centers - reach, centers + reach, n_bins, self.is_rough)
        medians = yield from within(_partial_weights, search) if self.is_partial else search
        return np.where(np.isnan(medians), centers, medians)


def _deviations(tally: Tally) -> np.ndarray:
    """Each cluster's mean absolute deviation in one feature."""
    return ratio(tally.error, tally.mass.sum(axis=1))


def _partial_weights(block: Block) -> Block:
    """A partial distance is an available one with more weight for a row with gaps."""
    return replace(block, weights=block.weighted(partial_factors(block.values)))
