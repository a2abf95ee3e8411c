"""Whether columns depend on each other, from their tables of counts on a sample."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, xlogy

from nanscale.models.schema import Schema


@dataclass(frozen=True)
class Dependence:
    """By a column of one set and a column of another, on the rows that observe both."""

    chance: np.ndarray  # That independent columns would look as dependent.
    explained: np.ndarray  # The share of the first column's entropy that the second tells.
    explains: np.ndarray  # And the reverse.


@dataclass(frozen=True)
class Binned:
    """Columns as categories: a number is cut into bins of equally many rows."""

    indicators: np.ndarray  # By row and level. All of a column's are 0 at a gap.
    first_levels: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, schema: Schema, n_bins: int = 4) -> "Binned":
        codes = values.astype(np.float64)
        codes[:, schema.numbers] = np.floor(n_bins * midranks(values[:, schema.numbers]))
        binned = Schema(tuple(n_levels or n_bins for n_levels in schema.n_levels))
        return cls((binned.one_hot(codes) == 1).astype(np.float32), binned.first_levels)


def midranks(values: np.ndarray) -> np.ndarray:
    """Of each column, between 0 and 1. Ties share their rank, and gaps stay."""
    ranks = np.full(values.shape, np.nan)
    for at, column in enumerate(values.T):
        is_seen = ~np.isnan(column)
        _, which, counts = np.unique(column[is_seen], return_inverse=True, return_counts=True)
        ranks[is_seen, at] = ((np.cumsum(counts) - counts / 2) / max(len(which), 1))[which]
    return ranks


def dependence(first: Binned, second: Binned, counts: np.ndarray) -> Dependence:
    """All pairs at once, from one product of the indicators.

    In a sparse table the G statistic is too large on average, and Pearson's now and then far too
    large. The test takes the smaller.
    """
    weighted = first.indicators * counts.astype(np.float32)[:, None]
    joint = (weighted.T @ second.indicators).astype(np.float64)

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
        shared / np.maximum(first_entropy, 1e-3),
        shared / np.maximum(second_entropy, 1e-3),
    )
