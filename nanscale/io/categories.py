"""Categories among the columns of an array or a grid, which hold nothing but numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.errors import InputError, about_absent, listed, unknown
from nanscale.io.column_kinds import MOST_LEVELS, UNSEEN, Column
from nanscale.io.table import Table

_TRUTHS = {"false": 0.0, "true": 1.0}


def with_categories(table: Table, names: Sequence[str], run: Run) -> Table:
    """The table, in which these columns, and those that a grid declares as such, have levels.

    It takes one pass, unless a reader has seen to it.
    """
    for name in names:
        if name not in (
            *table.names,
            *table.variables,
            *(column.name for column in table.left_out),
        ):
            raise unknown("column", name, table.names)
    plain = [
        at
        for at, each in enumerate(table.columns)
        if (each.name in names or each.kind == "category") and not each.levels
    ]
    if not plain:
        return table
    with run.passes(table.source, "listing categories", keep=False) as passes:
        found = passes.reduce(partial(_Distinct.of, plain))
    columns = list(table.columns)
    for at, values in zip(plain, found.by_column, strict=True):
        if len(values) > MOST_LEVELS:
            raise InputError(
                f"{table.names[at]!r} has over {MOST_LEVELS} values, and only a table's rare "
                "categories are pooled. Pool them yourself, or leave it out of `categories`."
            )
        levels = tuple(np.format_float_positional(value, trim="-") for value in values)
        why = columns[at].why or "named in `categories`"
        columns[at] = Column(table.names[at], "category", why, levels)
    return as_known(table, columns, run)


def as_known(table: Table, known: Sequence[Column], run: Run) -> Table:
    """Select the `known` columns, by name. Absent ones and unseen categories become gaps."""
    position = {name: at for at, name in enumerate(table.names)}
    absent = [column.name for column in known if column.name not in position]
    if len(absent) == len(known):
        raise InputError(f"The input has none of the features {listed(absent)}. Check its names.")
    if absent:
        run.notify(
            about_absent(absent, sorted(position.keys() - {column.name for column in known}))
        )
    taken = np.array([position.get(column.name, -1) for column in known])
    to_code = {
        at: level_numbers(column, table.source.dtype)
        for at, column in enumerate(known)
        if column.levels and taken[at] >= 0 and not table.columns[taken[at]].levels
    }
    if not (absent or to_code):
        return table.select(taken)
    coded = table.mapped(partial(take_and_code, taken, to_code), [each.name for each in known])
    return replace(coded, columns=tuple(known))


@dataclass(frozen=True)
class _Distinct:
    """The least values of each column: one more than may be levels."""

    by_column: list[np.ndarray]

    @classmethod
    def of(cls, columns: list[int], block: Block) -> "_Distinct":
        return cls([_least(block.values[:, column]) for column in columns])

    def __add__(self, other: "_Distinct") -> "_Distinct":
        pairs = zip(self.by_column, other.by_column, strict=True)
        return _Distinct([_least(np.concatenate(pair)) for pair in pairs])


def _least(values: np.ndarray) -> np.ndarray:
    return np.unique(values[~np.isnan(values)])[: MOST_LEVELS + 1]


def level_numbers(column: Column, dtype: np.dtype) -> np.ndarray:
    """The number that each level is written as. NaN for the pool."""
    levels = column.levels[: len(column.levels) - column.has_pool]
    try:
        numbers = [
            _TRUTHS[each.lower()] if each.lower() in _TRUTHS else float(each) for each in levels
        ]
    except ValueError:
        raise InputError(
            f"{column.name!r} held words in the fit, such as {levels[0]!r}, and now holds numbers. "
            "Give the new rows as a table, with the same words."
        ) from None
    return np.array(numbers + [np.nan] * column.has_pool, dtype)


def take_and_code(taken: np.ndarray, to_code: dict[int, np.ndarray], block: Block) -> np.ndarray:
    """Take the columns at `taken`, where -1 gives gaps, and code those with `level_numbers`."""
    values = block.values.take(taken, axis=1)
    values[:, taken < 0] = np.nan
    for at, numbers in to_code.items():
        matches = values[:, at, None] == numbers
        otherwise = len(numbers) - 1 if np.isnan(numbers[-1]) else UNSEEN
        codes = np.where(matches.any(axis=1), matches.argmax(axis=1), otherwise)
        values[:, at] = np.where(np.isnan(values[:, at]), np.nan, codes)
    return values
