"""What the label pass counts for drift: each feature's rows by bin, and the outliers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Summed
from nanscale.io.column_kinds import Column, is_unseen
from nanscale.io.table import Table
from nanscale.kernels.bins import count_below
from nanscale.kernels.chance import uniforms
from nanscale.methods.distribution import quantiles_of
from nanscale.models.family import Labelling
from nanscale.results.contents import LabelCounts
from nanscale.results.drift.distributions import (
    QUANTILE_SHARES,
    ColumnDistribution,
    Distributions,
    Quantiles,
)
from nanscale.results.profiles.cyclic import circular_quantiles, origin_of

_MAX_CELLS_KEPT, _MAX_ROWS_KEPT, _MIN_ROWS_KEPT = 2_000_000, 100_000, 200  # For the quantiles.
_KEY_OF_KEEPING = 0xD21F

Edges = Sequence[Sequence[float]]  # For each feature. A category has none.


@dataclass(frozen=True)
class DriftCounts(Summed):
    """The sums of a `DriftPlan` over a block, or over all."""

    below: np.ndarray  # The rows below each of the plan's `limits`, in their shape.
    levels: np.ndarray  # For each category in turn: its rows at each level, and its unseen ones.
    n_outliers: int
    kept: list[np.ndarray]  # A uniform sample of the labelled rows, each (n_kept, n_features).


@dataclass(frozen=True)
class DriftPlan:
    """The edges at which the features are counted. One count serves several sets of bins."""

    columns: Sequence[Column]
    edges: Sequence[np.ndarray]
    limits: np.ndarray  # The edges, rounded up to the values' type: (max_edges, n_features).
    keep_rate: float
    has_scores: bool
    is_grid: bool

    @classmethod
    def plan(
        cls, table: Table, columns: Sequence[Column], binnings: Sequence[Edges], has_scores: bool
    ) -> "DriftPlan":
        """Plan to count the `columns`, which are the table's first, in each of the `binnings`."""
        edges = [reduce(np.union1d, own, np.empty(0)) for own in zip(*binnings, strict=True)]
        limits = np.zeros((max(map(len, edges)), len(edges)), table.source.dtype)
        for at, own in enumerate(edges):
            limits[: len(own), at] = _rounded_up(own, table.source.dtype)
        n_kept = np.clip(_MAX_CELLS_KEPT // len(columns), _MIN_ROWS_KEPT, _MAX_ROWS_KEPT)
        keep_rate = float(n_kept / max(table.source.n_rows, 1))
        return cls(columns, edges, limits, keep_rate, has_scores, table.grid is not None)

    def count(self, block: Block, assigned: Labelling) -> DriftCounts:
        """Count one block."""
        levels = [
            _count_levels(block.values[:, at].copy(), len(column.levels))
            for at, column in enumerate(self.columns)
            if column.levels
        ]
        is_kept = uniforms(_KEY_OF_KEEPING, block.positions) < self.keep_rate
        kept = block.values[np.flatnonzero(is_kept & (assigned.labels >= 0)), : len(self.columns)]
        scores = assigned.outlier_score
        n_outliers = 0 if scores is None else int(np.sum(scores > thresholds.DRIFT_OUTLIER_SCORE))
        below = count_below(block.values, self.limits)
        return DriftCounts(below, np.concatenate([np.empty(0, int), *levels]), n_outliers, [kept])

    def read(self, counted: DriftCounts, totals: LabelCounts) -> "CountedRows":
        """Prepare the sums of a whole pass for comparisons."""
        lengths = [len(column.levels) + bool(column.levels) for column in self.columns]
        levels = np.split(counted.levels, np.cumsum(lengths)[:-1])
        tallies = [
            levels[at] if column.levels else counted.below[: len(self.edges[at]), at]
            for at, column in enumerate(self.columns)
        ]
        sample = np.concatenate(counted.kept)
        quantiles = _quantiles(sample, self.columns)
        return CountedRows(self, totals, tallies, counted.n_outliers, sample, quantiles)


@dataclass(frozen=True)
class CountedRows:
    """Rows that a label pass has counted by a `DriftPlan`."""

    plan: DriftPlan
    totals: LabelCounts
    tallies: Sequence[np.ndarray]  # Each feature's part of `DriftCounts`.
    n_outliers: int
    sample: np.ndarray  # Shape (n_kept, n_features).
    quantiles: Sequence[Quantiles | None]

    def in_bins(self, binning: Edges) -> Distributions:
        """Return the distributions in one of the plan's sets of bins."""
        plan, totals = self.plan, self.totals
        return Distributions(
            n_rows=totals.n_rows,
            n_unlabelled=totals.n_unlabelled,
            sizes=totals.sizes.tolist(),
            n_outliers=self.n_outliers if plan.has_scores else None,
            is_grid=plan.is_grid,
            columns={c.name: self._column(at, binning[at]) for at, c in enumerate(plan.columns)},
        )

    def _column(self, at: int, edges: Sequence[float]) -> ColumnDistribution:
        tally, n_missing = self.tallies[at], int(self.totals.n_missing[at])
        if self.plan.columns[at].levels:
            *counts, n_unseen = tally.tolist()
            return ColumnDistribution(counts, n_missing - n_unseen, n_unseen)
        below = tally[np.searchsorted(self.plan.edges[at], edges)]
        counts = np.diff(np.r_[0, below, self.totals.n_rows - n_missing]).tolist()
        return ColumnDistribution(counts, n_missing, 0, list(edges), self.quantiles[at])


def binning_of(rows: Distributions) -> Edges:
    """Return the edges in which these rows were counted."""
    return [column.edges for column in rows.columns.values()]


def _count_levels(codes: np.ndarray, n_levels: int) -> np.ndarray:
    """Count a category's rows at each level, and then its unseen ones: shape (n_levels + 1,)."""
    counts = np.bincount(np.fmin(codes, n_levels).astype(np.intp), minlength=n_levels)[:n_levels]
    return np.append(counts, np.count_nonzero(is_unseen(codes)))


def _rounded_up(edges: np.ndarray, dtype: np.dtype) -> np.ndarray:
    with np.errstate(over="ignore"):
        near = edges.astype(dtype)
        return np.where(near < edges, np.nextafter(near, dtype.type(np.inf)), near)


def _quantiles(sample: np.ndarray, columns: Sequence[Column]) -> list[Quantiles | None]:
    ones = np.ones(len(sample))
    found = quantiles_of(sample, ones, QUANTILE_SHARES)
    for at, column in enumerate(columns):
        if column.period and not column.levels:
            origin = origin_of(sample[:, at], column.period)
            found[:, at] = circular_quantiles(
                sample[:, at], ones, QUANTILE_SHARES, column.period, origin
            )
    return [Quantiles(*own.tolist()) if np.isfinite(own).all() else None for own in found.T]
