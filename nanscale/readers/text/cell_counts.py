"""What each column turns out to hold, over all rows of all sheets."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.errors import InputError, listed
from nanscale.readers.text import numbers
from nanscale.readers.text.cells import Cells, Sheet
from nanscale.readers.text.numbers import LIKELY_GAP, N_KINDS, NUMBER, SIGNED, SIGNS, TRUTH, WORD
from nanscale.sources.request import Request

_MIXED_SHARE = 0.2  # From this share of numbers on, a column of text gets a notice of its own.
_WITH_UNIT = re.compile(r"[<>~≤≥]?\s*[-+−]?[0-9]+([.,][0-9]+)?\s*[^0-9_]{0,8}")

_Mixed = dict[str, tuple[int, int, int]]  # A column's main kind of number, its cells, and the rest.


class CellCounts:
    """Counts the kinds of cell in each column, and keeps the first example of each."""

    def __init__(self, minds_padding: bool) -> None:
        self.positions: dict[str, int] = {}
        self.first_whole: dict[str, np.ndarray] = {}  # The first rows, if they are whole numbers.
        self.padded: set[str] = set()  # Those of them with leading zeros.
        self.untitled: set[str] = set()
        self._minds_padding = minds_padding  # Beyond the first rows.
        self._counts = np.zeros((0, N_KINDS), np.int64)
        self._examples: dict[tuple[int, int], tuple[str, int, str]] = {}
        self._sheets: list[tuple[str, Sequence[str]]] = []
        self._named: set[str] = set()

    def begin(self, sheet: Sheet) -> np.ndarray:
        """The positions of a sheet's columns among those of all sheets."""
        for name in sheet.names:
            self.positions.setdefault(name, len(self.positions))
        self._counts = np.pad(self._counts, ((0, len(self.positions) - len(self._counts)), (0, 0)))
        self._sheets.append((sheet.title, sheet.names))
        self._named |= set(sheet.names) - set(sheet.unnamed) if sheet.has_header else set()
        return np.array([self.positions[name] for name in sheet.names])

    def add(
        self,
        sheet: Sheet,
        positions: np.ndarray,
        cells: Cells,
        values: np.ndarray,
        kinds: np.ndarray,
    ) -> None:
        """Take note of a batch."""
        if is_first := not self._counts.any():
            is_digits = _matching(cells, r"^\s*-?[0-9]+\s*$")
            is_whole = (is_digits | (kinds < WORD)).all(axis=1) & is_digits.any(axis=1)
            rows = (kinds != numbers.EMPTY).any(axis=0)
            whole = np.flatnonzero(is_whole).tolist()
            self.first_whole = {sheet.names[at]: values[at, rows] for at in whole}
            self.untitled = set(sheet.unnamed)
        if self.first_whole and (is_first or self._minds_padding):
            padded = np.flatnonzero(_matching(cells, r"^\s*0[0-9]").any(axis=1)).tolist()
            self.padded |= {sheet.names[at] for at in padded} & self.first_whole.keys()
        for kind in np.flatnonzero(np.bincount(kinds.ravel())).tolist():
            is_kind = kinds == kind
            counts = is_kind.sum(axis=1)
            for at in np.flatnonzero((counts > 0) & (self._counts[positions, kind] == 0)):
                index = at * len(cells.lines) + is_kind[at].argmax()
                self._examples[positions[at], kind] = (sheet.title, *cells.quote(index))
            self._counts[positions, kind] += counts

    def available(self) -> list[str]:
        """All columns but those that have neither a name nor any content."""
        is_used = self._counts[:, numbers.GAP :].sum(axis=1)
        return [name for name, at in self.positions.items() if is_used[at] or name in self._named]

    def sheets(self) -> list[tuple[str, list[str]]]:
        """Each sheet's title and its available columns."""
        available = set(self.available())
        return [(title, [n for n in names if n in available]) for title, names in self._sheets]

    def types(self, request: Request) -> tuple[dict[str, pa.DataType], dict[str, str]]:
        """Each column's type, and a message for those in which words stand among numbers."""
        types, mixed = {}, {}
        for name in self.available():
            counts = self._counts[self.positions[name]]
            main = NUMBER + int(counts[NUMBER:].argmax())
            n_main, n_odd = int(counts[main]), int(counts[WORD:].sum() - counts[main])
            types[name] = pa.string() if n_odd else pa.bool_() if main == TRUTH else pa.float64()
            if n_odd:
                mixed[name] = main, n_main, n_odd
        if not request.has_kinds:
            return types, self._unused(mixed, request)
        return types | dict.fromkeys(self._codes(types, request), pa.string()), self._strays(
            mixed, request
        )

    def _unused(self, mixed: _Mixed, request: Request) -> dict[str, str]:
        """Where only numbers are features. A slip in what would be one is an error."""
        required, wanted = set(request.required), set(request.model_features)
        unwanted, notices = {*request.exclude, *request.ids}, {}
        for name, (main, n_main, n_odd) in mixed.items():
            is_offered = name in wanted if wanted else not request.features and name not in unwanted
            is_slip = numbers.is_slip(n_odd, n_main)
            if n_main and (name in required or (is_offered and (is_slip or wanted))):
                raise InputError(self._stray(name, main, n_odd, is_fatal=True))
            if is_offered and (n_main >= _MIXED_SHARE * n_odd or self._has_units(name)):
                notices[name] = self._stray(name, main, n_odd, is_fatal=False)
        return notices

    def _strays(self, mixed: _Mixed, request: Request) -> dict[str, str]:
        """Where words may be features too. Only a column that must hold numbers is an error."""
        needed = {request.weight_name, *(c.name for c in request.known if c.kind == "number")}
        messages = {}
        for name, (main, n_main, n_odd) in mixed.items():
            if n_main:
                is_fatal = name in needed or numbers.is_slip(n_odd, n_main)
                messages[name] = self._stray(name, main, n_odd, is_fatal)
                if name in needed:
                    raise InputError(messages[name])
        return messages

    def _codes(self, names: Iterable[str], request: Request) -> list[str]:
        """The columns without words whose spelling matters more than their value."""
        declared = {*request.categories, *(c.name for c in request.known if c.levels)}
        amounts = {request.weight_name, *(c.name for c in request.known if not c.levels)}
        found = []
        for name in names:
            counts = self._counts[self.positions[name]]
            is_marks = counts[LIKELY_GAP] and (name in declared or not counts[WORD:].any())
            is_digits = name in self.first_whole and (name in self.padded or name in declared)
            if (is_marks or is_digits) and name not in amounts:
                found.append(name)
        return found

    def readings(self, names: Sequence[str]) -> list[str]:
        """Notices of what was read into the cells of these columns."""
        notices = []
        if columns := self._having(LIKELY_GAP, names):
            title, line, value = self._examples[self.positions[columns[0]], LIKELY_GAP]
            notices.append(
                f"Marks such as {value!r} (line {line} of {title}) are read as gaps in "
                f"{listed(columns)}. If they mean zero, write 0."
            )
        for number, sign in enumerate(SIGNS):
            if columns := self._having(SIGNED + number, names):
                notices.append(f"The numbers in {listed(columns)} are read without their {sign}.")
        return notices

    def _having(self, kind: int, names: Sequence[str]) -> list[str]:
        return [name for name in names if self._counts[self.positions[name], kind]]

    def _has_units(self, name: str) -> bool:
        example = self._examples.get((self.positions[name], WORD))
        value = example[2] if example else ""
        return bool(_WITH_UNIT.fullmatch(value)) or numbers.is_number(value)

    def _is_all_words(self, title: str, line: int) -> bool:
        """Whether the first word of every numeric column is on this line, as in a header."""
        positions = np.flatnonzero(self._counts[:, NUMBER:].any(axis=1)).tolist()
        examples = (self._examples.get((at, WORD)) for at in positions)
        return all(example and example[:2] == (title, line) for example in examples)

    def _stray(self, name: str, main: int, n_odd: int, is_fatal: bool) -> str:
        position = self.positions[name]
        kind = next(k for k in range(WORD, N_KINDS) if k != main and self._counts[position, k])
        title, line, value = self._examples[position, kind]
        more = f" Cells like it: {n_odd:,}." if n_odd > 1 else ""
        remedy = f"If it stands for a gap, give --na={value!r} (na_values); else correct it"
        if kind == WORD and numbers.is_number(value) and value[0] != "(":
            remedy = "Check `decimal` (--decimal) and `thousands` (--thousands), or correct it"
        elif not self._counts[position, main]:
            remedy = "To use the column, write its numbers alone"
        elif is_fatal and value[0].isalpha() and self._is_all_words(title, line):
            remedy = f"If the table begins there, give --header {line}. {remedy}"
        if not is_fatal:
            return (
                f"The column {name!r} is not used, because line {line} of {title} holds "
                f"{value!r}, which is no plain number.{more} {remedy}."
            )
        like = self._examples[position, main][2]
        return (
            f"The column {name!r} holds numbers such as {like!r}, but line {line} of {title} has "
            f"{value!r}.{more} {remedy}, or leave the column out with `exclude` (--exclude)."
        )


def _matching(cells: Cells, pattern: str) -> np.ndarray:
    flags = pc.match_substring_regex(cells.text, pattern)
    return flags.to_numpy(zero_copy_only=False).reshape(-1, len(cells.lines))
