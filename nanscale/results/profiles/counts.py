"""Per-cluster histograms of a column: exact for rows in memory, or counted in fine bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.kernels.bins import BinEdges
from nanscale.kernels.sorting import distinct_counts, sort_order, starts_run
from nanscale.results.profiles.rows import LabelledRows

_MAX_EDGES = 4094  # With these, the bound on a ranking's score is a few times 1e-4.
_MAX_COUNTS = 6 * 2**20  # In one partial result.


@dataclass(frozen=True)
class ColumnCounts:
    """A sparse histogram of one column by cluster.

    `bins`, `labels` and `weights` have shape (n_entries,). Bins ascend with the column's values,
    and a categorical column has one bin for each level.
    """

    bins: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    is_mixed: np.ndarray  # Whether a bin may hold several distinct values, shape (n_bins,).
    gaps: np.ndarray  # The weight of the rows that miss the column, shape (k,).
    n_observed: int

    @classmethod
    def of(cls, rows: LabelledRows, at: int, column: Column, k: int) -> "ColumnCounts":
        """Count column `at` of `rows` exactly, with one bin for each distinct value."""
        values = rows.values[:, at].copy()
        gaps = np.flatnonzero(np.isnan(values))
        if column.levels:
            seen = np.flatnonzero(~np.isnan(values))
            n_bins, bins = len(column.levels), values[seen].astype(np.int64)
        else:
            seen, ordered = sort_order(values)
            bins = np.cumsum(starts_run(ordered)) - 1
            n_bins = int(bins.max(initial=-1)) + 1
        gaps = np.bincount(rows.labels[gaps], rows.weights[gaps], k)
        labels, weights = rows.labels[seen], rows.weights[seen]
        return cls(bins, labels, weights, np.zeros(n_bins, bool), gaps, len(bins))

    def by_bin(self) -> np.ndarray:
        """Return the total weight in each bin, shape (n_bins,)."""
        return np.bincount(self.bins, self.weights, len(self.is_mixed)).astype(np.float64)

    def by_cluster(self, amounts: np.ndarray | float = 1.0) -> np.ndarray:
        """Sum `amounts` (one for each entry) with the weights, by cluster. Shape (k,)."""
        return np.bincount(self.labels, self.weights * amounts, len(self.gaps)).astype(np.float64)

    def table(self, max_bins: int | None = None) -> np.ndarray:
        """Return the dense histogram, shape (k, n_bins), merged down to at most `max_bins`."""
        bins, n_bins, k = self.bins, len(self.is_mixed), len(self.gaps)
        if max_bins is not None and n_bins > max_bins:
            weights = self.by_bin()
            middles = (np.cumsum(weights) - weights / 2) / weights.sum()
            bins, n_bins = np.minimum(middles * max_bins, max_bins - 1)[bins], max_bins
        cells = self.labels * np.int64(n_bins) + bins.astype(np.int64)
        return np.bincount(cells, self.weights, k * n_bins).reshape(k, n_bins).astype(np.float64)


@dataclass(frozen=True)
class Bins:
    """The bin edges of each column. A value that is frequent in the sample gets its own bin."""

    edges: BinEdges
    k: int
    dtype: type

    @classmethod
    def plan(
        cls, sample: np.ndarray, columns: Sequence[Column], k: int, fits_integers: bool
    ) -> "Bins":
        """Choose edges for `columns`, the first columns of `sample` (n_rows, n_columns).

        If the histograms would be too large, each numeric column gets a single bin.
        """
        edges, room = [], _MAX_COUNTS // k
        for values, column in zip(sample.T, columns, strict=False):
            edges.append(_edges(values if room >= 0 else values[:0], column))
            room -= len(edges[-1])
        if room < 0:
            edges = [own if c.levels else own[:0] for own, c in zip(edges, columns, strict=True)]
        return cls(BinEdges.of(edges), k, np.uint32 if fits_integers else float)

    def no_counts(self) -> np.ndarray:
        """Return zeros for the bins of all columns end to end, shape (k, total_bins)."""
        return np.zeros((self.k, self.edges.first_bins[-1]), self.dtype)

    def read(
        self, counts: np.ndarray, n_observed: np.ndarray, columns: Sequence[Column]
    ) -> list[ColumnCounts]:
        """Split the summed `counts` of a pass into one histogram for each column."""
        found = []
        for at, (first, end) in enumerate(pairwise(self.edges.first_bins)):
            own, edges = counts[:, first:end].T.astype(np.float64), self.edges.of_column(at)
            gaps, table = own[0], own[1:]
            is_mixed = np.full(len(table), not columns[at].levels)
            is_mixed[1:-1] &= np.nextafter(edges[:-1], np.inf) < edges[1:]
            bins, labels = np.nonzero(table)
            found.append(
                ColumnCounts(bins, labels, table[bins, labels], is_mixed, gaps, int(n_observed[at]))
            )
        return found


def _edges(values: np.ndarray, column: Column) -> np.ndarray:
    if column.levels:
        return np.arange(1, len(column.levels), dtype=values.dtype)
    _, ordered = sort_order(values)
    chosen = alone = ordered[starts_run(ordered)]
    if 2 * len(alone) > _MAX_EDGES:
        chosen = ordered[np.linspace(0, len(ordered) - 1, _MAX_EDGES).astype(np.int64)]
        alone = chosen[~starts_run(chosen)]
    with np.errstate(over="ignore"):
        edges, _ = distinct_counts(np.append(chosen, np.nextafter(alone, np.inf)))
    return edges[np.isfinite(edges)]
