"""Single rows to show: a few that are typical of each cluster, and the strangest of all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.io.profile import ratio
from nanscale.results.profiles.counts import ColumnCounts
from nanscale.results.profiles.cyclic import wrapped
from nanscale.results.profiles.rows import LabelledRows

_N_TYPICAL, _N_ODD_COLUMNS = 3, 2
_MIN_DEVIATION = 1.5  # Standard deviations.
_INTERQUARTILE_RANGE = 1.349  # Of a normal distribution, in standard deviations.

Cell = float | str | None


@dataclass(frozen=True)
class ExampleRow:
    """One input row to show, with its values in a few relevant columns."""

    row: int  # Its position in the input, from 0.
    cluster: int
    confidence: float
    outlier_score: float
    values: dict[str, Cell]


def typical_rows(
    own: LabelledRows, columns: Sequence[Column], shown: Sequence[int]
) -> list[ExampleRow]:
    """Pick typical rows of one cluster: by fewest gaps, then confidence, then outlier score."""
    n_gaps = np.isnan(own.values[:, shown]).sum(axis=1)
    best = np.lexsort((own.outlier_score, -np.round(own.confidence, 1), n_gaps))[:_N_TYPICAL]
    return [_example(own, row, columns, shown) for row in best]


def strangest_rows(
    rows: LabelledRows,
    features: Sequence[Column],
    counts: Sequence[ColumnCounts],
    quartiles: np.ndarray,
) -> list[ExampleRow]:
    """Pair each outlying row with the features in which it deviates most from its cluster.

    `quartiles` has shape (k, 3, n_columns). A number's deviation is a robust z-score. A level's is
    the z-score that is as unlikely, relative to the mode. A row may have no deviating feature.
    """
    values = rows.values[:, : len(features)]
    low, median, high = quartiles[rows.labels, :, : len(features)].transpose(1, 0, 2)
    across = np.fmax.reduce(quartiles[:, 2]) - np.fmin.reduce(quartiles[:, 0])
    spread = np.where(high > low, high - low, across[: len(features)]) / _INTERQUARTILE_RANGE
    distance = np.abs(values - median)
    for at, column in enumerate(features):
        if period := column.period:
            distance[:, at] = np.abs(wrapped(distance[:, at], period, -period / 2))
            width = (high[:, at] - low[:, at]) % period
            spread[:, at] = np.where(width > 0, width, period / 8) / _INTERQUARTILE_RANGE
    deviation = np.where(spread > 0, ratio(distance, spread), 4.0 * (distance > 0))
    for at, column in enumerate(features):
        if column.levels:
            codes = np.nan_to_num(values[:, at]).astype(np.int64)
            table = counts[at].table()
            shares = ratio(table[rows.labels, codes], table.max(axis=1)[rows.labels])
            deviation[:, at] = np.sqrt(-2 * np.log(np.maximum(shares, 1e-300)))
    deviation[np.isnan(values) | np.isnan(deviation)] = -1
    examples = []
    for row, own in enumerate(deviation):
        odd = np.argsort(-own, kind="stable")[:_N_ODD_COLUMNS]
        odd = odd[own[odd] >= max(own.max() / 2, _MIN_DEVIATION)]
        examples.append(_example(rows, row, features, odd.tolist()))
    return examples


def cell_of(value: np.floating, column: Column) -> Cell:
    """Decode a stored value: to its level's name, to a float, or to None if it is missing."""
    if np.isnan(value):
        return None
    return column.levels[int(value)] if column.levels else float(str(value))


def _example(
    rows: LabelledRows, row: int, columns: Sequence[Column], shown: Sequence[int]
) -> ExampleRow:
    return ExampleRow(
        int(rows.positions[row]),
        int(rows.labels[row]),
        float(str(rows.confidence[row])),
        float(str(rows.outlier_score[row])),
        {columns[at].name: cell_of(rows.values[row, at], columns[at]) for at in shown},
    )
