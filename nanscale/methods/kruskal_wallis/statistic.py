"""The weighted Kruskal-Wallis statistics: analytic, population and bootstrap.

They follow Hämäläinen (2018), article PV, and use sums that can be combined across ranges of
values.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nanscale.io.profile import ratio
from nanscale.kernels.chance import uniforms
from nanscale.kernels.ranks import sum_ranks
from nanscale.kernels.sorting import sort_order

_KEPT_IN_A_RESAMPLE = 1 - math.exp(-1)


class RankedRows(NamedTuple):
    """The label, weight and position of each row that is ranked, each of shape (n_rows,)."""

    labels: np.ndarray
    weights: np.ndarray | None
    positions: np.ndarray | None  # For the bootstrap.

    def take(self, chosen: np.ndarray | slice) -> "RankedRows":
        return RankedRows(*(None if array is None else array[chosen] for array in self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class RankSums:
    """Sums of the ranks r in one range of values, with r counted from the range's middle.

    `weight` and `rank` have the shape (n_replicates, n_clusters), the other arrays (n_replicates,).
    """

    n_rows: int
    n_values: int  # The number of distinct values, counted up to 2 in a range.
    mass: np.ndarray  # How many ranks the rows take.
    weight: np.ndarray  # Σ w of each cluster.
    rank: np.ndarray  # Σ w r of each cluster.
    square: np.ndarray  # Σ w r² of all rows.

    def __add__(self, above: "RankSums") -> "RankSums":
        """Combine these sums with those of the next higher range of values."""
        low, high = self._shifted(-above.mass / 2), above._shifted(self.mass / 2)
        return RankSums(
            self.n_rows + above.n_rows,
            self.n_values + above.n_values,
            self.mass + above.mass,
            self.weight + above.weight,
            low[0] + high[0],
            low[1] + high[1],
        )

    def tied_with(self, other: "RankSums") -> "RankSums":
        """Combine the sums of two sets of rows that all have the same value."""
        n_rows, weight = self.n_rows + other.n_rows, self.weight + other.weight
        mass = self.mass + other.mass
        return RankSums(n_rows, min(n_rows, 1), mass, weight, 0 * weight, 0 * mass)

    def _shifted(self, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `rank` and `square` after adding `shift` to every rank."""
        square = self.square + shift * (2 * self.rank.sum(axis=1) + shift * self.weight.sum(axis=1))
        return self.rank + shift[:, None] * self.weight, square

    def scores(self) -> np.ndarray:
        """Return the share of the ranks' variance that lies between clusters: (n_replicates,)."""
        total = self.weight.sum(axis=1)
        rank, square = self._shifted(-ratio(self.rank.sum(axis=1), total))
        between = ratio(rank**2, self.weight).sum(axis=1)
        # A replicate may keep one value only, and then its variance is rounding.
        varies = (self.n_values > 1) & (square > 1e-24 * total * self.mass**2)
        return np.clip(ratio(between, square * varies), 0, 1)

    def statistics(self) -> np.ndarray:
        """Return Kruskal and Wallis's H, shape (n_replicates,).

        It needs no separate correction for ties: tied values share their mean rank, and `scores`
        divides by the variance that those ranks have.
        """
        return np.maximum(self.weight.sum(axis=1) - 1, 0) * self.scores()


@dataclass(frozen=True)
class Statistic:
    """A variant of the statistic. `by_weight` gives population ranks, and not ordinary ones.

    There is one bootstrap replicate for each random key in `keys`.
    """

    n_clusters: int
    is_weighted: bool
    by_weight: bool
    rows_per_weight: float = 1.0
    keys: tuple[int, ...] = ()

    def sums(self, values: np.ndarray, rows: RankedRows) -> RankSums:
        """Rank one feature's `values`, shape (n_rows,). One sort serves all replicates."""
        order, ordered = sort_order(values)
        rows = rows.take(order)
        replicates = [
            sum_ranks(ordered, rows.labels, weights, self.by_weight, self.n_clusters)
            for weights in self._replicates(rows)
        ]
        weight, rank, square = (np.array(part) for part in zip(*replicates, strict=True))
        mass = weight.sum(axis=1) if self.by_weight else np.array([float(len(order))])
        n_values = 1 + int(ordered[0] != ordered[-1]) if len(order) else 0
        return RankSums(len(order), n_values, mass, weight, rank, square)

    def _replicates(self, rows: RankedRows) -> Iterator[np.ndarray | None]:
        """Yield the rows' weights in each replicate, or None for equal weights."""
        weights = None if rows.weights is None else rows.weights * self.rows_per_weight
        if rows.positions is None:
            yield weights
            return
        weights = np.ones(len(rows.labels)) if weights is None else weights
        floor = np.floor(weights)
        first_rounded_up = len(self.keys) - np.floor(len(self.keys) * (weights - floor) + 0.5)
        for replicate, key in enumerate(self.keys):
            is_kept = uniforms(key, rows.positions) < _KEPT_IN_A_RESAMPLE
            yield (floor + (replicate >= first_rounded_up)) * is_kept
