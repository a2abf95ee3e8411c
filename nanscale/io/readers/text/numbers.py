"""The decimal mark of a sheet, and what a batch of its cells holds."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.errors import InputError
from nanscale.io.parsing import GAP_WORDS, LIKELY_GAP_WORDS, SPREADSHEET_ERRORS, Parsing
from nanscale.io.readers.columns import forms, notations
from nanscale.io.readers.columns.forms import BARE_FORMS, EMPTY, GAP, NUMBER, SIGNS
from nanscale.io.readers.columns.notations import SPACES, Readings, flags, matches, unsigned
from nanscale.io.readers.text.cells import Cells, Sheet, with_nulls

# As programs write them. Arrow compares them as they are, and any other spelling is only slower.
USUAL_GAPS = [*GAP_WORDS, "NA", "N/A", "NaN", "NAN", "NULL", "#N/A", "<NA>", "\\N"]

_STRAY_SHARE, _FEW_STRAYS = 0.05, 2  # Up to either, words are slips in a column of numbers.
_LEAST_ROWS_TO_CAST = 256  # In fewer, the cost of each column outweighs Arrow's speed.
_SIGN = f"[{SIGNS}]"
_WITH_POINT, _WITH_COMMA = unsigned(".", "," + SPACES), unsigned(",", "." + SPACES)
_EITHER = re.compile(
    rf"([<>≤≥]=? ?)?\(?[-+]?{_SIGN}?\s?-?({_WITH_POINT}|{_WITH_COMMA})-?\s?{_SIGN}?\)?"
    r"|(?i:true|false|[-+]?inf(inity)?)"
)
_GAPS = frozenset([*GAP_WORDS, *LIKELY_GAP_WORDS, *SPREADSHEET_ERRORS])


def is_number(cell: str) -> bool:
    """Return whether the cell is a number in any convention, to guess a file's layout."""
    cell = cell if cell.isascii() else cell[:64].translate(notations.TO_ASCII)
    return len(cell) < 64 and _EITHER.fullmatch(cell) is not None


def is_gap(cell: str) -> bool:
    """Return whether the cell is a usual missing-value marker, to guess a file's layout."""
    return cell.lower() in _GAPS


def is_slip(n_words: int, n_numbers: int) -> bool:
    """Whether so few words among numbers are mistakes, or gaps that nobody has named."""
    return n_words < n_numbers and n_words <= max(_FEW_STRAYS, _STRAY_SHARE * n_numbers)


class Spelling:
    """Reads one sheet's cells. Its decimal mark is settled by the first batch that has marks."""

    def __init__(self, parsing: Parsing, gap_words: Sequence[str]) -> None:
        self.decimal = parsing.decimal or {",": ".", ".": ","}.get(parsing.thousands or "")
        self.gap_words, self._thousands = gap_words, parsing.thousands

    def read(self, cells: Cells, sheet: Sheet) -> Readings:
        """Parse `cells.text` into values and forms, each of shape (n_columns, n_rows)."""
        n_rows = len(cells.lines)
        shape = (len(cells.text) // n_rows, n_rows)
        values, form_of = np.empty(shape), np.empty(shape, np.int32)
        rest = [at for at in range(shape[0]) if not self._cast(cells, at, values[at], form_of[at])]
        if not rest:
            return Readings(values, form_of, [*BARE_FORMS])
        is_typed = cells.is_typed
        if len(rest) < shape[0]:
            cells = Cells(cells.lines, pa.concat_arrays([cells.column(at) for at in rest]))
        coded = cells.text.dictionary_encode()
        text, of_cell = pc.utf8_trim_whitespace(coded.dictionary), coded.indices.to_numpy()
        if self.decimal is None:
            self._settle(notations.in_ascii(text), of_cell, cells, sheet)
        decimal = self.decimal or "."
        groups = ("," if decimal == "." else ".") + SPACES
        if self._thousands is not None:
            groups = SPACES if self._thousands == " " else self._thousands
        found = notations.read_notations(text, decimal, groups, self.gap_words)
        values[rest] = found.values[of_cell].reshape(-1, n_rows)
        form_of[rest] = found.form_of[of_cell].reshape(-1, n_rows)
        if is_typed is not None:
            values.flat[is_typed] = notations.floats(cells.text.filter(is_typed), ".")
            form_of.flat[is_typed] = NUMBER
        return Readings(values, form_of, found.forms)

    def _cast(self, cells: Cells, at: int, values: np.ndarray, form_of: np.ndarray) -> bool:
        """The quick way, for a column of nothing but bare numbers and the usual gaps."""
        if len(values) < _LEAST_ROWS_TO_CAST or cells.is_typed is not None:
            return False
        text, gaps = cells.column(at), pa.array(USUAL_GAPS)
        try:
            for some in (text[:16], text):  # A cast of many words is slow to fail.
                is_gap = pc.is_in(some, gaps)
                numbers = with_nulls(some, is_gap.to_numpy(zero_copy_only=False)).cast(pa.float64())
        except pa.ArrowInvalid:
            return False
        if (
            self.decimal != "."
            and pc.any(pc.match_substring(text.filter(pc.invert(is_gap)), ".")).as_py()
        ):
            return False
        values[:] = numbers.to_numpy(zero_copy_only=False)
        if np.count_nonzero(np.isfinite(values)) < len(values) - numbers.null_count:
            return False
        form_of[:] = NUMBER
        if numbers.null_count:
            form_of[flags(is_gap)] = GAP
            form_of[pc.binary_length(text).to_numpy() == 0] = EMPTY
        return True

    def _settle(self, text: pa.Array, of_cell: np.ndarray, cells: Cells, sheet: Sheet) -> None:
        """`text` has the distinct cells."""
        has_comma = flags(pc.match_substring(text, ","))
        has_mark = (has_comma | flags(pc.match_substring(text, ".")))[of_cell]
        if cells.is_typed is not None:
            has_mark &= ~cells.is_typed
        if not has_mark.any():
            return
        point, comma = (_can_be(text, digits)[of_cell] for digits in (_WITH_POINT, _WITH_COMMA))
        gaps = pa.array([*_GAPS, *(word.strip().lower() for word in self.gap_words)])
        is_filled = ~flags(pc.is_in(pc.utf8_lower(text), gaps))[of_cell]
        counts = has_mark & _in_columns_of(point | comma, is_filled, len(cells.lines))
        n_point, is_comma = (counts & point & ~comma).sum(), counts & comma & ~point
        if n_point:  # Then 1,2 may well list choices, and says nothing.
            is_comma &= ~matches(text, "[1-9],[1-9]")[of_cell]
        if n_point or is_comma.any():
            self.decimal = "." if n_point >= is_comma.sum() else ","
        elif len(either := np.flatnonzero(counts & point)):
            commas = either[has_comma[of_cell[either]]]
            line, value = cells.quote((commas if len(commas) else either)[0])
            doubt = (
                f"On line {line} of {sheet.title}, the mark in {value!r} may set off "
                "decimals or thousands, and no other number tells which."
            )
            if len(commas) or sheet.separator == ";":
                raise InputError(f"{doubt} Give `decimal`: --decimal . or --decimal ,")
            if sheet.separator != ",":
                sheet.notices.append(f"{doubt} It is read as decimal; else give --decimal ,")
            self.decimal = "."


def _can_be(text: pa.Array, digits: str) -> np.ndarray:
    """Whether each is a number with such digits."""
    is_one = matches(text, f"[-+]?{digits}")
    others = np.flatnonzero(~is_one)
    where, _, affixes = notations.split_affixes(text.take(others), digits)
    coded = affixes.dictionary_encode()
    kinds = np.array([notations.meaning_of(a)[1].kind for a in coded.dictionary.to_pylist()])
    is_one[others[where]] = kinds[coded.indices.to_numpy()] == forms.NUMBER
    return is_one


def _in_columns_of(is_one: np.ndarray, among: np.ndarray, n_rows: int) -> np.ndarray:
    """Tell for each cell whether its column has at least half as many `is_one` as `among`."""
    n_ones, n_all = (flags.reshape(-1, n_rows).sum(axis=1) for flags in (is_one, among))
    return np.repeat(2 * n_ones >= n_all, n_rows)
