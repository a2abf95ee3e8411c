"""Per-cluster histograms of a column: exact for rows in memory, or counted in fine bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from nanscale.engines.programs import Summed
from nanscale.io.column_kinds import Column
from nanscale.kernels.bins import BinEdges, count_into_bins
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
        is_gap = np.isnan(values := rows.values[:, at])
        if column.levels:
            n_bins, bins = len(column.levels), values[~is_gap].astype(np.int64)
        else:
            distinct, bins = np.unique(values[~is_gap], return_inverse=True)
            n_bins = len(distinct)
        gaps = np.bincount(rows.labels[is_gap], rows.weights[is_gap], k)
        labels, weights = rows.labels[~is_gap], rows.weights[~is_gap]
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
class BinCounts(Summed):
    """The histograms that `Bins` counts in a block, or their sum over blocks."""

    weights: np.ndarray  # The bins of all columns end to end, shape (total_bins, k).
    n_observed: np.ndarray  # Rows with a value, shape (n_columns,).


@dataclass(frozen=True)
class Bins:
    """The bin edges of each column. A value that is frequent in the sample gets its own bin."""

    edges: Sequence[BinEdges]
    k: int
    dtype: type

    @classmethod
    def plan(
        cls, sample: np.ndarray, columns: Sequence[Column], k: int, fits_integers: bool
    ) -> "Bins":
        """Choose edges for `columns`, the first columns of `sample` (n_rows, n_columns).

        If the histograms would be too large, each numeric column gets a single bin.
        """
        edges = [_edges(values, column) for values, column in zip(sample.T, columns, strict=False)]
        if k * sum(map(len, edges)) > _MAX_COUNTS:
            edges = [own if c.levels else own[:0] for own, c in zip(edges, columns, strict=True)]
        return cls([BinEdges.of(own) for own in edges], k, np.uint32 if fits_integers else float)

    def count(
        self, by_column: np.ndarray, labels: np.ndarray, weights: np.ndarray | None
    ) -> BinCounts:
        """Count one block, whose values `by_column` have shape (n_columns, n_rows)."""
        spans = self._spans()
        counts: np.ndarray = np.zeros((spans[-1].stop, self.k), self.dtype)
        n_observed = [
            count_into_bins(values, labels, weights, edges, counts[span])
            for values, edges, span in zip(by_column, self.edges, spans, strict=False)
        ]
        return BinCounts(counts, np.array(n_observed))

    def read(self, counts: BinCounts, columns: Sequence[Column]) -> list[ColumnCounts]:
        """Split the summed counts of a pass into one histogram for each column."""
        found = []
        for at, span in enumerate(self._spans()):
            own = counts.weights[span].astype(np.float64)
            gaps, table = own[0], own[1:]
            is_mixed = np.full(len(table), not columns[at].levels)
            edges = self.edges[at].padded[: self.edges[at].n_edges]
            is_mixed[1:-1] &= np.nextafter(edges[:-1], np.inf) < edges[1:]
            bins, labels = np.nonzero(table)
            n_observed = int(counts.n_observed[at])
            found.append(
                ColumnCounts(bins, labels, table[bins, labels], is_mixed, gaps, n_observed)
            )
        return found

    def _spans(self) -> list[slice]:
        ends = accumulate((edges.n_edges + 2 for edges in self.edges), initial=0)
        return [slice(*pair) for pair in pairwise(ends)]


def _edges(values: np.ndarray, column: Column) -> np.ndarray:
    if column.levels:
        return np.arange(1, len(column.levels), dtype=values.dtype)
    ordered = np.sort(values[~np.isnan(values)])
    alone = np.unique(ordered)
    if 2 * len(alone) > _MAX_EDGES:
        ordered = ordered[np.linspace(0, len(ordered) - 1, _MAX_EDGES).astype(np.int64)]
        alone = ordered[1:][ordered[1:] == ordered[:-1]]
    with np.errstate(over="ignore"):
        edges = np.union1d(ordered, np.nextafter(alone, np.inf))
    return edges[np.isfinite(edges)]
