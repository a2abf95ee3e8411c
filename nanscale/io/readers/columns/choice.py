"""Which columns of a table are features, and which go beside the labels."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from nanscale.errors import InputError, about_absent, listed
from nanscale.io.column_kinds import Column
from nanscale.io.parsing import GapMarkers
from nanscale.io.readers.columns import keys
from nanscale.io.readers.columns.counts import MOST_VALUES, count_values
from nanscale.io.readers.columns.guess import guess_columns
from nanscale.io.readers.columns.long_text import abridged
from nanscale.io.readers.columns.values import codes_of, floats_of, is_numeric, is_words
from nanscale.io.readers.columns.written import count_forms
from nanscale.io.readers.contract import StoredTable
from nanscale.io.request import Request

_FIRST_ROWS, _FIRST_CELLS = 2**16, 2**22
_SURVEY_WEIGHT = re.compile(r"WT[A-Z0-9]{3,}|(?i:.*wgt|(?:p|f|sampl\w+|survey|case)[ _.]?weights?)")
_TRY_ANALYZE = "`analyze` uses columns of words too."


@dataclass(frozen=True)
class ChosenColumns:
    """The features, followed by the explained columns; and all that follows from their choice."""

    columns: Sequence[Column]
    left_out: Sequence[Column]
    carried: Sequence[str]
    notices: Sequence[str] = ()
    # Where a column has another name in the input, or None if the input lacks it.
    stored_as: Mapping[str, str | None] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def stored_names(self) -> list[str | None]:
        return [self.stored_as.get(name, name) for name in self.names]


def choose_columns(stored: StoredTable, request: Request) -> ChosenColumns:
    """Choose the columns to read: a fitted result's, those of any usable kind, or the numbers."""
    if request.known:
        return _as_known(stored, request)
    return _of_every_kind(stored, request) if request.mixed else _numeric(stored, request)


def _numeric(stored: StoredTable, request: Request) -> ChosenColumns:
    types = dict(zip(stored.schema.names, stored.schema.types, strict=True))
    asked = {*request.required, *request.model_features}
    numeric = {name for name, kind in types.items() if is_numeric(kind)}
    numeric |= {name for name in asked & {*types} - numeric if _are_amounts(stored, name, request)}
    numeric -= set(stored.index) - asked
    others = {name: Column(name, "text", "not numeric") for name in types if name not in numeric}
    is_guessed = request.guess and not (stored.access == "workers" and request.features)
    whole = stored.first_whole or _first_whole_numbers(stored, numeric if is_guessed else ())
    whole = {name: values for name, values in whole.items() if name in numeric}
    guesses = [_unless_measured(name, whole[name], stored) for name in whole if name not in asked]
    measureless = {column.name: column for column in guesses if column}
    if numeric - {*measureless, *request.unwanted}:
        others |= measureless
    has_words = any(is_words(types[name]) for name in others.keys() - request.unwanted)
    likely = [name for name in types if name not in others or not request.guess]
    try:
        names = request.choose(list(types), likely)
    except InputError as error:
        hints = [
            *list(stored.stray_words.values())[:1],
            *[_TRY_ANALYZE] * (has_words and not likely),
        ]
        raise InputError(" ".join([str(error), *hints])) from None
    used = {*names, request.weight_name}
    if wrong := [name for name in types if name in used and name not in numeric]:
        raise InputError(
            f"The columns {listed(wrong)} are not numeric. Convert them, or leave them out; "
            "nanscale.open picks the numeric columns."
        )
    doubtful = {n for n in whole if n in stored.padded or keys.may_be_keys(n, whole[n])}
    beside = {*others, *doubtful} - used | set(request.ids)
    notices = []
    if request.guess and not (request.features or request.model_features):
        notices = _left_out_notices(list(others.values()), request, _TRY_ANALYZE * has_words)
        notices += _doubts(names[: len(names) - len(request.explained_only)], doubtful)
    return ChosenColumns(
        [Column(name) for name in names],
        _left_out([others.get(name) or Column(name) for name in types], names, request),
        [name for name in types if name in beside],
        [*notices, *stored.stray_words.values()],
    )


def _are_amounts(stored: StoredTable, name: str, request: Request) -> bool:
    """Durations, or text with a unit or a limit, which is a number if it is asked for by name."""
    kind = stored.schema.field(name).type
    if not is_words(kind):
        return pa.types.is_duration(kind)
    seen, _ = count_forms(
        stored.first_rows([name], _FIRST_ROWS, view=abridged)[name], request.markers
    )
    return seen.main is not None and any(form.is_decorated for form in seen.counts)


def _first_whole_numbers(stored: StoredTable, among: Collection[str]) -> dict[str, np.ndarray]:
    names = [f.name for f in stored.schema if pa.types.is_integer(f.type) and f.name in among]
    n_rows = min(_FIRST_ROWS, max(_FIRST_CELLS // max(len(names), 1), 100))
    first = stored.first_rows(names, n_rows, at_hand=True)
    return {name: floats_of(first[name], Column(name), GapMarkers()) for name in names}


def _unless_measured(name: str, values: np.ndarray, stored: StoredTable) -> Column | None:
    if len(values) < 2:
        return None
    if keys.are_row_numbers(name, values, name in stored.untitled):
        return Column(name, "id", "row numbers")
    if name in stored.padded and len(np.unique(values)) == len(values):
        return Column(name, "id", "keys with leading zeros")
    return (
        Column(name, "date", "dates") if keys.are_dates(name, values[~np.isnan(values)]) else None
    )


def _of_every_kind(stored: StoredTable, request: Request) -> ChosenColumns:
    available, required = stored.schema.names, set(request.required)
    request.check_names(available)
    index = set(stored.index) - required - set(request.categories)
    candidates = set(request.features or available) - request.unwanted - index
    guesses = guess_columns(stored, available, candidates | set(request.explained), request)
    found = guesses.columns | {name: Column(name, "id", "the index") for name in index}
    likely = [name for name in available if found[name].can_be_feature]
    if not request.features and not candidates.intersection(likely):
        reasons = _listed_with_why(_left_out(list(found.values()), (), request))
        raise InputError(
            f"No column can tell groups apart, because they are {reasons}. Add measurements or "
            "answers, or name a column in `features` (--features) or `categories` (--categories)."
        )
    names = request.choose(available, likely)
    if wrong := [found[name] for name in names if not found[name].can_be_feature]:
        raise InputError(
            f"Features must be numbers or categories, and these are {_listed_with_why(wrong)}. "
            "Leave them out, or name dates in `categories` (--categories)."
        )
    beside = {*request.exclude, *request.ids, *request.categories}
    beside |= {name for name in available if found[name].kind != "number"}
    notices = guesses.notices
    if not request.features:
        others = [c for c in found.values() if not (c.can_be_feature or c.name in index)]
        numbers = [name for name in names if name in candidates and found[name].kind == "number"]
        notices = [*_left_out_notices(others, request), *notices, *_doubts(numbers, ())]
    return ChosenColumns(
        [found[name] for name in names],
        _left_out(list(found.values()), names, request),
        _carried(stored, beside - {request.weight_name}),
        notices,
    )


def _as_known(stored: StoredTable, request: Request) -> ChosenColumns:
    available = stored.schema.names
    columns = [column for column in request.known if column.can_be_feature]
    names = [column.name for column in columns]
    stored_as = _match(names, [name for name in available if name != request.weight_name], stored)
    replace(request, features=None, exclude=(), ids=(), categories=()).check_names(available)
    present = {own: column for column in columns if (own := stored_as[column.name]) is not None}
    for name, column in present.items():
        kind = stored.schema.field(name).type
        is_time = pa.types.is_duration(kind) or (column.levels and pa.types.is_temporal(kind))
        if not (is_numeric(kind) or is_words(kind) or is_time):
            raise InputError(f"The column {name!r} holds {kind}, unlike in the fit. Convert it.")
    notices = []
    if absent := [name for name in names if stored_as[name] is None]:
        notices.append(about_absent(absent, (name for name in available if name not in present)))
    closed = [name for name, column in present.items() if column.levels and not column.has_pool]
    for name, seen in count_values(stored, closed, request).items():
        found = sorted(seen.counts, key=lambda key: (-seen.counts[key], key))
        is_unseen = np.isnan(codes_of(pa.array(found, pa.string()), present[name]))
        unseen = [seen.spelling(key)[:60] for key, new in zip(found, is_unseen, strict=True) if new]
        if unseen or not seen.is_complete:
            which = listed(unseen) if seen.is_complete else f"it has over {MOST_VALUES:,} values"
            notices.append(f"Categories of {name!r} that the fit did not see are gaps: {which}.")
    if explained := request.explained_only:
        further = _of_every_kind(stored, replace(request, features=explained, explained=()))
        columns += further.columns
        present |= dict(zip(explained, further.columns, strict=True))
    others = [
        Column(field.name, "number" if is_numeric(field.type) else "text", "not in the fit")
        for field in stored.schema
        if field.name not in present
    ]
    beside = {column.name for column in others} - {request.weight_name}
    carried = _carried(stored, beside | {name for name in present if present[name].levels})
    return ChosenColumns(columns, others, carried, notices, stored_as)


def _match(
    names: Sequence[str], available: Sequence[str], stored: StoredTable
) -> dict[str, str | None]:
    there = set(available)
    if not stored.is_named and not there.issuperset(names):
        unindexed = [name for name in available if name not in stored.index]
        if len(unindexed) != len(names):
            raise InputError(
                f"The input has {len(unindexed)} unnamed columns, and the result {len(names)} "
                f"features. Give these, in order: {listed(names)}."
            )
        return dict(zip(names, unindexed, strict=True))
    if there.isdisjoint(names):
        raise InputError(
            f"The input has none of the result's columns {listed(names)}, only "
            f"{listed(available)}. Give rows with the columns of the fit."
        )
    return {name: name if name in there else None for name in names}


def _carried(stored: StoredTable, names: Collection[str]) -> list[str]:
    """Return the columns to carry into the labels table: `names`, and all non-numeric ones."""
    return [
        field.name
        for field in stored.schema
        if field.name in names or pa.types.is_boolean(field.type) or not is_numeric(field.type)
    ]


def _left_out(columns: Sequence[Column], used: Collection[str], request: Request) -> list[Column]:
    """The columns that are not `used`. What the user said of one goes before any guess."""
    found, used, excluded = [], set(used), set(request.exclude)
    for column in (column for column in columns if column.name not in used):
        name = column.name
        if name in request.ids:
            found.append(Column(name, "id", f"named in `{'by' if name in request.by else 'ids'}`"))
        elif name == request.weight_name:
            found.append(Column(name, "number", "the weights"))
        elif name in excluded:
            found.append(Column(name, column.kind, "excluded"))
        elif column.can_be_feature:
            found.append(Column(name, column.kind, "not among the features"))
        else:
            found.append(column)
    return found


def _listed_with_why(columns: Sequence[Column]) -> str:
    """List the columns for a message, with those that have the same explanation together."""
    groups: dict[str, list[str]] = {}
    for column in columns:
        groups.setdefault(column.why, []).append(column.name)
    return "; ".join(f"{why}: {listed(names, 30)}" for why, names in groups.items())


def _left_out_notices(columns: Sequence[Column], request: Request, hint: str = "") -> list[str]:
    named = {*request.exclude, *request.ids}
    if not (columns := [column for column in columns if column.name not in named]):
        return []
    if request.weight_name:
        columns = [*columns, Column(request.weight_name, why="the weights")]
    return [f"Not used as features, because they are {_listed_with_why(columns)}. {hint}".strip()]


def _doubts(features: Sequence[str], identifiers: Collection[str]) -> list[str]:
    notices = []
    if found := [name for name in features if name in identifiers]:
        notices.append(
            f"The features {listed(found, 30)} look like identifiers or codes. If they measure "
            "nothing, leave them out with `exclude` (--exclude)."
        )
    if found := [name for name in features if _SURVEY_WEIGHT.fullmatch(name)]:
        notices.append(
            f"The features {listed(found)} are named like survey weights. If they are, give one "
            "as `weights` (--weights) and `exclude` (--exclude) the others."
        )
    return notices
