"""Delimited text. Arrow splits the runs of lines that are regular, and `csv` the others."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

from nanscale.errors import InputError
from nanscale.io.parsing import Parsing
from nanscale.io.readers.text import separators
from nanscale.io.readers.text.body import Body
from nanscale.io.readers.text.cells import MOST_COLUMNS, Cells, Record, Sheet
from nanscale.io.readers.text.decoding import runs_of_lines
from nanscale.io.readers.text.header import find_header
from nanscale.io.readers.text.regular import split_regular

_OTHER_FORMATS = re.compile(r'\s*(<[?!a-zA-Z][^,;\t]*>\s*[<\n]|\[?\s*\{\s*"|%PDF)')
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


class OpenQuote(InputError):
    """The text ends inside a quoted cell, or the cell goes on after its quotes."""


class Delimited:
    """The header is read now, and the rows as the sheet's batches are taken.

    Unless the stream `is_all` of the file, `read_on` takes later lines.
    """

    def __init__(self, stream: Any, title: str, parsing: Parsing, is_all: bool = True) -> None:
        self.sheet = sheet = Sheet(title)
        text = _Text(runs_of_lines(stream, sheet, parsing.encoding), sheet)
        start = text.peek()
        if _OTHER_FORMATS.match(start[:1000]):
            raise InputError(
                f"{title} is JSON, markup or PDF, not delimited text. Unpack it, or save it as CSV."
            )
        declared = _DECLARED.match(start)
        text.skip(parsing.header - 1 if isinstance(parsing.header, int) else int(bool(declared)))
        if parsing.sep is not None:
            sheet.separator = separators.named_separator(parsing.sep)
        elif declared:
            sheet.separator = separators.named_separator(declared[1])
        else:
            sheet.separator = separators.guess_separator(_lines(text.peek()), title)
        sheet.details["separator"] = separators.NAMES.get(sheet.separator, sheet.separator)
        sheet.is_padded = _is_padded(text.peek(), sheet.separator)

        records = text.records()
        self.header, self.line = find_header(records, sheet, parsing.header), text.line
        self._body = Body(sheet, self.header)
        first = self._body.cells(records, is_last=is_all and not text.peek())
        sheet.batches = chain(first, self._batches(text, is_all))

    def read_on(self, stream: Any, is_last: bool) -> Iterator[Cells]:
        """The stream has whole rows, from `line` on."""
        encoding = self.sheet.details["encoding"]
        runs = runs_of_lines(
            stream, self.sheet, encoding if encoding != "ascii" else None, self.line
        )
        return self._batches(_Text(runs, self.sheet, self.line), is_last)

    def _batches(self, text: "_Text", is_last: bool) -> Iterator[Cells]:
        while run := text.peek():
            is_middle = self.sheet.details.get("decimal mark") and not text.is_at_last_run
            if is_middle and (
                cells := split_regular(run.encode(), text.line, self.sheet, self.header)
            ):
                text.skip(len(cells.lines))
                yield cells
            else:
                records = text.records()
                yield from self._body.cells(records, is_last and not text.peek())
        self.line = text.line


class _Text:
    """The lines that are still to be read, a run at a time."""

    def __init__(self, runs: Iterator[str], sheet: Sheet, line: int = 1) -> None:
        self._runs, self._sheet = runs, sheet
        self._ahead: deque[str] = deque()
        self.line = line

    def peek(self) -> str:
        """The next run. The last two are joined, so that a footer comes in one piece."""
        while len(self._ahead) < 3 and (run := next(self._runs, None)):
            self._ahead.append(run)
        if len(self._ahead) == 2:
            self._ahead = deque(["".join(self._ahead)])
        return self._ahead[0] if self._ahead else ""

    @property
    def is_at_last_run(self) -> bool:
        return len(self._ahead) == 1

    def skip(self, n_lines: int) -> None:
        while n_lines and (run := self.peek()):
            self._ahead.popleft()
            if (count := run.count("\n")) > n_lines:
                self._ahead.appendleft(run.split("\n", n_lines)[-1])
                count = n_lines
            self.line, n_lines = self.line + count, n_lines - count

    def records(self) -> list[Record]:
        """Return the records that begin in the next run of lines. Blank lines are skipped."""
        lines, separator = _lines(self.peek()), self._sheet.separator
        n_own, done, records = len(lines), 0, []
        if len(self._ahead) > 1:  # A quoted cell may go on there.
            lines += _lines(self._ahead[1])
        reader = separators.split([*lines, "\n"], separator)
        try:
            while done < n_own:
                cells = next(reader)
                if len(cells) > MOST_COLUMNS:
                    raise InputError(
                        f"Line {self.line + done} of {self._sheet.title} has {len(cells):,} "
                        f"columns, and the limit is {MOST_COLUMNS:,}. Store it as Zarr or .npy."
                    )
                if reader.line_num > done + 1:  # A stray quote must not swallow rows.
                    list(separators.split(lines[done : reader.line_num], separator, strict=True))
                if len(cells) > 1 or lines[done].strip():
                    records.append(Record(self.line + done, cells))
                done = reader.line_num
        except separators.CsvError as error:
            raise OpenQuote(
                f"A quote opens in the row on line {self.line + done} of {self._sheet.title} and "
                'is not closed at the end of a cell. Close it, or write it twice ("").'
            ) from error
        self.skip(done)
        return records


def _is_padded(run: str, separator: str) -> bool:
    if separator == separators.SPACES or not (f"{separator} " in run or "\n " in run):
        return False
    unquoted = "_".join(run.split('"')[::2])
    return f"{separator} " in unquoted or "\n " in unquoted


def _lines(run: str) -> list[str]:
    return [line + "\n" for line in run.split("\n")[:-1]]
