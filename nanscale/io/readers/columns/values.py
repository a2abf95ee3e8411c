"""A column's values as floats: numbers as they are, categories as codes, and NaN for gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.errors import InputError
from nanscale.io.column_kinds import UNSEEN, Column
from nanscale.io.parsing import GAP_WORDS, SPREADSHEET_ERRORS, GapMarkers
from nanscale.io.readers.columns.durations import read_durations, seconds_of
from nanscale.io.readers.columns.forms import ERROR, GAP, WORD
from nanscale.io.readers.columns.notations import SPACES, Readings, read_notations

PLAIN_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?"


def is_numeric(kind: pa.DataType) -> bool:
    """Whether a type holds real numbers or booleans."""
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return pa.types.is_null(kind) or any(test(kind) for test in tests)


def is_words(kind: pa.DataType) -> bool:
    """Whether a type holds text."""
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_bytes(kind: pa.DataType) -> bool:
    """Whether a type holds bytes, such as geometries or UUIDs."""
    is_plain = kind in (pa.binary(), pa.large_binary(), pa.binary_view())
    return is_plain or pa.types.is_fixed_size_binary(kind)


def is_list(kind: pa.DataType) -> bool:
    """Whether a type holds lists."""
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and not (
        pa.types.is_map(kind)
    )


@dataclass(frozen=True)
class Distinct:
    """The different values of an array. Those with the same key are one category."""

    spellings: pa.Array  # Without stray spaces.
    keys: pa.Array  # Null for a gap.
    of_row: np.ndarray  # The index of each row's value, or one past the last for a null.
    gap_words: Sequence[str]

    @classmethod
    def of(cls, array: Any, markers: GapMarkers) -> "Distinct":
        if pa.types.is_null(array.type) or pa.types.is_float16(array.type):
            array = array.cast(pa.float32())
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        coded = array.dictionary_encode()
        spellings = spelled(coded.dictionary)
        keys = keys_of(spellings)
        gaps = [*_usual_gap_keys(), *key_list(markers.words), *key_list(markers.numbers)]
        keys = pc.if_else(pc.is_in(keys, pa.array(gaps)), None, keys)
        of_row = coded.indices.cast(pa.int32()).fill_null(len(keys)).to_numpy()
        return cls(spellings, keys, of_row, markers.words)

    def counts(self) -> np.ndarray:
        """The rows of each value, and 0 for gaps."""
        counts = np.bincount(self.of_row, minlength=len(self.keys) + 1)[:-1]
        return counts * self.keys.is_valid().to_numpy(zero_copy_only=False)

    def readings(self) -> Readings:
        """Each value as a number that is written with a decimal point."""
        text = self.spellings.fill_null("")
        found = read_notations(text, ".", "," + SPACES, self.gap_words)
        read_durations(text, found)
        is_named = self.keys.is_null().to_numpy(zero_copy_only=False) & (found.form_of != ERROR)
        found.values[is_named], found.form_of[is_named] = np.nan, GAP
        return found

    def for_rows(self, numbers: np.ndarray) -> np.ndarray:
        """Expand a number for each distinct value into one for each row, with NaN for gaps."""
        is_gap = self.keys.is_null().to_numpy(zero_copy_only=False)
        return np.append(np.where(is_gap, np.nan, numbers), np.nan)[self.of_row]


def spelled(values: pa.Array) -> pa.Array:
    """Values as text, alike whichever type a format has given them."""
    if pa.types.is_decimal(values.type):
        values = values.cast(pa.string()).cast(pa.float64())
    if pa.types.is_duration(values.type):
        values = pa.array(seconds_of(values), from_pandas=True)
    text = values.cast(pa.string())
    if pa.types.is_floating(values.type):
        is_whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**63))
        whole = pc.if_else(is_whole, values, None).cast(pa.int64(), safe=False)
        return pc.coalesce(whole.cast(pa.string()), text)
    if pa.types.is_temporal(values.type):
        return pc.replace_substring_regex(text, r"( 00:00:00)?(\.0+)?$", "")
    text = pc.replace_substring_regex(pc.utf8_trim_whitespace(text), r"[\s\pZ]+", " ")
    for pattern, plain in [
        (r"^(-?[0-9]+)\.0+$", r"\1"),
        ("(?i)^true$", "True"),
        ("(?i)^false$", "False"),
    ]:
        text = pc.replace_substring_regex(text, pattern, plain)
    return text


def keys_of(spellings: pa.Array) -> pa.Array:
    """Normalise spellings, so that case, width, accent encoding and a full stop do not count."""
    keys = pc.utf8_lower(pc.utf8_normalize(spellings, "NFKD"))
    if not pc.any(pc.ends_with(keys, ".")).as_py():
        return keys
    return pc.replace_substring_regex(keys, r"(\pL\pM*)\.$", r"\1")


def key_list(values: Sequence[Any]) -> list[str]:
    """`keys_of` some Python values of one type."""
    return keys_of(spelled(pa.array(values))).to_pylist() if len(values) else []


@cache
def _usual_gap_keys() -> list[str]:
    return key_list([*GAP_WORDS, *SPREADSHEET_ERRORS])


def floats_of(array: Any, column: Column, markers: GapMarkers) -> np.ndarray:
    """The values that blocks hold for this column."""
    if column.levels:
        distinct = Distinct.of(array, markers)
        return distinct.for_rows(codes_of(distinct.keys, column))
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if pa.types.is_duration(array.type):
        array = pa.array(seconds_of(array))
    elif not is_numeric(array.type):
        array = _parsed(Distinct.of(array, markers), column.name)
    elif pa.types.is_decimal(array.type):  # Arrow's direct cast misses the nearest float.
        array = array.cast(pa.string())
    # Markers are matched in the column's own precision, in which -999.9 was stored.
    if array.type not in (pa.float16(), pa.float32(), pa.float64()):
        array = array.cast(pa.float64(), safe=False)
    return without_markers(array.to_numpy(zero_copy_only=False), markers)


def without_markers(numbers: np.ndarray, markers: GapMarkers) -> np.ndarray:
    """Replace the numbers that stand for a missing value by NaN."""
    for marker in markers.numbers:
        with np.errstate(over="ignore"):
            numbers = np.where(numbers == marker, np.nan, numbers)
    return numbers


def codes_of(keys: pa.Array, column: Column) -> np.ndarray:
    """Each key's level. Any other goes to the pool, or is `UNSEEN` if there is none."""
    n_own = len(column.levels) - column.has_pool
    own = keys_of(pa.array(column.levels[:n_own], pa.string()))
    codes = pc.coalesce(pc.index_in(keys, own), pc.index_in(_as_number(keys), _as_number(own)))
    return codes.cast(pa.float64()).fill_null(n_own if column.has_pool else UNSEEN).to_numpy()


def _as_number(keys: pa.Array) -> pa.Array:
    """Rewrite 007 as 7 and true as 1, as another reader of the same rows may have done."""
    for pattern, number in [(r"^0+([0-9]+)$", r"\1"), ("^true$", "1"), ("^false$", "0")]:
        keys = pc.replace_substring_regex(keys, pattern, number)
    return keys


def _parsed(distinct: Distinct, name: str) -> pa.Array:
    """Numbers that are stored as text."""
    found = distinct.readings()
    is_word = np.array([form.kind == WORD for form in found.forms])[found.form_of]
    if len(words := distinct.spellings.filter(is_word & (distinct.counts() > 0))):
        raise InputError(stray_word(name, words[0].as_py()))
    return pa.array(distinct.for_rows(found.values))


def stray_word(name: str, word: str) -> str:
    """The message for a word among numbers."""
    word = word[:60]
    return (
        f"The column {name!r} holds numbers, but also {word!r}. If that stands for a gap, give "
        f"--na={word!r} (na_values); else correct it, or leave the column out."
    )
