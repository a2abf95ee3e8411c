"""Find how a table holds its columns: each spelling of a category, and the type of a number."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from nanscale.io.column_kinds import Column
from nanscale.io.parsing import GapMarkers
from nanscale.io.readers.columns.values import floats_of, is_numeric, is_words
from nanscale.io.readers.contract import Part, StoredTable
from nanscale.io.request import Request
from nanscale.io.stored_form import Spelling, StoredForm, as_number

_MAX_SPELLINGS = 20  # Of one level. A condition that lists more is of no use to a reader.


def stored_forms(
    stored: StoredTable, request: Request, columns: Sequence[Column]
) -> list[StoredForm | None]:
    """Return the form of each column. Categories that are stored as text are read once more."""
    types = dict(zip(stored.schema.names, stored.schema.types, strict=True))
    plain = [c for c in columns if c.name in types and c.name not in stored.converted]
    worded = [column for column in plain if column.levels and is_words(types[column.name])]
    codes: list[dict[str, int]] = [{} for _ in worded]
    work = partial(_codes_in_part, worded, request.markers)
    for found in stored.of_each_part(work, request) if worded else ():
        codes = [known | new for known, new in zip(codes, found, strict=True)]
    forms = {c.name: _of_words(c, own, stored) for c, own in zip(worded, codes, strict=True)}
    for column in plain:
        if is_numeric(kind := types[column.name]) and column.name not in (stored.amounts or ()):
            forms[column.name] = _of_numbers(column, kind, request.markers)
    return [forms.get(column.name) for column in columns]


def _codes_in_part(
    columns: Sequence[Column], markers: GapMarkers, part: Part
) -> list[dict[str, int]]:
    """Map each text that stands for a named level to that level's code, for each column."""
    found: list[dict[str, int]] = [{} for _ in columns]
    for batch in part.batches([column.name for column in columns]):
        for column, array, own in zip(columns, batch, found, strict=True):
            texts = array.unique().cast(pa.string())
            codes = floats_of(texts, column, markers)
            named = np.flatnonzero(codes < len(column.levels) - column.has_pool)
            own.update(zip(texts.take(named).to_pylist(), map(int, codes[named]), strict=True))
    return found


def _of_words(column: Column, codes: Mapping[str, int], stored: StoredTable) -> StoredForm | None:
    are_numbers = all(as_number(text) is not None for text in codes)
    is_padded = stored.is_padded and not are_numbers
    levels: list[dict[Spelling, None]] = [{} for _ in range(len(column.levels) - column.has_pool)]
    for text in sorted(codes):
        spellings: list[Spelling] = [text.strip() if is_padded else text]
        if column.name in stored.numerals and (number := as_number(text)) is not None:
            # Whether a program reads 007, or a 7 among words, as a number depends on the program.
            is_plain = are_numbers and not (column.has_pool or column.name in stored.padded)
            spellings = [number] if is_plain else [*spellings, number]
        levels[codes[text]].update(dict.fromkeys(spellings))
    if max(map(len, levels), default=0) > _MAX_SPELLINGS:
        return None
    return StoredForm(tuple(map(tuple, levels)), is_padded)


def _of_numbers(column: Column, kind: pa.DataType, markers: GapMarkers) -> StoredForm | None:
    is_single, is_decimal = kind in (pa.float32(), pa.float16()), pa.types.is_decimal(kind)
    if (form := StoredForm.of_numbers(column)) is None:
        return None
    if column.levels:
        has_fractions = any(isinstance(value, float) for [value] in form.spellings)
        return None if has_fractions and (is_single or is_decimal) else form
    form = replace(form, gap_codes=markers.numbers)
    if pa.types.is_boolean(kind):
        return replace(form, dtype="bool", gap_codes=())
    return replace(form, dtype="float32" if is_single else "decimal" if is_decimal else "float64")
