"""How numbers and gaps are spelled, and what a batch of cells holds."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.errors import InputError
from nanscale.readers.text.cells import Cells, Sheet
from nanscale.sources.parsing import GAP_WORDS, LIKELY_GAP_WORDS, Parsing

SIGNS = "%$€£¥₹"
# What a cell is. A number with the nth of the signs is SIGNED + n.
EMPTY, GAP, LIKELY_GAP, WORD, NUMBER, TRUTH, SIGNED = range(7)
N_KINDS = SIGNED + len(SIGNS)

_STRAY_SHARE, _FEW_STRAYS = 0.05, 2  # Up to either, words are slips in a column of numbers.
_SPACES = " \u00a0\u202f\u2009'\u2019"  # They and apostrophes group digits in any convention.
_EXPONENT = r"([eE][-+]?[0-9]+)?"
_SIGN = f"[{SIGNS}]"


def _unsigned(decimal: str, thousands: str) -> str:
    point = re.escape(decimal)
    forms = [rf"([0-9]+{point}?[0-9]*|{point}[0-9]+){_EXPONENT}"]
    if thousands:
        group = f"[{thousands}]"
        lakhs = r"(,[0-9]{2})*" if "," in thousands else ""
        forms.append(rf"[1-9][0-9]{{0,2}}{lakhs}({group}[0-9]{{3}})+({point}[0-9]*)?")
    return f"({'|'.join(forms)})"


_WITH_POINT, _WITH_COMMA = _unsigned(".", "," + _SPACES), _unsigned(",", "." + _SPACES)
_EITHER = re.compile(
    rf"\(?[-+−]?{_SIGN}?\s?[-−]?({_WITH_POINT}|{_WITH_COMMA})\s?{_SIGN}?\)?"
    r"|(?i:true|false|[-+]?inf(inity)?)"
)


def is_number(cell: str) -> bool:
    """In any convention. For guesses at a file's layout."""
    return len(cell) < 64 and _EITHER.fullmatch(cell) is not None


def is_gap(cell: str) -> bool:
    """For guesses at a file's layout."""
    return cell.lower() in GAP_WORDS or cell.lower() in LIKELY_GAP_WORDS


def is_slip(n_words: int, n_numbers: int) -> bool:
    """Whether so few words among numbers are mistakes, or gaps that nobody has named."""
    return n_words < n_numbers and n_words <= max(_FEW_STRAYS, _STRAY_SHARE * n_numbers)


class Spelling:
    """Reads one sheet's cells. Its decimal mark is settled by the first batch that has marks."""

    def __init__(self, sheet: Sheet, parsing: Parsing, gap_words: Sequence[str]) -> None:
        self._sheet, self._thousands = sheet, parsing.thousands
        self._decimal = parsing.decimal or {",": ".", ".": ","}.get(parsing.thousands or "")
        self._gaps = [*GAP_WORDS, *(word.strip().lower() for word in gap_words)]
        self._has_told_of_groups = parsing.thousands is not None

    def read(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """The values and the kinds, both columns by rows."""
        text = pc.utf8_trim_whitespace(cells.text)
        if self._decimal is None:
            self._settle(text, cells)
        decimal = self._sheet.details["decimal mark"] = self._decimal or "."
        is_plain = _matches(text, f"[-+]?{_unsigned(decimal, '')}")
        if cells.is_typed is not None:
            is_plain |= cells.is_typed
        values, kinds = np.full(len(text), np.nan), np.full(len(text), NUMBER, np.uint8)
        values[is_plain] = _floats(text.filter(is_plain), decimal)
        if len(others := np.flatnonzero(~is_plain)):
            coded = text.take(others).dictionary_encode()
            found = self._read_others(coded.dictionary, decimal)
            values[others], kinds[others], is_doubtful = (a[coded.indices] for a in found)
            if is_doubtful.any() and not self._has_told_of_groups:
                self._tell_of_groups(cells, others[is_doubtful], values, kinds)
        return values.reshape(-1, len(cells.lines)), kinds.reshape(-1, len(cells.lines))

    def _read_others(self, text: pa.Array, decimal: str) -> tuple[np.ndarray, ...]:
        """Gaps, truth values, decorated numbers and words; and which may have another value."""
        values, kinds = np.full(len(text), np.nan), np.full(len(text), WORD, np.uint8)
        lower, plain = pc.utf8_lower(text), _without_signs(text)
        other_mark = "," if decimal == "." else "."
        groups = other_mark + _SPACES if self._thousands is None else self._thousands
        groups = _SPACES if groups == " " else groups
        is_read = _matches(plain, f"[-+]?({_unsigned(decimal, groups)}|(?i:inf|infinity))")
        digits = plain.filter(is_read)
        if groups:
            digits = pc.replace_substring_regex(digits, f"[{groups}]", "")
        values[is_read], kinds[is_read] = _floats(digits, decimal), NUMBER
        for number, sign in enumerate(SIGNS):
            kinds[is_read & _flags(pc.match_substring(text, sign))] = SIGNED + number
        for words, kind, value in [
            (["true"], TRUTH, 1),
            (["false"], TRUTH, 0),
            (LIKELY_GAP_WORDS, LIKELY_GAP, np.nan),
            (self._gaps, GAP, np.nan),
            ([""], EMPTY, np.nan),
        ]:
            is_one = _flags(pc.is_in(lower, pa.array(words, pa.string())))
            values[is_one], kinds[is_one] = value, kind
        return values, kinds, is_read & _matches(plain, rf"[-+]?[0-9]+[{other_mark}][0-9]{{3}}")

    def _settle(self, text: pa.Array, cells: Cells) -> None:
        has_mark = _flags(pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ",")))
        if cells.is_typed is not None:
            has_mark &= ~cells.is_typed
        if not has_mark.any():
            return
        plain = _without_signs(text)
        point, comma = (_matches(plain, f"[-+]?{form}") for form in (_WITH_POINT, _WITH_COMMA))
        is_filled = ~_flags(
            pc.is_in(pc.utf8_lower(text), pa.array([*self._gaps, *LIKELY_GAP_WORDS]))
        )
        counts = has_mark & _in_columns_of(point | comma, is_filled, len(cells.lines))
        n_point, n_comma = (counts & point & ~comma).sum(), (counts & comma & ~point).sum()
        if n_point or n_comma:
            self._decimal = "." if n_point >= n_comma else ","
        elif len(either := np.flatnonzero(counts & point)):
            commas = either[_flags(pc.match_substring(text.take(either), ","))]
            line, value = cells.quote((commas if len(commas) else either)[0])
            doubt = (
                f"On line {line} of {self._sheet.title}, the mark in {value!r} may set off "
                "decimals or thousands, and no other number tells which."
            )
            if len(commas) or self._sheet.separator == ";":
                raise InputError(f"{doubt} Give `decimal`: --decimal . or --decimal ,")
            if self._sheet.separator != ",":
                self._sheet.notices.append(f"{doubt} It is read as decimal; else give --decimal ,")
            self._decimal = "."

    def _tell_of_groups(
        self, cells: Cells, doubtful: np.ndarray, values: np.ndarray, kinds: np.ndarray
    ) -> None:
        is_numeric = _in_columns_of(kinds >= NUMBER, kinds >= WORD, len(cells.lines))
        for index in doubtful[is_numeric[doubtful]][:1]:
            line, value = cells.quote(index)
            self._has_told_of_groups = True
            self._sheet.notices.append(
                f"{value!r} on line {line} of {self._sheet.title} is read as {values[index]:.0f}, "
                f"because the decimal mark is {self._decimal!r}. If that is wrong, give `decimal` "
                "(--decimal) or `thousands` (--thousands)."
            )


def _in_columns_of(is_one: np.ndarray, among: np.ndarray, n_rows: int) -> np.ndarray:
    """For each cell, whether at least half of its column's cells `among` are such."""
    n_ones, n_all = (flags.reshape(-1, n_rows).sum(axis=1) for flags in (is_one, among))
    return np.repeat(2 * n_ones >= n_all, n_rows)


def _without_signs(text: pa.Array) -> pa.Array:
    """Without one percent or currency sign, and with the minus and exponent of ASCII."""
    text = pc.replace_substring_regex(text, "^[−–]", "-")
    if not pc.any(pc.match_substring_regex(text, f"{_SIGN}|[0-9][−dD]|[eE]−")).as_py():
        return text
    space, amount = "[ \u00a0\u202f]*", f"([^{SIGNS}]*)"
    for pattern, replacement in [
        ("−", "-"),
        (r"^([-+]?[0-9]*\.[0-9]+)[dD]([-+][0-9]+)$", r"\1e\2"),  # Fortran's.
        (rf"^\(({_SIGN}.*)\)$", r"-\1"),  # Accountants'.
        (rf"^([-+]?){_SIGN}{space}{amount}$|^([^{SIGNS}]*?){space}{_SIGN}$", r"\1\2\3"),
    ]:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _floats(text: pa.Array, decimal: str) -> np.ndarray:
    text = text if decimal == "." else pc.replace_substring(text, decimal, ".")
    return text.cast(pa.float64()).to_numpy()


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return _flags(pc.match_substring_regex(text, f"^({pattern})$"))


def _flags(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False, writable=True)
