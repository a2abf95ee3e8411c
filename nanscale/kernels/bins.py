"""Count the values of each column: in fine bins, or below a few limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import STRIP, frozen, load_strip, padded_width, weights_or_none
from nanscale.kernels.vectors import (
    count_bits,
    load,
    maximum,
    not_positive_bits,
    splat,
    store,
    to_float64,
    where_less,
)

_CELLS_PER_EDGE = 4  # Then a cell of the grid seldom holds more than a strip of edges.
_TILE_BYTES, _MIN_TILE_ROWS = 2**17, 256  # A tile stays in the cache while its columns are read.
_ROWS_SUMMED = 16  # In registers, before their counts are added to the totals.
_MAX_CELLS_WITHOUT_KERNEL = 2**17  # So a small table does not wait for one to compile.


class BinEdges(NamedTuple):
    """The ascending edges of several columns, with an even grid over each column's.

    The grid tells where a binary search may start. `edges` and `starts` hold all columns end to
    end, and the other arrays have an entry for each column.
    """

    edges: np.ndarray  # Each column's are followed by as many infinities as a search may reach.
    starts: np.ndarray  # For each cell of a grid, the number of edges in the cells below.
    first_edges: np.ndarray  # This and the next two have one more entry, for the end.
    first_cells: np.ndarray
    first_bins: np.ndarray  # A column has two more bins than edges.
    lows: np.ndarray
    cells_per_unit: np.ndarray
    first_steps: np.ndarray  # The search ends at a strip of edges, which are compared at once.

    @classmethod
    def of(cls, by_column: Sequence[np.ndarray]) -> "BinEdges":
        """Index the edges of each column, which are distinct, finite and of the values' dtype."""
        padded, starts, *grids = zip(*map(_indexed, by_column), strict=True)
        lengths = map(len, padded), map(len, starts), (len(edges) + 2 for edges in by_column)
        firsts = (np.cumsum([0, *each]) for each in lengths)
        return cls(np.concatenate(padded), np.concatenate(starts), *firsts, *map(np.array, grids))

    def of_column(self, column: int) -> np.ndarray:
        """Return one column's edges, as they were given."""
        n_edges = self.first_bins[column + 1] - self.first_bins[column] - 2
        return self.edges[self.first_edges[column] :][:n_edges]


def _indexed(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float, int]:
    """Return one column's padded edges, starts, low, cells per unit and first step."""
    n_cells = _CELLS_PER_EDGE * len(edges) + 1
    low, high = (float(edges[0]), float(edges[-1])) if len(edges) else (0.0, 0.0)
    cells_per_unit = n_cells / max(high - low, 1e-290)
    cells = np.minimum((edges.astype(np.float64) - low) * cells_per_unit, n_cells - 1)
    counts = np.bincount(cells.astype(np.int64), minlength=n_cells)
    reach = max(2 ** int(counts.max() - 1).bit_length(), STRIP)
    padded = np.concatenate([edges, np.full(reach, np.inf, edges.dtype)])
    return padded, (np.cumsum(counts) - counts).astype(np.uint16), low, cells_per_unit, reach // 2


def count_into_bins(
    values: np.ndarray, weights: np.ndarray | None, edges: BinEdges, counts: np.ndarray
) -> None:
    """Add each row's weight to one bin of each of the first columns of `values`.

    `counts` has the bins of those columns end to end. Within a column, a gap's bin is 0, and a
    value's is 1 plus the number of edges at or below it.
    """
    n_rows = max(_TILE_BYTES // (values.shape[1] * values.itemsize), _MIN_TILE_ROWS)
    work = np.empty(n_rows, values.dtype), np.empty(n_rows, np.uint32)
    _count(frozen(values), weights_or_none(weights), *map(frozen, edges), *work, counts)


def count_below(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Count the values below each limit, in the first columns of `values`. A gap is below none.

    `limits` and the result have the shape (n_limits, n_columns). The limits have the values' dtype.
    """
    n_columns = limits.shape[1]
    if values.size <= _MAX_CELLS_WITHOUT_KERNEL:
        return np.count_nonzero(values[:, None, :n_columns] < limits, axis=0)
    padded = np.zeros((len(limits), padded_width(n_columns)), values.dtype)
    padded[:, :n_columns] = limits
    counts = np.zeros(padded.shape)
    _count_below(frozen(values), padded, counts)
    return counts[:, :n_columns].astype(np.int64)


@kernel
def _count(
    values: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    starts: np.ndarray,
    first_edges: np.ndarray,
    first_cells: np.ndarray,
    first_bins: np.ndarray,
    lows: np.ndarray,
    cells_per_unit: np.ndarray,
    first_steps: np.ndarray,
    own: np.ndarray,
    bins: np.ndarray,
    counts: np.ndarray,
) -> None:
    """A tile's searches in one column advance in step, so that each hides the others' waits."""
    for first in range(0, len(values), len(own)):
        n_rows = min(len(own), len(values) - first)
        for column in range(len(lows)):
            low, scale = lows[column], cells_per_unit[column]
            first_edge, first_cell = np.uint64(first_edges[column]), np.uint64(first_cells[column])
            last_cell = first_cells[column + 1] - first_cells[column] - 1.0
            for at in range(n_rows):
                own[at] = values[np.uint64(first + at), column]
            for at in range(n_rows):
                cell = (own[at] - low) * scale
                cell = cell if cell > 0 else 0.0  # A gap too.
                bins[at] = np.int32(cell if cell < last_cell else last_cell)
            for at in range(n_rows):
                bins[at] = starts[first_cell + bins[at]]
            step = first_steps[column]
            while step >= STRIP:
                before = first_edge + np.uint64(step - 1)
                for at in range(n_rows):
                    bins[at] += step * (edges[before + bins[at]] <= own[at])
                step >>= 1
            for at in range(n_rows):
                beyond = load(edges, first_edge + bins[at], STRIP) - splat(own[at], STRIP)
                bins[at] += count_bits(not_positive_bits(beyond))
            first_bin = first_bins[column]
            for at in range(n_rows):
                bins[at] = first_bin + (bins[at] + 1) * (own[at] == own[at])
            for at in range(n_rows if len(weights) else 0):
                counts[bins[at]] += weights[np.uint64(first + at)]
            for at in range(0 if len(weights) else n_rows):
                counts[bins[at]] += 1


@kernel
def _count_below(values: np.ndarray, limits: np.ndarray, counts: np.ndarray) -> None:
    zero, one = splat(values.dtype.type(0), STRIP), splat(values.dtype.type(1), STRIP)
    for first in range(0, len(values), _ROWS_SUMMED):
        for at in range(0, limits.size, STRIP):
            limit, column, count = load(limits, at, STRIP), np.uint32(at) % limits.shape[1], zero
            for row in range(first, min(first + _ROWS_SUMMED, len(values))):
                cells = load_strip(values, row, column)
                count = count + maximum(where_less(cells, limit, one), zero)
            store(counts, at, load(counts, at, STRIP) + to_float64(count))
