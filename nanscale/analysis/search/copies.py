"""Count a row that is repeated many times once, so that its copies make no cluster."""

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block


def without_copies(rows: Block) -> Block:
    """Keep one of each set of equal rows, unless the columns have so few values that rows repeat.

    Copies are told from chance by a column in which the distinct rows mostly differ.
    """
    values = np.ascontiguousarray(np.where(np.isnan(rows.values), np.nan, rows.values + 0.0))
    keys = values.view(f"V{values.shape[1] * values.itemsize}").ravel()  # One NaN, and no -0.
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    if (
        counts.max(initial=0) < thresholds.MIN_COPIES
        or len(firsts) < thresholds.COPIES_MIN_DISTINCT
    ):
        return rows
    distinct = rows.values[firsts]
    # The chance that two distinct rows agree in every column, were the columns independent.
    by_chance = np.prod([_chance_of_tie(column) for column in distinct.T])
    if by_chance * len(rows) > thresholds.COPIES_MAX_BY_CHANCE:
        return rows
    return rows.select(np.sort(firsts))


def _chance_of_tie(column: np.ndarray) -> float:
    return float(np.sum((np.unique(column, return_counts=True)[1] / len(column)) ** 2))
