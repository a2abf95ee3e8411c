"""The profile table as the report and the workbook lay it out: which lines, and their texts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nanscale.results.profiles.table import Line, ProfileTable
from nanscale.results.profiles.wording import p_value_text, percent_text

_MAX_DECIMALS, _MAX_FIXED = 6, 1e12


class Cell(NamedTuple):
    """One cluster's figures in one line, as text."""

    value: str
    interval: str
    against_all: str  # The index.
    sign: int  # 1 or -1 if the interval lies above or below the value of all rows.


class Block(NamedTuple):
    """The lines of one column. Lists of cells and bases end with that of all rows."""

    column: str
    question: str
    p_value: str  # Empty unless the column was tested.
    lines: Sequence[tuple[str, Sequence[Cell]]]
    bases: Sequence[int]


def best_columns(
    table: ProfileTable, ranked: Sequence[str], max_lines: int
) -> dict[str, list[int]]:
    """Return the lines of each column that fits, in the table's order.

    If there is no room for all, the `explain` columns are kept first, and then the best `ranked`.
    """
    by_column = table.by_column()
    kept: set[str] = set()
    explained = [line.column for line in table.lines if line.role == "explain"]
    for name in dict.fromkeys([*explained, *ranked, *by_column]):
        if (max_lines := max_lines - len(by_column[name])) < 0 and kept:
            break
        kept.add(name)
    return {name: lines for name, lines in by_column.items() if name in kept}


def decimals_of(values: np.ndarray) -> int | None:
    """Return the decimals that give a line three digits, or more to show how its values differ.

    None stands for scientific notation.
    """
    if not (known := values[np.isfinite(values)]).any():
        return 0
    largest, spread = np.abs(known).max(), np.ptp(known)
    if largest >= _MAX_FIXED or largest < 10.0 ** (2 - _MAX_DECIMALS):
        return None
    scale = min(largest, 10 * spread) if spread > 1e-9 * largest else largest
    decimals = int(np.clip(2 - np.floor(np.log10(scale)), 0, _MAX_DECIMALS))
    return next(n for n in range(decimals + 1) if n == decimals or (known.round(n) == known).all())


def figure_texts(statistic: str, values: np.ndarray, *others: np.ndarray) -> list[list[str]]:
    """Format a line's `values`, and `others` such as their intervals, alike. NaN is empty."""
    decimals = decimals_of(values)
    spec = ".3g" if decimals is None else f"z,.{decimals}f"
    write = percent_text if statistic == "share" else f"{{:{spec}}}".format
    return [[write(x) if x == x else "" for x in each.tolist()] for each in (values, *others)]


def blocks_of(
    table: ProfileTable, columns: dict[str, list[int]], clusters: Sequence[int]
) -> list[Block]:
    """Lay out the lines of `columns` for these `clusters`, and for all rows."""
    shown = [*clusters, -1]
    figures, signs = {name: each[:, shown] for name, each in table.figures.items()}, table.signs()

    def cells(at: int, line: Line) -> list[Cell]:
        texts = figure_texts(line.statistic, *(figures[f][at] for f in ("value", "low", "high")))
        return [
            Cell(value, low and f"{low} to {high}", f"{index:.0f}" * (index == index), sign)
            for value, low, high, index, sign in zip(
                *texts, figures["index"][at].tolist(), signs[at, shown].tolist(), strict=True
            )
        ]

    blocks = []
    for name, lines in columns.items():
        first = table.lines[lines[0]]
        p_value = "" if np.isnan(first.p_value) else p_value_text(first.p_value)
        laid_out = [(table.lines[at].level, cells(at, table.lines[at])) for at in lines]
        bases = figures["count"][lines[0]].astype(int).tolist()
        blocks.append(Block(name, first.question, p_value, laid_out, bases))
    return blocks
