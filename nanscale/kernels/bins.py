"""Count one column's values into fine bins, cluster by cluster."""

from typing import NamedTuple

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import STRIP, frozen, weights_or_none
from nanscale.kernels.vectors import count_bits, load, not_positive_bits, splat

_AT_ONCE = 256  # Searches that advance in step, so that each hides the others' waits for memory.


class BinEdges(NamedTuple):
    """Ascending edges, and an even grid over them that tells where a binary search may start."""

    n_edges: int
    padded: np.ndarray
    low: float
    cells_per_unit: float
    starts: np.ndarray  # For each cell of the grid, the number of edges in the cells below.
    first_step: int  # The search ends at a strip of edges, which are compared at once.

    @classmethod
    def of(cls, edges: np.ndarray) -> "BinEdges":
        """They are distinct and finite, and of the column's dtype."""
        n_cells = len(edges) + 1
        low, high = (float(edges[0]), float(edges[-1])) if len(edges) else (0.0, 0.0)
        cells_per_unit = n_cells / max(high - low, 1e-290)
        cells = np.minimum((edges.astype(np.float64) - low) * cells_per_unit, n_cells - 1)
        counts = np.bincount(cells.astype(np.int64), minlength=n_cells)
        reach = max(2 ** int(counts.max() - 1).bit_length(), STRIP)
        padded = np.concatenate([edges, np.full(reach, np.inf, edges.dtype)])
        starts = (np.cumsum(counts) - counts).astype(np.uint16)
        return cls(len(edges), padded, low, cells_per_unit, starts, reach // 2)


def count_into_bins(
    column: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray | None,
    edges: BinEdges,
    counts: np.ndarray,
) -> int:
    """Add each row's weight to `counts[bin, label]`, and give the number of observed rows.

    A gap's bin is 0, and a value's is 1 plus the number of edges at or below it. Rows of label -1
    or weight 0 are left out.
    """
    rows = frozen(column), frozen(labels), weights_or_none(weights)
    grid = edges.low, edges.cells_per_unit, frozen(edges.starts), edges.first_step
    return int(_count(*rows, frozen(edges.padded), *grid, counts))


@kernel
def _count(
    column: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    low: float,
    cells_per_unit: float,
    starts: np.ndarray,
    first_step: int,
    counts: np.ndarray,
) -> int:
    bins, n_observed, last_cell = np.empty(_AT_ONCE, np.uint32), 0, len(starts) - 1.0
    for first in range(0, len(column), _AT_ONCE):
        values, own = column[first : first + _AT_ONCE], labels[first : first + _AT_ONCE]
        for at in range(len(values)):
            cell = (np.float64(values[at]) - low) * cells_per_unit
            cell = cell if cell > 0 else 0.0  # A gap too.
            bins[at] = np.int32(cell if cell < last_cell else last_cell)
        for at in range(len(values)):
            bins[at] = starts[bins[at]]
        step = np.uint64(first_step)
        while step >= STRIP:
            before = step - np.uint64(1)
            for at in range(len(values)):
                bins[at] += step * np.uint64(edges[bins[at] + before] <= values[at])
            step >>= np.uint64(1)
        for at in range(len(values)):
            beyond = load(edges, bins[at], STRIP) - splat(values[at], STRIP)
            is_observed = values[at] == values[at]
            bins[at] = (bins[at] + count_bits(not_positive_bits(beyond)) + 1) * is_observed
        for at in range(len(values)):
            weight = counts.dtype.type(weights[np.uint64(first + at)] if len(weights) else 1)
            if own[at] >= 0 and weight > 0:
                counts[bins[at], np.uint32(own[at])] += weight
                n_observed += bins[at] > 0
    return n_observed
