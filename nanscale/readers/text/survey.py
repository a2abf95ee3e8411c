"""What each column turns out to hold, over all rows of all sheets."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from nanscale.errors import InputError, listed
from nanscale.readers.roles import Head
from nanscale.readers.text import numbers
from nanscale.readers.text.cells import Cells, Sheet
from nanscale.readers.text.numbers import LIKELY_GAP, N_KINDS, NUMBER, SIGNED, SIGNS, WORD
from nanscale.sources.table import Request

_STRAY_SHARE, _FEW_STRAYS = 0.05, 2  # Up to either, words are slips in a column of numbers.
_MIXED_SHARE = 0.2  # From this share of numbers on, a column of text gets a notice of its own.
_WITH_UNIT = re.compile(r"[<>~≤≥]?\s*[-+−]?[0-9]+([.,][0-9]+)?\s*[^0-9_]{0,8}")


class Survey:
    """Counts the kinds of cell in each column, and keeps the first example of each."""

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self.head = Head({})
        self.notices: list[str] = []
        self._counts = np.zeros((0, N_KINDS), np.int64)
        self._examples: dict[tuple[int, int], tuple[str, int, str]] = {}
        self._sheets: list[tuple[str, Sequence[str]]] = []
        self._named: set[str] = set()

    def begin(self, sheet: Sheet) -> np.ndarray:
        """The places of a sheet's columns among those of all sheets."""
        for name in sheet.names:
            self.places.setdefault(name, len(self.places))
        self._counts = np.pad(self._counts, ((0, len(self.places) - len(self._counts)), (0, 0)))
        self._sheets.append((sheet.title, sheet.names))
        self._named |= set(sheet.names) - set(sheet.unnamed) if sheet.has_header else set()
        return np.array([self.places[name] for name in sheet.names])

    def add(
        self, sheet: Sheet, places: np.ndarray, cells: Cells, values: np.ndarray, kinds: np.ndarray
    ) -> None:
        """Take note of a batch."""
        if not self._counts.any():
            self.head = _head(sheet, cells, values, kinds)
        for kind in np.flatnonzero(np.bincount(kinds.ravel())).tolist():
            is_kind = kinds == kind
            counts = is_kind.sum(axis=1)
            for at in np.flatnonzero((counts > 0) & (self._counts[places, kind] == 0)):
                index = at * len(cells.lines) + is_kind[at].argmax()
                self._examples[places[at], kind] = (sheet.title, *cells.quote(index))
            self._counts[places, kind] += counts

    def available(self) -> list[str]:
        """All columns but those that have neither a name nor any content."""
        is_used = self._counts[:, numbers.GAP :].sum(axis=1)
        return [name for name, at in self.places.items() if is_used[at] or name in self._named]

    def sheets(self) -> list[tuple[str, list[str]]]:
        """Each sheet's title and its available columns."""
        available = set(self.available())
        return [(title, [n for n in names if n in available]) for title, names in self._sheets]

    def numeric(self, request: Request) -> list[str]:
        """The columns of numbers alone. One that would be used but for a few cells is an error."""
        found, named, wanted, excluded = (
            [],
            *map(set, (request.required, request.model_features, request.exclude)),
        )
        for name in self.available():
            counts = self._counts[self.places[name]]
            main = NUMBER + int(counts[NUMBER:].argmax())
            n_main, n_odd = int(counts[main]), int(counts[WORD:].sum() - counts[main])
            if not n_odd:
                found.append(name)
                continue
            is_offered = name in wanted if wanted else not request.features and name not in excluded
            is_slip = n_odd < n_main and n_odd <= max(_FEW_STRAYS, _STRAY_SHARE * n_main)
            if n_main and (name in named or (is_offered and (is_slip or wanted))):
                raise InputError(self._stray(name, main, n_odd, is_fatal=True))
            if is_offered and (n_main >= _MIXED_SHARE * n_odd or self._has_units(name)):
                self.notices.append(self._stray(name, main, n_odd, is_fatal=False))
        return found

    def readings(self, names: Sequence[str]) -> list[str]:
        """Notices of what was read into the cells of these columns."""
        notices = []
        if columns := self._having(LIKELY_GAP, names):
            title, line, value = self._examples[self.places[columns[0]], LIKELY_GAP]
            notices.append(
                f"Marks such as {value!r} (line {line} of {title}) are read as gaps in "
                f"{listed(columns)}. If they mean zero, write 0."
            )
        for number, sign in enumerate(SIGNS):
            if columns := self._having(SIGNED + number, names):
                notices.append(f"The numbers in {listed(columns)} are read without their {sign}.")
        return notices

    def _having(self, kind: int, names: Sequence[str]) -> list[str]:
        return [name for name in names if self._counts[self.places[name], kind]]

    def _has_units(self, name: str) -> bool:
        example = self._examples.get((self.places[name], WORD))
        value = example[2] if example else ""
        return bool(_WITH_UNIT.fullmatch(value)) or numbers.is_number(value)

    def _is_all_words(self, title: str, line: int) -> bool:
        """Whether the first word of every numeric column is on this line, as in a header."""
        places = np.flatnonzero(self._counts[:, NUMBER:].any(axis=1)).tolist()
        examples = (self._examples.get((at, WORD)) for at in places)
        return all(example and example[:2] == (title, line) for example in examples)

    def _stray(self, name: str, main: int, n_odd: int, is_fatal: bool) -> str:
        place = self.places[name]
        kind = next(k for k in range(WORD, N_KINDS) if k != main and self._counts[place, k])
        title, line, value = self._examples[place, kind]
        more = f" Cells like it: {n_odd:,}." if n_odd > 1 else ""
        remedy = f"If it stands for a gap, give --na={value!r} (na_values); else correct it"
        if kind == WORD and numbers.is_number(value) and value[0] != "(":
            remedy = "Check `decimal` (--decimal) and `thousands` (--thousands), or correct it"
        elif not self._counts[place, main]:
            remedy = "To use the column, write its numbers alone"
        elif is_fatal and value[0].isalpha() and self._is_all_words(title, line):
            remedy = f"If the table begins there, give --header {line}. {remedy}"
        if not is_fatal:
            return (
                f"The column {name!r} is not used, because line {line} of {title} holds "
                f"{value!r}, which is no plain number.{more} {remedy}."
            )
        like = self._examples[place, main][2]
        return (
            f"The column {name!r} holds numbers such as {like!r}, but line {line} of {title} has "
            f"{value!r}.{more} {remedy}, or leave the column out with `exclude` (--exclude)."
        )


def _head(sheet: Sheet, cells: Cells, values: np.ndarray, kinds: np.ndarray) -> Head:
    def matching(pattern: str) -> np.ndarray:
        flags = pc.match_substring_regex(cells.text, pattern)
        return flags.to_numpy(zero_copy_only=False).reshape(kinds.shape)

    is_digits = matching(r"^\s*-?[0-9]+\s*$")
    is_whole = (is_digits | (kinds < WORD)).all(axis=1) & is_digits.any(axis=1)
    is_padded = is_whole & matching(r"^\s*0[0-9]").any(axis=1)
    rows = (kinds != numbers.EMPTY).any(axis=0)
    return Head(
        {sheet.names[at]: values[at, rows] for at in np.flatnonzero(is_whole).tolist()},
        {sheet.names[at] for at in np.flatnonzero(is_padded).tolist()},
        set(sheet.unnamed),
    )
