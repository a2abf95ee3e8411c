"""The per-cluster sums that a pass of relocation returns."""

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
    """Per-cluster sums about given centres, over observed values. See `kernels.sums.Sums`.

    With α a row's weight, divided by its distance for spatial medians, `pull` is Σ α (x − centre)
    and `mass` is Σ α. Both have the shape (n_clusters, n_features).
    """

    pull: np.ndarray
    mass: np.ndarray
    scalars: np.ndarray
    checksum: int  # A checksum of the labels, for methods that stop when no label changes.

    @classmethod
    def of(cls, summed: Sums, labels: np.ndarray | None) -> "Tally":
        return cls(*summed, 0 if labels is None else zlib.crc32(labels.data))

    @property
    def weight(self) -> np.ndarray:
        """The total weight of each cluster, shape (n_clusters,)."""
        return self.scalars[:, sums.WEIGHT]

    @property
    def error(self) -> np.ndarray:
        """Each cluster's part of the objective, shape (n_clusters,)."""
        return self.scalars[:, sums.ERROR]

    @property
    def objective(self) -> float:
        return float(self.error.sum())

    @property
    def weight_on_center(self) -> np.ndarray:
        """The weight of the rows that lie exactly on each centre, shape (n_clusters,)."""
        return self.scalars[:, sums.WEIGHT_ON_CENTER]

    @property
    def spread(self) -> float:
        """A robust scale: about the geometric mean of the positive Euclidean distances, or 0."""
        weight = self.weight.sum() - self.weight_on_center.sum()
        logarithm = self.scalars[:, sums.LOG_DISTANCE].sum()
        if weight <= 1e-9 * self.weight.sum():  # The difference has no digits left.
            return self.objective / self.weight.sum() if self.objective else 0.0
        return float(2 ** (logarithm / weight))


class UpdatedTally(Tally):
    """A tally that was updated from an earlier one, and so has accumulated rounding error."""


def fill_gaps(rows: np.ndarray, centers: np.ndarray, distance: Distance) -> np.ndarray:
    """Return `rows` as float64, with each gap filled from the row's nearest centre."""
    is_gap = np.isnan(rows)
    if not is_gap.any():
        return rows.astype(np.float64)
    return np.where(is_gap, centers[assign(rows, centers, distance).labels], rows)
