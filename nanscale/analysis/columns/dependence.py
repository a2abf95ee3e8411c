"""Test whether columns depend on each other, from their contingency tables on a sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, xlogy

from nanscale import thresholds
from nanscale.kernels.contingency import count_pairs
from nanscale.kernels.sorting import sorted_columns, starts_run
from nanscale.models.schema import Schema

_LEVELS_AT_ONCE = 256


@dataclass(frozen=True)
class Dependence:
    """Tests of pairs of columns, on the rows that have both. Shapes are (n_first, n_second)."""

    p_values: np.ndarray  # The chance that independent columns would look as dependent.
    explained: np.ndarray  # The mutual information, as a share of the larger of the two entropies.


@dataclass(frozen=True)
class Binned:
    """Columns as categories: a number is cut into bins of equally many rows."""

    codes: np.ndarray  # Shape (n_rows, n_columns), with gaps.
    schema: Schema  # All its columns have levels.

    @classmethod
    def of(
        cls, ranks: np.ndarray, schema: Schema, n_bins: int = thresholds.SCREEN_BINS
    ) -> "Binned":
        """Bin columns that have been `ranked`, shape (n_rows, n_columns)."""
        factors = np.array([1 if n_levels else n_bins for n_levels in schema.n_levels], np.float32)
        levels = Schema(tuple(n_levels or n_bins for n_levels in schema.n_levels))
        return cls(np.floor(ranks * factors), levels)

    @property
    def first_levels(self) -> np.ndarray:
        """The offset of each column's levels, and their total."""
        return self.schema.first_levels

    @cached_property
    def levels(self) -> np.ndarray:
        """The codes as `count_pairs` takes them. One that names no level is a gap."""
        firsts = self.first_levels.astype(np.float32)
        is_level = (self.codes >= 0) & (self.codes < np.diff(firsts))
        return np.where(is_level, self.codes + firsts[:-1], firsts[-1]).astype(np.uint16, order="C")

    def select(self, columns: Sequence[int]) -> "Binned":
        """Return the columns at these positions."""
        return Binned(self.codes[:, columns], self.schema.select(columns))

    @cached_property
    def tiles(self) -> list["Binned"]:
        """Runs of the columns, with so few levels that the tables between two runs are small."""
        edges = np.flatnonzero(np.diff(self.first_levels[:-1] // _LEVELS_AT_ONCE)) + 1
        runs = np.split(np.arange(len(self.schema)), edges)
        return [self.select(run.tolist()) for run in runs]

    def joint_counts(self, other: "Binned", counts: np.ndarray | None = None) -> np.ndarray:
        """Count the rows with each pair of levels, shape (n_all_levels, the other's)."""
        counts = np.ones(len(self.codes)) if counts is None else counts
        shape = self.first_levels[-1], other.first_levels[-1]
        return count_pairs(self.levels, other.levels, counts, shape)


def midranks(values: np.ndarray, dtype: type = np.float64) -> np.ndarray:
    """Return the ranks within each column, between 0 and 1. Ties share a rank, and gaps stay."""
    ranks: np.ndarray = np.empty(values.shape[::-1], dtype)
    for some, order, ordered in sorted_columns(values):
        is_seen, firsts = ordered == ordered, np.flatnonzero(starts_run(ordered))
        n_tied, offsets = np.diff(firsts, append=order.size), len(values) * np.c_[: len(order)]
        middles = np.repeat(firsts + n_tied / 2, n_tied).reshape(order.shape) - offsets
        middles /= np.maximum(np.count_nonzero(is_seen, axis=1), 1)[:, None]
        middles[~is_seen] = np.nan
        ranks[some].ravel()[order + offsets] = middles
    return ranks.T


def ranked(values: np.ndarray, schema: Schema) -> np.ndarray:
    """Return `values` as float32, with the numbers replaced by their `midranks`."""
    ranks = np.empty(values.shape, np.float32, order="F")
    ranks[:, schema.categories] = values[:, schema.categories]
    ranks[:, schema.numbers] = midranks(values[:, schema.numbers], np.float32)
    return ranks


def dependence(first: Binned, second: Binned, counts: np.ndarray) -> Dependence:
    """Test each column of `first` against each of `second`. Row i counts `counts[i]` times.

    In a sparse table the G statistic is too large on average, and Pearson's now and then far too
    large. The test takes the smaller.
    """
    found = [[_of_tiles(one, other, counts) for other in second.tiles] for one in first.tiles]
    return Dependence(
        np.block([[each.p_values for each in line] for line in found]),
        np.block([[each.explained for each in line] for line in found]),
    )


def _of_tiles(first: Binned, second: Binned, counts: np.ndarray) -> Dependence:
    joint = first.joint_counts(second, counts)

    def down(table: np.ndarray) -> np.ndarray:
        return np.add.reduceat(table, first.first_levels[:-1], axis=0)

    def across(table: np.ndarray) -> np.ndarray:
        return np.add.reduceat(table, second.first_levels[:-1], axis=1)

    by_first, by_second, n = across(joint), down(joint), down(across(joint))
    n_first, n_second = np.diff(first.first_levels), np.diff(second.first_levels)
    products = np.repeat(by_first, n_second, axis=1) * np.repeat(by_second, n_first, axis=0)
    pearson = n * (down(across(joint**2 / np.maximum(products, 1e-300))) - 1)
    first_entropy = xlogy(n, n) - down(xlogy(by_first, by_first))
    second_entropy = xlogy(n, n) - across(xlogy(by_second, by_second))
    shared = first_entropy + second_entropy - xlogy(n, n) + down(across(xlogy(joint, joint)))
    freedom = (down(1 * (by_first > 0)) - 1).clip(0) * (across(1 * (by_second > 0)) - 1).clip(0)
    statistic = np.minimum(2 * shared, pearson).clip(0)
    return Dependence(
        np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), statistic), 1.0),
        shared / np.maximum(np.maximum(first_entropy, second_entropy), 1e-3),
    )
