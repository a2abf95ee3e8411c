"""The rows below the header: comments and footers go, and short rows are filled up."""

import re
from collections.abc import Iterator, Sequence

from nanscale.errors import InputError
from nanscale.io.readers.text.cells import Cells, Record, Sheet
from nanscale.io.readers.text.header import Header, is_comment
from nanscale.io.readers.text.numbers import is_gap, is_number
from nanscale.io.readers.text.separators import SPACES

_MOST_FOOTER_ROWS = 200
_BATCH_CELLS = 2**20
_MOST_CELLS = 2**24  # For records of a few megabytes, which only filling up could give so many.
_NOTE = re.compile(r"(?i)(sources?|notes?|quelle) ?:|(data from|generated|exported|copyright) |©")
_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|gesamt|insgesamt|totale|average):?")


class Body:
    """Makes batches of cells from records, and notes on the sheet what it mended."""

    def __init__(self, sheet: Sheet, header: Header, has_types: bool = False) -> None:
        self.sheet, self.header, self._has_types = sheet, header, has_types
        self._width = len(sheet.names)
        named = [at + 1 for at, cell in enumerate(header.cells) if cell]
        self._n_needed = max(named, default=self._width)
        self._mended: dict[str, list[int]] = {}  # The first line, and how many.

    def cells(self, records: Sequence[Record], is_last: bool) -> Iterator[Cells]:
        """`is_last` is for the records that end the sheet."""
        rows = [row for row in records if row.line >= self.header.first_line and self._is_row(row)]
        if is_last:
            rows = self._without_footer(rows)
        if len(rows) * self._width > _MOST_CELLS:
            raise InputError(
                f"The rows from line {rows[0].line} of {self.sheet.title} on have far fewer cells "
                f"than its {self._width:,} columns. Check `sep` (--sep) and `header` (--header)."
            )
        step = max(1, _BATCH_CELLS // self._width)
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            fitted = [row if len(row.cells) == self._width else self._fitted(row) for row in batch]
            yield Cells.of(fitted, self._has_types)
        if is_last:
            self.sheet.notices += [
                f"In {self.sheet.title}, {what}: {count:,}, the first on line {line}."
                for what, (line, count) in self._mended.items()
            ]

    def _note(self, what: str, line: int) -> None:
        self._mended.setdefault(what, [line, 0])[1] += 1

    def _is_row(self, row: Record) -> bool:
        first, names = row.cells[0], self.header.cells
        is_first_numeric = 0 in self.header.numeric
        if first[:1] == "#" and is_comment(row, self._width):
            is_error = first.endswith(("!", "?")) and is_first_numeric  # In another language.
            if not is_error and (is_first_numeric or len(row.cells) < self._n_needed):
                self._note("comment lines are skipped", row.line)
                return False
        is_repeat = bool(names) and first.strip() == names[0]
        is_repeat = is_repeat and [cell.strip() for cell in row.cells] == names
        if is_repeat and not all(map(is_number, names)):
            self._note("repeats of the header are skipped", row.line)
            return False
        return True

    def _fitted(self, row: Record) -> Record:
        line, cells = row
        is_short = len(cells) < self._n_needed and any(cells)
        is_long = any(cell.strip() for cell in cells[self._width :])
        if is_long or (is_short and self.sheet.separator == SPACES):
            raise InputError(
                f"Line {line} of {self.sheet.title} has {len(cells)} cells, and the table "
                f"{self._width} columns. Mend the line, quote text that holds the separator, or "
                "give `sep` (--sep) or `header` (--header)."
            )
        if is_short:
            self._note("rows with too few cells are filled up with gaps at their end", line)
        return Record(line, cells[: self._width] + [""] * (self._width - len(cells)))

    def _without_footer(self, rows: list[Record]) -> list[Record]:
        """A footer is words that stand apart from the rows, or a row of totals."""
        end = start = len(rows)
        while start > max(1, len(rows) - _MOST_FOOTER_ROWS) and self._is_words(rows[start - 1]):
            start -= 1
        end = next((at for at in range(start, end) if self._stands_apart(rows, at)), end)
        last = next((at for at in range(end - 1, 0, -1) if _filled(rows[at])), 0)
        totals = [at for at in range(max(0, last - 50), last + 1) if _is_total(rows, at)]
        if last > 1 and totals == [last]:
            end = last
        if end < len(rows):
            self.sheet.notices.append(
                f"The table in {self.sheet.title} ends before line {rows[end].line}. The footer, "
                f"from {_filled(rows[end])[0][:60]!r} on, is skipped."
            )
            while end > 1 and not _filled(rows[end - 1]):
                end -= 1
        return rows[:end]

    def _is_words(self, row: Record) -> bool:
        filled = _filled(row)
        if self.sheet.separator == SPACES:
            return not filled or (len(row.cells) != self._width and not is_number(filled[0]))
        is_sparse = len(filled) <= 1 or len(row.cells) < self._n_needed
        if not filled:
            return True
        return bool(is_sparse or _NOTE.match(filled[0])) and not is_number(filled[0])

    def _stands_apart(self, rows: Sequence[Record], at: int) -> bool:
        """Otherwise it may be a row that has a name and no values."""
        row, before = rows[at], rows[at - 1]
        if not (filled := _filled(row)) or is_gap(filled[0]):
            return False
        is_after_gap = row.line > before.line + 1 + "".join(before.cells).count("\n")
        if is_after_gap or not _filled(before) or _NOTE.match(filled[0]):
            return True
        if any(map(is_number, filled)) and self.sheet.separator != SPACES:
            return False
        is_misplaced = self._width > 1 and 0 in self.header.numeric and " " in row.cells[0].strip()
        return len(row.cells) < self._n_needed or (is_misplaced and not filled[0][0].isdigit())


def _filled(row: Record) -> list[str]:
    return [cell.strip() for cell in row.cells if cell.strip()]


def _is_total(rows: Sequence[Record], at: int) -> bool:
    filled = _filled(rows[at]) if at < len(rows) else []
    return len(filled) > 1 and bool(_TOTAL.fullmatch(filled[0]))
