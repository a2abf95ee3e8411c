"""The passes of relocation: label a block's rows, and sum them up by cluster."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Summed
from nanscale.kernels import sums
from nanscale.kernels.assign import assign
from nanscale.kernels.distances import Distance
from nanscale.kernels.sums import Sums

LabelsOf = Callable[[Block], np.ndarray]


@dataclass(frozen=True)
class Tally(Summed):
    """Sums for each cluster about given centres. See `kernels.sums.Sums`."""

    pull: np.ndarray
    mass: np.ndarray
    scalars: np.ndarray
    checksum: int  # Of the labels, for the methods that need to know when they stay.

    @classmethod
    def of(cls, summed: Sums, labels: np.ndarray | None) -> "Tally":
        return cls(*summed, 0 if labels is None else zlib.crc32(labels.data))

    @property
    def weight(self) -> np.ndarray:
        return self.scalars[:, sums.WEIGHT]

    @property
    def error(self) -> np.ndarray:
        return self.scalars[:, sums.ERROR]

    @property
    def objective(self) -> float:
        return float(self.error.sum())

    @property
    def weight_on_center(self) -> np.ndarray:
        return self.scalars[:, sums.WEIGHT_ON_CENTER]

    @property
    def spread(self) -> float:
        """Under a rooted distance, about the geometric mean of the distances above 0, or else 0."""
        weight = self.weight.sum() - self.weight_on_center.sum()
        logarithm = self.scalars[:, sums.LOG_DISTANCE].sum()
        if weight <= 1e-9 * self.weight.sum():  # The difference has no digits left.
            return self.objective / self.weight.sum() if self.objective else 0.0
        return float(2 ** (logarithm / weight))


class UpdatedTally(Tally):
    """One that was worked out from an earlier tally, and so has gathered its rounding."""


def fill_gaps(rows: np.ndarray, centers: np.ndarray, distance: Distance) -> np.ndarray:
    """Rows made fit to be centres: each gap takes the value of the row's nearest centre."""
    is_gap = np.isnan(rows)
    if not is_gap.any():
        return rows.astype(np.float64)
    return np.where(is_gap, centers[assign(rows, centers, distance).labels], rows)
