"""The sums behind the profile table: moments of numbers and counts of levels, by cluster.

Each sum is taken with the weights and with their squares, as design-based variances need both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Summed
from nanscale.io.column_kinds import Column
from nanscale.io.profile import ratio
from nanscale.kernels import columns as kernels
from nanscale.results.profiles.cyclic import arc_edges, wrapped


@dataclass(frozen=True)
class Moments:
    """Weighted moments of the observed values. Arrays have shape (k, n_columns)."""

    count: np.ndarray
    weight: np.ndarray
    mean: np.ndarray  # 0 where there is no weight.
    squares: np.ndarray  # The weighted sum of squares about the mean.

    @classmethod
    def of(cls, tables: Sequence[np.ndarray]) -> "Moments":
        """Collect what the kernel `moments` has found in each cluster."""
        found = np.stack(tables, axis=1)
        weight, sums = found[kernels.WEIGHT], found[kernels.SUM]
        shift = ratio(sums, weight)
        squares = np.maximum(found[kernels.SQUARES] - shift * sums, 0)
        return cls(
            found[kernels.COUNT].copy(), weight.copy(), found[kernels.ORIGIN] + shift, squares
        )

    def __add__(self, other: "Moments") -> "Moments":
        """Combine by Chan's update, which loses no digits far from the origin."""
        weight = self.weight + other.weight
        share, step = ratio(other.weight, weight), other.mean - self.mean
        squares = self.squares + other.squares + self.weight * share * step**2
        return Moments(self.count + other.count, weight, self.mean + share * step, squares)

    def with_total(self) -> "Moments":
        """Append the moments of all clusters together, which gives shape (k + 1, n_columns)."""
        arrays = vars(self).values()
        total = reduce(add, (Moments(*rows) for rows in zip(*arrays, strict=True)))
        return Moments(*map(np.vstack, zip(arrays, vars(total).values(), strict=True)))


@dataclass(frozen=True)
class _LevelSums:
    """For each column with levels or arcs, an array of shape (3, k, n_levels).

    It holds the rows at each level, their weight, and the sum of their squared weights.
    """

    by_column: Mapping[int, np.ndarray]

    def __add__(self, other: "_LevelSums") -> "_LevelSums":
        return _LevelSums({at: own + other.by_column[at] for at, own in self.by_column.items()})


@dataclass(frozen=True)
class ProfileSums(Summed):
    """The sums of one block, or of all."""

    by_weight: Moments
    by_squared_weight: Moments
    levels: _LevelSums


def cluster_moments(rows: Block) -> np.ndarray:
    """Return the kernel's `moments` of one cluster's rows, by weight and by any squared weight."""
    powers = [None] if rows.weights is None else [rows.weights, rows.weights**2]
    return np.array([kernels.moments(rows.values, each) for each in powers])


def sum_block(
    block: Block,
    labels: np.ndarray,
    moments: Sequence[np.ndarray],
    columns: Sequence[Column],
    origins: Mapping[int, float],
) -> ProfileSums:
    """Collect each cluster's `cluster_moments`, and count the levels. Label -1 is left out.

    `origins` tells where each cyclic column starts. Its arcs are counted like levels.
    """
    values, weights, k = block.values, block.weights, len(moments)
    levels = {}
    for at, column in enumerate(columns):
        if column.levels:
            levels[at] = _sum_levels(values[:, at], len(column.levels), labels, weights, k)
        elif column.period:
            edges = arc_edges(column.period, origins[at])
            turned = wrapped(values[:, at].astype(np.float64), column.period, origins[at])
            arcs = np.where(np.isnan(turned), np.nan, np.searchsorted(edges[1:-1], turned, "right"))
            levels[at] = _sum_levels(arcs, len(edges) - 1, labels, weights, k)
    by_power = [Moments.of(each) for each in zip(*moments, strict=True)]
    return ProfileSums(by_power[0], by_power[-1], _LevelSums(levels))


def _sum_levels(
    codes: np.ndarray, n_levels: int, labels: np.ndarray, weights: np.ndarray | None, k: int
) -> np.ndarray:
    # The unlabelled rows get a first row of cells, and the missing values a last column.
    cells = (labels + 1) * np.intp(n_levels + 1) + np.fmin(codes, n_levels).astype(np.intp)
    powers = [None] if weights is None else [None, weights, weights**2]
    sums = np.array([np.bincount(cells, each, (k + 1) * (n_levels + 1)) for each in powers], float)
    return np.broadcast_to(sums.reshape(-1, k + 1, n_levels + 1)[:, 1:, :-1], (3, k, n_levels))
