"""Count repeated rows once. Copies of a row would make all columns seem to depend on each other."""

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.kernels.sorting import distinct_counts


def without_repeats(rows: Block) -> Block:
    """Keep the first of equal rows, unless the columns have so few values that rows must repeat."""
    cells = np.ascontiguousarray(np.where(np.isnan(rows.values), np.inf, rows.values))
    as_bytes = cells.view(np.dtype((np.void, cells.itemsize * cells.shape[1])))
    firsts = np.sort(np.unique(as_bytes.ravel(), return_index=True)[1])
    if not thresholds.SCREEN_MIN_ROWS <= len(firsts) < len(rows):
        return rows
    n_equal = float(len(firsts))  # The rows that would equal a given one, in independent columns.
    for column in cells[firsts].T:
        n_equal *= np.sum((distinct_counts(column)[1] / len(firsts)) ** 2)
    return rows.select(firsts) if n_equal < thresholds.REPEATS_MAX_BY_CHANCE else rows
