"""Cluster statistics: what the label pass counts and keeps, so that profiles need no other pass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Summed
from nanscale.engines.run import Run
from nanscale.io.column_kinds import Column
from nanscale.io.table import Table
from nanscale.kernels.chance import uniforms
from nanscale.methods.sampling.sample import Sample, draw_sample
from nanscale.models.family import Labelling
from nanscale.results.profiles.counts import BinCounts, Bins, ColumnCounts
from nanscale.results.profiles.rows import LabelledRows, is_counted
from nanscale.results.profiles.rules import Rule, find_rules, meets

_MAX_CELLS_HELD, _MAX_ROWS_HELD = 4_000_000, 200_000  # A table within both is held whole.
_MAX_ROWS_TO_PLAN_BY, _MAX_ROWS_OF_A_CLUSTER, _MIN_ROWS = 50_000, 10_000, 100
_N_STRANGEST = 10
_KEY_OF_PLANNING, _KEY_OF_KEEPING = 0xB125, 0xCE25  # The samples follow from the rows alone.


@dataclass(frozen=True)
class _Strangest:
    rows: LabelledRows

    def __add__(self, later: "_Strangest") -> "_Strangest":
        both = LabelledRows.joined([self.rows, later.rows])
        return _Strangest(both.take(_highest(both.outlier_score)))


@dataclass(frozen=True)
class StatisticsCounts(Summed):
    """The sums of a `StatisticsPlan` over the rows that have a label and a weight."""

    n_rows: np.ndarray  # Rows in each cluster, shape (k,).
    weights: np.ndarray  # Their total weight, shape (k,).
    confidence: np.ndarray  # The weighted sum of their confidence, shape (k,).
    picked: np.ndarray  # The weight that meets each rule, in its cluster and in all: (k, 2).
    binned: BinCounts | int  # 0 if there are no bins.
    kept: list[LabelledRows]
    strangest: _Strangest


@dataclass(frozen=True)
class StatisticsPlan:
    """What the label pass is to count for each cluster.

    `columns` has the model's `n_features` features first, and then the `explain` columns. Together
    they are the `n_ranked` ranked columns. On a grid, the unused columns follow.
    """

    columns: Sequence[Column]
    n_features: int
    n_ranked: int
    rules: Sequence[Rule]
    keep_rates: np.ndarray  # The share of each cluster's rows that is kept.
    bins: Bins | None  # None if all rows are kept.

    @classmethod
    def plan(
        cls,
        table: Table,
        n_features: int,
        n_ranked: int,
        k: int,
        assign: Callable[[Block], Labelling],
        sample: Block | None,
        run: Run,
    ) -> "StatisticsPlan":
        """Plan rules and bins on a uniform `sample` of the rows. Without one, a pass draws it."""
        n_rows, n_columns = table.source.n_rows, len(table.names)
        n_drawn_from = n_rows
        if sample is None:
            drawn = _draw(table, run)
            sample, n_drawn_from = drawn.rows, drawn.profile.n_usable_rows
        sample = Block(sample.values.astype(table.source.dtype), sample.weights, sample.positions)
        assigned = assign(sample)
        counting = np.flatnonzero(is_counted(sample, assigned.labels))
        rows = LabelledRows.of(sample, assigned, counting)
        rules = find_rules(rows, table.columns[:n_features], k)
        if n_rows <= min(_MAX_ROWS_HELD, _MAX_CELLS_HELD // n_columns):
            return cls(table.columns, n_features, n_ranked, rules, np.ones(k), None)
        wanted = np.clip(_MAX_CELLS_HELD // (2 * n_columns * k), _MIN_ROWS, _MAX_ROWS_OF_A_CLUSTER)
        sizes = (np.bincount(rows.labels, minlength=k) + 1) * n_drawn_from / max(len(sample), 1)
        fits_integers = not table.source.is_weighted and n_rows < 2**32
        bins = Bins.plan(rows.values, table.columns[:n_ranked], k, fits_integers)
        return cls(table.columns, n_features, n_ranked, rules, np.minimum(wanted / sizes, 1), bins)

    @property
    def k(self) -> int:
        return len(self.rules)

    def count(self, block: Block, by_column: np.ndarray, assigned: Labelling) -> StatisticsCounts:
        """Count one block. `by_column` is its values transposed, shape (n_columns, n_rows)."""
        labels = assigned.labels
        counting = np.flatnonzero(is_counted(block, labels))
        own, weights = labels[counting], block.weighted(np.ones(len(block)))[counting]
        sure = np.nan if assigned.confidence is None else assigned.confidence[counting]
        picked = np.zeros((self.k, 2))
        for cluster, rule in enumerate(self.rules):
            if rule:
                is_met = meets(rule, by_column)
                met = np.flatnonzero(is_met if len(counting) == len(block) else is_met[counting])
                picked[cluster] = weights[met][own[met] == cluster].sum(), weights[met].sum()
        is_kept = uniforms(_KEY_OF_KEEPING, block.positions[counting]) < self.keep_rates[own]
        scores = assigned.outlier_score
        strangest = counting[:0] if scores is None else counting[_highest(scores[counting])]
        return StatisticsCounts(
            n_rows=np.bincount(own, minlength=self.k),
            weights=np.bincount(own, weights, self.k),
            confidence=np.bincount(own, weights * sure, self.k),
            picked=picked,
            binned=self.bins.count(by_column, labels, block.weights) if self.bins else 0,
            kept=[LabelledRows.of(block, assigned, counting[is_kept])],
            strangest=_Strangest(LabelledRows.of(block, assigned, strangest)),
        )

    def kept_rows(self, counts: StatisticsCounts) -> LabelledRows:
        """Return the kept rows. A sample is reweighted to each cluster's total weight."""
        rows = LabelledRows.joined(counts.kept)
        if self.bins is None:
            return rows
        kept_weights = np.bincount(rows.labels, rows.weights, self.k)[rows.labels]
        return replace(rows, weights=rows.weights * (counts.weights[rows.labels] / kept_weights))

    def column_counts(self, counts: StatisticsCounts, kept: LabelledRows) -> list[ColumnCounts]:
        """Return the histogram of each ranked column, over all rows."""
        ranked = self.columns[: self.n_ranked]
        if self.bins is None:
            return [ColumnCounts.of(kept, at, column, self.k) for at, column in enumerate(ranked)]
        assert isinstance(counts.binned, BinCounts)
        return self.bins.read(counts.binned, ranked)


def _highest(scores: np.ndarray) -> np.ndarray:
    """Return the indices of the highest scores, in descending order. Ties keep their order."""
    if len(scores) <= _N_STRANGEST:
        return np.argsort(-scores, kind="stable")
    near = np.flatnonzero(scores >= -np.partition(-scores, _N_STRANGEST)[_N_STRANGEST])
    return near[np.argsort(-scores[near], kind="stable")[:_N_STRANGEST]]


def _draw(table: Table, run: Run) -> Sample:
    size = np.clip(_MAX_CELLS_HELD // len(table.names), 2 * _MIN_ROWS, _MAX_ROWS_TO_PLAN_BY)
    with run.passes(table.source, "sampling", keep=False) as passes:
        rng = np.random.default_rng(_KEY_OF_PLANNING)
        return passes.run(draw_sample(1, table.source, rng, size=int(size), by_weight=False))
