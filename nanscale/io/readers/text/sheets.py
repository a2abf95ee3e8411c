"""From a sheet's batches of cells to pieces in a spool, and counts of what they hold."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.io.column_kinds import MOST_LEVELS
from nanscale.io.parsing import Parsing
from nanscale.io.readers.columns import forms
from nanscale.io.readers.columns.forms import EMPTY, NUMBER, WORD, Example, Form, FormCounts
from nanscale.io.readers.columns.notations import Readings, matches
from nanscale.io.readers.spool import Piece, Spool
from nanscale.io.readers.text.cells import Cells, Sheet, with_nulls
from nanscale.io.readers.text.numbers import Spelling
from nanscale.io.request import Request


@dataclass(frozen=True)
class TextOptions:
    """As much of a request as the workers need."""

    parsing: Parsing
    gap_words: Sequence[str]
    has_kinds: bool
    is_for_new_rows: bool
    spelled: Collection[str]  # The columns whose text is wanted, whatever they hold.
    amounts: Collection[str] | None  # If given, the text of all others is wanted too.

    @classmethod
    def of(cls, request: Request) -> "TextOptions":
        spelled = {
            *request.ids,
            *request.categories,
            *(request.exclude if request.has_kinds else ()),
        }
        amounts = {column.name for column in request.known if column.kind == "number"}
        return cls(
            request.parsing,
            request.markers.words,
            request.has_kinds,
            request.is_for_new_rows,
            spelled,
            amounts if request.known else None,
        )

    def wants_text_of(self, name: str) -> bool:
        return name in self.spelled or (self.amounts is not None and name not in self.amounts)


@dataclass(frozen=True)
class SpooledRows:
    """A batch. Its rows with nothing but separators are empty."""

    piece: Piece
    n_rows: int
    n_empty: int
    end: int  # Of the last row that is not empty.


@dataclass
class ParsedSheet:
    """All cells of a sheet, or of a stretch of it, before it is known which are features."""

    sheet: Sheet
    spelling: Spelling
    rows: list[SpooledRows] = field(default_factory=list)
    counts: dict[int, FormCounts] = field(default_factory=dict)  # By the column's position.
    # The columns whose first rows are whole numbers, with those; and any with leading zeros.
    first_whole: dict[int, np.ndarray] | None = None
    padded: set[int] = field(default_factory=set)
    fractional: set[int] = field(default_factory=set)
    huge: set[int] = field(default_factory=set)  # With numbers whose last digits a float loses.

    @classmethod
    def begin(cls, sheet: Sheet, options: TextOptions) -> "ParsedSheet":
        return cls(sheet, Spelling(options.parsing, options.gap_words))

    def take(self, batches: Iterable[Cells], options: TextOptions, spool: Spool) -> None:
        for cells in batches:
            self._take_batch(cells, options, spool)

    def extend(self, later: "ParsedSheet", lines_before: int) -> None:
        """Append a stretch that was parsed elsewhere, whose lines are counted from 0."""
        self.rows += later.rows
        self.padded |= later.padded
        self.fractional |= later.fractional
        self.huge |= later.huge
        for at, seen in later.counts.items():
            self.counts.setdefault(at, FormCounts()).update(seen, lines_before)

    def _take_batch(self, cells: Cells, options: TextOptions, spool: Spool) -> None:
        sheet, n_rows = self.sheet, len(cells.lines)
        written = [at for at in range(len(sheet.names)) if at not in cells.numbers]
        found = self.spelling.read(cells, sheet)
        sheet.details["decimal mark"] = self.spelling.decimal or "."
        is_odd = self._count(cells, written, found)
        # A single column's "" is written on purpose, since a blank line would be no row.
        can_be_empty = not cells.numbers and (len(written) > 1 or not sheet.separator)
        is_empty = (found.form_of == EMPTY).all(axis=0) & can_be_empty
        has_fractions = (np.floor(found.values) < found.values).any(axis=1)
        self.fractional.update(compress(written, has_fractions))
        self.huge.update(compress(written, (np.abs(found.values) >= 2**53).any(axis=1)))
        if is_first := self.first_whole is None:
            self._look_at_first(cells, found, ~is_empty, has_fractions & ~is_odd, options)
        for index, at in enumerate(written):
            if at in (self.first_whole or ()) and (is_first or options.has_kinds):
                zeros = cells.column(index)
                zeros = zeros.filter(pc.less(zeros, "1"))
                self.padded |= {at} if matches(zeros, r"\s*0[0-9].*").any() else set()

        # The numbers of a measured column are spelled anew, however their batch was read.
        is_measured = np.isin(written, list(sheet.measured))
        is_kept, text = is_odd | ~is_measured, cells.text
        if (is_odd & is_measured).any():
            is_bare = np.array([_is_bare(form) for form in found.forms])[found.form_of]
            text = with_nulls(text, (is_bare & is_measured[:, None]).ravel())
        arrays = {
            "values": _all_values(cells, written, found.values).ravel(),
            "is_empty": is_empty,
            "text_positions": np.array(written, int)[is_kept],
            "text": text if is_kept.all() else text.filter(np.repeat(is_kept, n_rows)),
        }
        batch = pa.record_batch({name: _as_list(pa.array(array)) for name, array in arrays.items()})
        end = 0 if is_empty.all() else n_rows - int(is_empty[::-1].argmin())
        self.rows.append(SpooledRows(spool.append(batch), n_rows, int(is_empty.sum()), end))

    def _count(self, cells: Cells, written: Sequence[int], found: Readings) -> np.ndarray:
        """Gives whether each written column has more than bare numbers and gaps."""
        n_rows, n_forms = len(cells.lines), len(found.forms)
        is_odd = np.zeros(len(written), bool)

        def example(index: int, form: int) -> Example:
            line, text = cells.quote(index * n_rows + int((found.form_of[index] == form).argmax()))
            return Example(text, self.sheet.title, line)

        for index, at in enumerate(written):
            seen = self.counts.setdefault(at, FormCounts())
            counts = np.bincount(found.form_of[index], minlength=n_forms)
            for position in counts.nonzero()[0].tolist():
                if (form := found.forms[position]).kind != EMPTY:
                    seen.add(form, int(counts[position]), partial(example, index, position))
                    is_odd[index] |= not _is_bare(form)
        for at, numbers in cells.numbers.items():  # The first batch has given the example.
            if n_numbers := n_rows - numbers.null_count:
                seen = self.counts.setdefault(at, FormCounts())
                seen.add(Form(NUMBER), n_numbers, partial(Example, ""))
        return is_odd

    def _look_at_first(
        self,
        cells: Cells,
        found: Readings,
        is_row: np.ndarray,
        are_fractions: np.ndarray,
        options: TextOptions,
    ) -> None:
        """Note which columns hold whole numbers, and which plainly hold measurements."""
        is_digits = matches(cells.text, r"\s*-?[0-9]+\s*").reshape(found.values.shape)
        is_whole = (is_digits | (found.form_of < WORD)).all(axis=1) & is_digits.any(axis=1)
        self.first_whole = {
            at: found.values[at, is_row] for at in np.flatnonzero(is_whole).tolist()
        }
        measured = []
        for at in np.flatnonzero(are_fractions).tolist():
            seen, values = self.counts[at].counts, found.values[at]
            is_bare = all(form.kind in (forms.GAP, NUMBER) for form in seen)
            # Arrow would not tell a list of choices from a decimal comma.
            is_sure = self.spelling.decimal == "." or Form(NUMBER, "", forms.FRACTION) in seen
            if is_bare and is_sure and not options.wants_text_of(self.sheet.names[at]):
                measured += [at] * (not options.has_kinds or len(np.unique(values)) > MOST_LEVELS)
        self.sheet.measured = frozenset(measured)


def _is_bare(form: Form) -> bool:
    return form.kind != WORD and not form.is_decorated


def _all_values(cells: Cells, written: Sequence[int], values: np.ndarray) -> np.ndarray:
    if not cells.numbers:
        return values
    found = np.empty((len(written) + len(cells.numbers), len(cells.lines)))
    found[written] = values
    for at, numbers in cells.numbers.items():
        found[at] = numbers.to_numpy()
    return found


def _as_list(array: pa.Array) -> pa.Array:
    """Arrays of different lengths share a record batch as its one row."""
    return pa.ListArray.from_arrays([0, len(array)], array)
