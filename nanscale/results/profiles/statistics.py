"""Cluster statistics: what the label pass counts and keeps, so that profiles need no other pass."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Summed
from nanscale.engines.run import Run
from nanscale.io.column_kinds import Column
from nanscale.io.stored_form import StoredForm
from nanscale.io.table import Table
from nanscale.kernels.bins import count_into_bins
from nanscale.kernels.chance import uniforms
from nanscale.methods.sampling.sample import Sample, draw_sample
from nanscale.models.family import Labelling
from nanscale.results.drift.psi import decile_edges
from nanscale.results.profiles.counts import Bins, ColumnCounts
from nanscale.results.profiles.cyclic import origin_of
from nanscale.results.profiles.map_leaves import MapLeaves
from nanscale.results.profiles.rows import LabelledRows, is_counted
from nanscale.results.profiles.rules import Rule, find_rules
from nanscale.results.profiles.sums import ProfileSums, cluster_moments, sum_block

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
    binned: np.ndarray  # The weight in each of the `Bins`, shape (k, total_bins). Else empty.
    sums: ProfileSums
    kept: list[LabelledRows]
    strangest: _Strangest
    map_leaves: list[np.ndarray]


@dataclass(frozen=True)
class StatisticsPlan:
    """What the label pass is to count for each cluster.

    `columns` has the model's `n_features` features first, and then the `explain` columns. Together
    they are the `n_ranked` ranked columns. Those that the model leaves out follow.
    """

    columns: Sequence[Column]
    n_features: int
    n_ranked: int
    input_order: Sequence[int]  # The indices of `columns`, as the input orders them.
    forms: Mapping[int, StoredForm]  # Of the features on which a condition can be written.
    origins: Mapping[int, float]  # Where each cyclic column starts.
    is_weighted: bool
    rules: Sequence[Rule | None]
    drift_edges: Sequence[Sequence[float]]  # Of each feature's bins in the result's baseline.
    keep_rates: np.ndarray  # The share of each cluster's rows that is kept.
    bins: Bins | None  # None if all rows are kept.
    map_leaves: MapLeaves | None = None  # If the rows are a map, and the model has levels.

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
        """Plan rules and bins on a uniform `sample` of the rows. Without one, a pass draws it.

        The sample needs only the ranked columns.
        """
        n_rows, n_columns = table.source.n_rows, len(table.names)
        n_drawn_from = n_rows
        if sample is None:
            drawn = draw_for_planning(table, run)
            sample, n_drawn_from = drawn.rows, drawn.profile.n_usable_rows
        sample = Block(sample.values.astype(table.source.dtype), sample.weights, sample.positions)
        assigned = assign(sample)
        counting = np.flatnonzero(is_counted(sample, assigned.labels))
        rows = LabelledRows.of(sample, assigned, counting)
        columns, forms = table.columns, _forms_of(table, n_features)
        rules = find_rules(rows, columns[:n_features], forms, table.input_names or table.names, k)
        origins = {
            at: origin_of(sample.values[:, at : at + 1].ravel(), column.period)
            for at, column in enumerate(columns)
            if column.period and not column.levels
        }
        place = {name: at for at, name in enumerate(table.input_names)}
        order = sorted(range(n_columns), key=lambda at: place.get(table.names[at], 0))
        is_weighted = table.source.is_weighted
        edges: list[Sequence[float]] = [
            [] if column.levels else decile_edges(rows.values[:, at]).tolist()
            for at, column in enumerate(columns[:n_features])
        ]
        plan = partial(
            cls, columns, n_features, n_ranked, order, forms, origins, is_weighted, rules, edges
        )
        if n_rows <= min(_MAX_ROWS_HELD, _MAX_CELLS_HELD // n_columns):
            return plan(np.ones(k), None)
        wanted = np.clip(_MAX_CELLS_HELD // (2 * n_columns * k), _MIN_ROWS, _MAX_ROWS_OF_A_CLUSTER)
        sizes = (np.bincount(rows.labels, minlength=k) + 1) * n_drawn_from / max(len(sample), 1)
        fits_integers = not is_weighted and n_rows < 2**32
        bins = Bins.plan(rows.values, table.columns[:n_ranked], k, fits_integers)
        return plan(np.minimum(wanted / sizes, 1), bins)

    @property
    def k(self) -> int:
        return len(self.rules)

    def count(self, block: Block, assigned: Labelling) -> StatisticsCounts:
        """Count one block. A cluster's rows are copied once, and summed and binned in the cache."""
        labels = np.where(is_counted(block, assigned.labels), assigned.labels, -1)
        members, weights = _members(labels, self.k), block.weighted(labels >= 0)
        binned, moments = self.bins.no_counts() if self.bins else np.empty(0), []
        picked = np.zeros((self.k, 2))
        for cluster, (rows, rule) in enumerate(zip(members, self.rules, strict=True)):
            own_weights = None if block.weights is None else block.weights[rows]
            own = Block(block.values.take(rows, axis=0), own_weights)
            moments.append(cluster_moments(own))
            if self.bins and len(rows):
                count_into_bins(own.values, own.weights, self.bins.edges, binned[cluster])
            if rule:
                met = rule.rows_met(block.values)
                picked[cluster] = weights[met[labels[met] == cluster]].sum(), weights[met].sum()
        sure = weights * (np.nan if assigned.confidence is None else assigned.confidence)
        is_kept = uniforms(_KEY_OF_KEEPING, block.positions) < np.append(self.keep_rates, 0)[labels]
        counting, scores = np.flatnonzero(labels >= 0), assigned.outlier_score
        strangest = counting[:0] if scores is None else counting[_highest(scores[counting])]
        return StatisticsCounts(
            n_rows=np.array([len(rows) for rows in members]),
            weights=np.bincount(labels + 1, weights, self.k + 1)[1:],
            confidence=np.bincount(labels + 1, sure, self.k + 1)[1:],
            picked=picked,
            binned=binned,
            sums=sum_block(block, labels, moments, self.columns, self.origins),
            kept=[LabelledRows.of(block, assigned, np.flatnonzero(is_kept))],
            strangest=_Strangest(LabelledRows.of(block, assigned, strangest)),
            map_leaves=[self.map_leaves(block)] if self.map_leaves else [],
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
        return self.bins.read(counts.binned, counts.sums.by_weight.count.sum(axis=0), ranked)


def _members(labels: np.ndarray, k: int) -> list[np.ndarray]:
    """Return the ascending indices of each cluster's rows. Those of label -1 are left out."""
    order = np.argsort(labels.astype(np.min_scalar_type(-k)), kind="stable")  # A radix sort.
    return np.split(order, np.cumsum(np.bincount(labels + 1, minlength=k + 1))[:-1])[1:]


def _forms_of(table: Table, n_features: int) -> dict[int, StoredForm]:
    """Return how the input holds each feature. An array or a grid holds nothing but numbers."""
    features = table.columns[:n_features]
    if table.find_forms is not None:
        forms = table.find_forms(features)
    else:
        forms = [StoredForm.of_numbers(column) for column in features]
        if table.source.dtype == np.float32:
            forms = [form and replace(form, dtype="float32") for form in forms]
    return {at: form for at, form in enumerate(forms) if form is not None}


def _highest(scores: np.ndarray) -> np.ndarray:
    """Return the indices of the highest scores, in descending order. Ties keep their order."""
    # Each part has a score that reaches the lowest of their maxima, so no lower one is needed.
    parts = (scores[first::_N_STRANGEST] for first in range(_N_STRANGEST))
    near = np.flatnonzero(scores >= min(np.fmax.reduce(each, initial=-np.inf) for each in parts))
    return near[np.argsort(-scores[near], kind="stable")[:_N_STRANGEST]]


def draw_for_planning(table: Table, run: Run) -> Sample:
    """Profile the rows, and draw the uniform sample that `StatisticsPlan.plan` takes."""
    size = np.clip(_MAX_CELLS_HELD // len(table.names), 2 * _MIN_ROWS, _MAX_ROWS_TO_PLAN_BY)
    with run.passes(table.source, "sampling", keep=False) as passes:
        rng = np.random.default_rng(_KEY_OF_PLANNING)
        are_maps = table.grid is not None and not table.is_map  # Such rows are long, and not empty.
        return passes.run(
            draw_sample(1, table.source, rng, size=int(size), by_weight=False, is_thrifty=are_maps)
        )
