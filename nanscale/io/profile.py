"""One pass that counts the gaps and finds each feature's weighted moments."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.kernels import columns


@dataclass(frozen=True)
class Profile:
    """A row is usable if it observes something and has a positive weight."""

    n_rows: int
    n_empty_rows: int
    n_usable_rows: int
    total_weight: float  # Of the usable rows.
    count: np.ndarray  # Of each feature: its observed cells, whatever their weight,
    weight: np.ndarray  # their weight,
    mean: np.ndarray  # their mean, or 0 if they have no weight,
    squares: np.ndarray  # and their weighted squares about it.
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, block: Block) -> "Profile":
        found = columns.moments(block.values, block.weights)
        weight = found[columns.WEIGHT]
        shift = ratio(found[columns.SUM], weight)
        is_observed = columns.count_observed(block.values) > 0
        usable_weights = block.weighted(is_observed)
        return cls(
            n_rows=len(block),
            n_empty_rows=len(block) - int(np.count_nonzero(is_observed)),
            n_usable_rows=int(np.count_nonzero(usable_weights)),
            total_weight=float(usable_weights.sum()),
            count=found[columns.COUNT].astype(np.int64),
            weight=weight,
            mean=found[columns.ORIGIN] + shift,
            squares=np.maximum(found[columns.SQUARES] - shift * found[columns.SUM], 0),
            low=found[columns.LOW],
            high=found[columns.HIGH],
        )

    def __add__(self, other: "Profile") -> "Profile":
        """Combine two profiles by Chan's update, which loses no digits far from the origin."""
        weight = self.weight + other.weight
        share, step = ratio(other.weight, weight), other.mean - self.mean
        return Profile(
            n_rows=self.n_rows + other.n_rows,
            n_empty_rows=self.n_empty_rows + other.n_empty_rows,
            n_usable_rows=self.n_usable_rows + other.n_usable_rows,
            total_weight=self.total_weight + other.total_weight,
            count=self.count + other.count,
            weight=weight,
            mean=self.mean + share * step,
            squares=self.squares + other.squares + self.weight * share * step**2,
            low=np.minimum(self.low, other.low),
            high=np.maximum(self.high, other.high),
        )

    def select(self, columns: np.ndarray) -> "Profile":
        """Return the profile of some features, which must include all that are observed."""
        arrays = {name: value[columns] for name, value in vars(self).items() if np.ndim(value)}
        return replace(self, **arrays)

    @property
    def is_observed(self) -> np.ndarray:
        """For each feature, whether a row of positive weight observes it."""
        return self.weight > 0

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(ratio(self.squares, self.weight))


def ratio(amounts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`amounts / weights`, and 0 where there is no weight."""
    return np.divide(amounts, weights, out=np.zeros(np.shape(amounts)), where=weights > 0)
