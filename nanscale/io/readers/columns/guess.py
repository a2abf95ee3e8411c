"""The kind of each column, and its levels.

The first rows settle what is plainly a number, a key, a date or free text. Only the columns that
may have levels are read to the end.
"""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from nanscale.errors import InputError
from nanscale.io.column_kinds import MOST_LEVELS, POOL, Column, Kind, Reason
from nanscale.io.parsing import LIKELY_GAP_WORDS
from nanscale.io.readers.columns import keys
from nanscale.io.readers.columns.counts import MOST_VALUES, ValueCounts, count_values
from nanscale.io.readers.columns.durations import may_be_times_of_day
from nanscale.io.readers.columns.forms import DURATION, NUMBER
from nanscale.io.readers.columns.long_text import abridged, is_abridged
from nanscale.io.readers.columns.scales import in_scale_order
from nanscale.io.readers.columns.values import (
    PLAIN_NUMBER,
    floats_of,
    is_numeric,
    is_words,
    key_list,
    stray_word,
)
from nanscale.io.readers.columns.written import count_forms
from nanscale.io.readers.contract import StoredTable
from nanscale.io.readers.text.numbers import is_number, is_slip
from nanscale.io.request import Request

_FIRST_ROWS, _FIRST_CELLS = 2**14, 2**22
_LEAST_TO_SETTLE = 200  # Fewer values in the first rows say too little of the rest.
_LEAST_TO_DIFFER = 10  # Fewer values may all differ by chance.
_NEARLY_ALL = 0.9
_LEAST_COVERED = 0.1  # Of the rows, by the levels outside the pool.
_MOST_NUMBERED_ANSWERS = 12  # As in 0, 1, … 10 and "refused". More numbers are measurements.
_SENTENCE_WORDS = 5
_ROUNDING = 1e-6  # Two fractions as close as this are one constant.
_DURATIONS = "durations, in seconds"
_EXPLANATIONS: dict[Reason, str] = {
    "mixed_with_words": "numbers mixed with words",
    "mostly_distinct": "different in most rows",  # As names are, which can stand in for ids.
}

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d(:?\d\d)?)?"
_DAY = (
    r"\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d\d|\d{4})|(19|20)\d\d[-/](0\d|1[012])"
    rf"|(\d\d?\.?[- ]?)?{_MONTH}[- ]?(\d\d?,? )?(\d\d|\d{{4}})"
)
_DATE = re.compile(rf"({_DAY})([t ,]+{_TIME})?|(\d+ days?,? )?{_TIME}")
_PLAIN_NUMBER, _PADDED = re.compile(PLAIN_NUMBER), re.compile(r"0[0-9]+")


@dataclass(frozen=True)
class Guesses:
    """A `Column` for each name, and what deserves a notice."""

    columns: dict[str, Column]
    notices: list[str]


def guess_columns(
    stored: StoredTable, names: Sequence[str], candidates: Collection[str], request: Request
) -> Guesses:
    """Only the `candidates`, which may become features, are read beyond their first rows."""
    n_rows = min(_FIRST_ROWS, max(_FIRST_CELLS // max(len(names), 1), _LEAST_TO_SETTLE))
    readable = [name for name in names if _can_be_spelled(stored.schema.field(name).type)]
    first, is_all = stored.first_rows(readable, n_rows, view=abridged), stored.n_rows <= n_rows
    required = set(request.required)
    columns = {name: Column(name, "text", "neither numbers nor words") for name in names}
    rules = {name: _KindRules(name, stored, request, name in required) for name in readable}
    counted, unsettled = {}, []
    for name, own in rules.items():
        if (column := own.by_type(first[name])) is None:
            seen = counted[name] = ValueCounts.of(first[name], request.markers, n_rows)
            column = own.by_counts(seen, first[name])
            is_open = column.levels or min(len(seen.spellings), seen.n_observed) < 3
            is_open = is_open or seen.n_observed < _LEAST_TO_SETTLE
            if is_open and name in candidates and (not is_all or is_abridged(first[name])):
                unsettled.append(name)
        columns[name] = column
    for name, seen in count_values(stored, unsettled, request).items():
        columns[name], counted[name] = rules[name].by_counts(seen, first[name]), seen
    notices = [
        rules[name].about_words(seen, first[name])
        for name, seen in counted.items()
        if name in candidates and columns[name].reason == "mixed_with_words"
    ]
    return Guesses(columns, notices)


def _can_be_spelled(kind: pa.DataType) -> bool:
    return is_numeric(kind) or is_words(kind) or pa.types.is_temporal(kind)


class _KindRules:
    """The rules, for one column. One that is `required` becomes a feature if it can."""

    def __init__(self, name: str, stored: StoredTable, request: Request, required: bool) -> None:
        self._name, self._stored, self._markers = name, stored, request.markers
        self._type, self._is_required = stored.schema.field(name).type, required
        self._is_asked = name in request.categories
        self._is_declared = self._is_asked or name in stored.categories
        self._is_code = keys.is_named_as_code(name) or keys.is_named_as_key(name)

    def by_type(self, first: Any) -> Column | None:
        """The column, if no count of its values is needed."""
        if pa.types.is_boolean(self._type):
            return self._column("flag", "true or false", ["False", "True"])
        if self._is_declared:
            return None
        if pa.types.is_duration(self._type):
            return self._column("number", _DURATIONS)
        is_amount = self._name in (self._stored.amounts or ()) and is_numeric(self._type)
        if is_amount or self._name in self._stored.measured:
            return self._column("number", "numbers")
        if pa.types.is_temporal(self._type):
            return self._column("date", "dates or times")
        if not is_numeric(self._type):
            return None
        values = self._observed(first)
        if len(values) < 3 or not ((values > values.min()) & (values < values.max())).any():
            return None
        return self._of_numbers(values)

    def by_counts(self, seen: ValueCounts, first: Any) -> Column:
        """The column, from the counts of its values."""
        counts = seen.counts
        if not seen.n_observed:
            return self._column("number", "no values")
        if self._is_declared:
            why = "named in `categories`" if self._is_asked else "stored as categories"
            return self._with_levels(seen, why, is_certain=self._is_asked)
        if is_words(self._type) and (amounts := self._of_written(seen, first)):
            return amounts
        if _share(counts, _DATE.fullmatch) >= _NEARLY_ALL:
            return self._column("date", "dates or times")
        numbers, words = _numbers_and_words(counts)
        is_plain = all(map(_PLAIN_NUMBER.fullmatch, numbers))
        if any(map(_PADDED.fullmatch, numbers)) and all(map(str.isdecimal, numbers)):
            return self._with_levels(seen, "codes with leading zeros", is_key=True)
        if is_numeric(self._type) or (numbers and is_plain and not words):
            if seen.is_complete and len(numbers) == 2 and _are_two(*map(float, numbers)):
                is_gap = len(counts) > 2  # Such as "-", which among numbers is a gap.
                only = (
                    ValueCounts({key: seen.spellings[key] for key in numbers}) if is_gap else seen
                )
                return self._with_levels(only, "")
            is_whole = all(key.lstrip("-").isdecimal() for key in numbers)
            if self._is_code and is_whole and len(numbers) != 1:
                return self._with_levels(seen, "codes, by the column's name")
            has_words = not is_numeric(first.type) and not self._is_plain(first)
            found = None if has_words else self._of_numbers(self._observed(first))
            return found or self._column("number", "numbers")
        is_mostly_numbers = 2 * sum(numbers.values()) >= sum(counts.values())
        if len(numbers) > _MOST_NUMBERED_ANSWERS and is_mostly_numbers and not self._is_code:
            return self._column_for("text", "mixed_with_words")
        return self._with_levels(seen, "words")

    def _of_written(self, seen: ValueCounts, first: Any) -> Column | None:
        """Durations, and numbers with a unit, a limit or another spelling than the plainest."""
        forms, largest = count_forms(
            _all_spellings(seen) if seen.is_complete else first, self._markers
        )
        main, (n_main, n_odd) = forms.main, forms.split()
        if main is None or main.kind != NUMBER or (self._is_code and not self._is_required):
            return None
        if main.unit == DURATION and not n_odd:
            is_time = not self._is_required and may_be_times_of_day(self._name, forms, largest)
            return None if is_time else self._column("number", _DURATIONS)
        if n_odd:
            is_many = len(seen.spellings) > _MOST_NUMBERED_ANSWERS or not seen.is_complete
            has_unit = main.unit not in ("", DURATION)
            return (
                self._column_for("text", "mixed_with_words")
                if has_unit and is_many and n_main > n_odd
                else None
            )
        is_plain = all(_PLAIN_NUMBER.fullmatch(k) or k in LIKELY_GAP_WORDS for k in seen.spellings)
        is_plain = is_plain and not any(form.is_decorated for form in forms.counts)
        is_settled = is_plain or self._stored.amounts is not None
        return None if is_settled else self._column("number", "numbers")

    def about_words(self, seen: ValueCounts, first: Any) -> str:
        """The notice for numbers among words. A few words are a slip, and an error."""
        numbers, words = _numbers_and_words(seen.counts)
        forms = count_forms(_all_spellings(seen) if seen.is_complete else first, self._markers)[0]
        if forms.main and forms.main.unit and forms.odd_forms():
            word = forms.examples[forms.odd_forms()[0]].text
            return self._stored.stray_words.get(self._name) or stray_word(self._name, word)
        odd = words or {key: n for key, n in numbers.items() if not _PLAIN_NUMBER.fullmatch(key)}
        word = seen.spelling(max(odd or numbers, key=seen.counts.__getitem__))
        message = self._stored.stray_words.get(self._name) or stray_word(self._name, word)
        message += " If its values are categories, name it in `categories` (--categories)."
        if self._is_required or is_slip(sum(odd.values()), seen.n_observed - sum(odd.values())):
            raise InputError(message)
        return message

    def _column(
        self, kind: Kind, why: str, levels: Sequence[str] = (), pool: bool = False
    ) -> Column:
        return Column(self._name, kind, why, tuple(levels), pool)

    def _column_for(self, kind: Kind, reason: Reason) -> Column:
        return Column(self._name, kind, _EXPLANATIONS[reason], reason=reason)

    def _observed(self, first: Any) -> np.ndarray:
        values = floats_of(first, Column(self._name), self._markers).astype(np.float64)
        return values[~np.isnan(values)]

    def _is_plain(self, first: Any) -> bool:
        numbers, words = _numbers_and_words(ValueCounts.of(first, self._markers, len(first)).counts)
        return not words and all(map(_PLAIN_NUMBER.fullmatch, numbers))

    def _of_numbers(self, values: np.ndarray) -> Column | None:
        """Guess the kind of a numeric column. Return None for codes, which need counting."""
        name = self._name
        if not (len(values) and np.isfinite(values).all() and (np.floor(values) == values).all()):
            return self._column("number", "numbers")
        if not self._is_required:
            if keys.are_row_numbers(name, values, name in self._stored.untitled):
                return self._column("id", "row numbers")
            if keys.are_dates(name, values):
                return self._column("date", "dates or times")
            if keys.are_unique_keys(name, values):
                return self._column("id", "unique keys")
        return None if self._is_code else self._column("number", "numbers")

    def _with_levels(
        self, seen: ValueCounts, why: str, is_certain: bool = False, is_key: bool = False
    ) -> Column:
        counts = seen.counts
        has_pool = len(counts) > MOST_LEVELS or not seen.is_complete
        kept = _commonest(seen) if has_pool else list(counts)
        if not (is_certain or self._is_required) and (other := self._without_levels(seen, is_key)):
            return other
        levels = [seen.spelling(key) for key in sorted(kept, key=natural_order)]
        if has_pool:
            pool = POOL
            while pool in kept:
                pool = f"({pool})"
            why = f"{why}; all but the {len(kept)} commonest are pooled"
            return self._column("category", why, [*levels, pool], pool=True)
        declared = key_list(self._stored.categories.get(self._name, ()))
        order = [key for key in dict.fromkeys(declared) if key in counts]
        kind: Kind = "category"
        if len(order) == len(counts) > 1:
            kind, why, levels = "ordinal", "ordered categories", [*map(seen.spelling, order)]
        elif len(counts) > 1 and not self._is_asked and (steps := in_scale_order(kept)):
            kind, why, levels = "ordinal", "an answer scale", [*map(seen.spelling, steps)]
        return self._column(*(("flag", "two values") if len(levels) == 2 else (kind, why)), levels)

    def _without_levels(self, seen: ValueCounts, is_key: bool) -> Column | None:
        """Keys and free text, whose values are too many to be categories."""
        counts, n_observed = seen.counts, seen.n_observed
        is_many = len(counts) > MOST_LEVELS or not seen.is_complete
        is_enough = n_observed >= _LEAST_TO_DIFFER or n_observed == self._stored.n_rows > 2
        is_rare = is_enough and len(counts) >= (0.5 if is_many else _NEARLY_ALL) * n_observed
        n_words = sum(key.count(" ") + 1 for key in counts) / max(len(counts), 1)
        if (is_many or is_rare) and n_words >= _SENTENCE_WORDS:
            return self._column("text", "free text")
        if (is_many or is_rare) and keys.is_named_as_key(self._name):
            return self._column("id", "keys, by the column's name")
        if is_rare and len(counts) == n_observed and n_words == 1:
            return self._column("id", "unique keys")
        is_key = is_key or self._is_code
        if is_rare:
            return self._column_for("id" if is_key else "text", "mostly_distinct")
        if is_many and sum(counts[key] for key in _commonest(seen)) < _LEAST_COVERED * n_observed:
            return self._column("id" if is_key else "text", "too many values, and none common")
        return None


def _all_spellings(seen: ValueCounts) -> pa.Array:
    """Each as often as it occurs, or in that proportion."""
    counts = {text: n for spellings in seen.spellings.values() for text, n in spellings.items()}
    step = max(seen.n_observed // _FIRST_ROWS, 1)
    repeats = -(-np.array(list(counts.values()), int) // step)
    return pa.array(list(counts), pa.string()).take(np.repeat(np.arange(len(counts)), repeats))


def _commonest(seen: ValueCounts) -> list[str]:
    """The keys that stay out of the pool."""
    counts, least = seen.counts, max(seen.n_observed / MOST_VALUES, 1)
    common = [key for key in counts if counts[key] > least]
    return sorted(common, key=lambda key: (-counts[key], key))[: MOST_LEVELS - 1]


def _share(counts: dict[str, int], test: Any) -> float:
    return sum(count for key, count in counts.items() if test(key)) / max(sum(counts.values()), 1)


def _numbers_and_words(counts: dict[str, int]) -> tuple[dict[str, int], dict[str, int]]:
    """Marks that would be gaps among numbers are neither."""
    numbers = {k: n for k, n in counts.items() if is_number(k) and k not in ("true", "false")}
    words = {k: n for k, n in counts.items() if k not in numbers and k not in LIKELY_GAP_WORDS}
    return numbers, words


def _are_two(first: float, second: float) -> bool:
    are_whole = first.is_integer() and second.is_integer()
    is_constant = not are_whole and math.isclose(first, second, rel_tol=_ROUNDING, abs_tol=1e-15)
    return math.isfinite(first + second) and not is_constant


def natural_order(key: str) -> tuple[float, list[str | int], str]:
    """Numbers by their value, and then words, with a2 before a10."""
    parts = re.split(r"([0-9]{1,18})", key)
    number = float(key) if _PLAIN_NUMBER.fullmatch(key) else math.inf
    return number, [int(part) if at % 2 else part for at, part in enumerate(parts)], key
