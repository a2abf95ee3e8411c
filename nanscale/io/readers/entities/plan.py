"""Which columns of the events are summarised, and under what names."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from nanscale.errors import InputError, listed, unknown
from nanscale.io.column_kinds import Column
from nanscale.io.grouping import Grouping, Statistic, Summary
from nanscale.io.readers.columns.counts import MOST_VALUES, count_values
from nanscale.io.readers.columns.guess import guess_columns, natural_order
from nanscale.io.readers.columns.scales import in_scale_order
from nanscale.io.readers.contract import StoredTable
from nanscale.io.request import Request

_MAX_SERIES_COLUMNS = 5000


@dataclass(frozen=True)
class Plan:
    """What to read of the events."""

    by: tuple[str, ...]
    ids: tuple[str, ...]
    time: Column | None
    columns: Sequence[Column]  # Numbers, and those with levels.
    notices: Sequence[str]


def plan_grouping(stored: StoredTable, request: Request) -> Plan:
    """Choose the columns: those of the earlier grouping, if any, and else all that suit."""
    available, earlier = stored.schema.names, request.needed_grouping
    by = tuple(dict.fromkeys(earlier.by if earlier else request.by))
    time = (earlier.time and earlier.time.name) if earlier else request.time
    for name in (*by, *filter(None, [time]), *request.ids):
        if name not in available:
            if earlier:
                raise InputError(
                    f"The result groups rows by {listed([*by, *filter(None, [time])])}, and the "
                    f"input lacks {name!r}. Add that column."
                )
            raise unknown("column", name, available)
        if pa.types.is_nested(stored.schema.field(name).type):
            raise InputError(f"{name!r} holds lists or records, and cannot name rows. Convert it.")
    named = dict.fromkeys([*(earlier.ids if earlier else ()), *request.ids])
    ids = tuple(name for name in named if name in available and name not in by)
    kept = [each.column for each in earlier.summaries] if earlier else []
    taken = {*by, *ids, time, *request.exclude, *(column.name for column in kept)}
    asked = [*request.explained, *filter(None, [request.weight_name])]
    if not earlier:
        asked += [*(request.features or ())]
    for name in () if earlier else asked:
        if not any(_is_meant(own, [name]) for own in (*available, "n_rows")):
            raise unknown("column", name, available)
    is_open = not (earlier or request.features)
    offered = [
        name
        for name in available
        if name not in taken and ((is_open and name not in stored.index) or _is_meant(name, asked))
    ]
    guessed, notices = _guess(stored, offered, asked, request)
    columns = [*(column for column in kept if column.name in available), *guessed]
    times = earlier.time if earlier else _times_of(stored, time, request) if time else None
    n_series = len(times.levels) * sum(not column.levels for column in columns) if times else 0
    if n_series > _MAX_SERIES_COLUMNS:
        raise InputError(
            f"The series would have {n_series:,} columns, which is over {_MAX_SERIES_COLUMNS:,}. "
            f"Round {time!r} to longer periods, or name fewer numbers in `features` (--features)."
        )
    return Plan(by, ids, times, columns, notices)


def grouping_of(
    plan: Plan,
    varies: Sequence[bool],
    counts_rows: bool,
    earlier: Grouping | None,
    input_names: Collection[str],
) -> Grouping:
    """Name the entities' columns. `varies` tells which of the plan's differ within an entity."""
    taken = {*input_names, *(earlier.made_names if earlier else ())}
    times = plan.time.levels if plan.time else ()

    def named(stem: str, endings: Iterable[str]) -> tuple[str, ...]:
        names = []
        for ending in endings:
            name = f"{stem}_{ending}"
            while name in taken:
                name += "_"
            taken.add(name)
            names.append(name)
        return tuple(names)

    def summary(column: Column, is_varying: bool) -> Summary:
        if not is_varying:
            return Summary(column, "value", (column.name,))
        if column.period:
            return Summary(column, "circle", (column.name,))
        statistic: Statistic = "shares" if column.levels else "series" if times else "moments"
        shares = [f"{level}_share" for level in column.levels[len(column.levels) == 2 :]]
        return Summary(column, statistic, named(column.name, shares or times or ("mean", "sd")))

    count_names = earlier.count_names if earlier else ()
    if counts_rows and not earlier:
        count_names = named("n_rows", times) if times else named("n", ["rows"])
    fitted = {each.column.name: each for each in earlier.summaries} if earlier else {}
    summaries = (
        fitted.get(column.name) or summary(column, is_varying)
        for column, is_varying in zip(plan.columns, varies, strict=True)
    )
    return Grouping(plan.by, plan.ids, plan.time, count_names, tuple(summaries))


def _is_meant(name: str, asked: Sequence[str]) -> bool:
    """Whether a name or pattern may stand for this column, or for one that is made of it."""
    return any(
        each == name or each.startswith(f"{name}_") or {"*", "?"} & {*each} for each in asked
    )


def _guess(
    stored: StoredTable, names: Sequence[str], asked: Sequence[str], request: Request
) -> tuple[list[Column], list[str]]:
    """Return those of the named columns that are numbers or categories, and the notices."""
    required = [name for name in names if name in asked]
    guessing = replace(request, features=required, explained=(), weights=None, ids=())
    guesses = guess_columns(stored, names, names, guessing)
    columns: list[Column] = []
    others: list[Column] = []
    for column in guesses.columns.values():
        if column.name in required and not column.can_be_feature:
            raise InputError(
                f"{column.name!r} cannot be summarised, because it is {column.why}. Leave it out."
            )
        period = None if column.levels else request.periods.get(column.name)
        (columns if column.can_be_feature else others).append(replace(column, period=period))
    notices = guesses.notices
    if others and not request.features:
        reasons = ", ".join(f"{column.name!r} ({column.why})" for column in others[:30])
        notices = [
            f"Not summarised, because they are neither numbers nor categories: {reasons}.",
            *notices,
        ]
    return columns, notices


def _times_of(stored: StoredTable, name: str, request: Request) -> Column:
    """Return the time column, with each of its values as a level."""
    seen = count_values(stored, [name], request)[name]
    if not (seen.is_complete and seen.spellings):
        found = "no values" if seen.is_complete else f"over {MOST_VALUES:,} different values"
        raise InputError(
            f"`time` (--time) makes a column for each time, and {name!r} has {found}. Give periods "
            "such as days or months, or leave out `time` to summarise each entity's rows."
        )
    keys = in_scale_order(list(seen.spellings)) or sorted(seen.spellings, key=natural_order)
    return Column(name, "ordinal", "the times", tuple(map(seen.spelling, keys)))
