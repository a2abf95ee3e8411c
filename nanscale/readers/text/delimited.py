"""Delimited text. Arrow splits the runs of lines that are regular, and `csv` the others."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from nanscale.errors import InputError
from nanscale.readers.text import separators
from nanscale.readers.text.body import Body
from nanscale.readers.text.cells import MOST_COLUMNS, MOST_LINE_LENGTH, Cells, Record, Sheet
from nanscale.readers.text.decoding import runs_of_lines
from nanscale.readers.text.header import find_header
from nanscale.sources.parsing import Parsing

_MOST_ARROW_COLUMNS = 2000  # Beyond it, Arrow's cost for each column outweighs its speed.
_OTHER_FORMATS = re.compile(r'\s*(<[?!a-zA-Z][^,;\t]*>\s*[<\n]|\[?\s*\{\s*"|%PDF)')
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


def read_delimited(stream: Any, title: str, parsing: Parsing) -> Sheet:
    """The header is read now, and the rows as the batches are taken."""
    csv.field_size_limit(max(csv.field_size_limit(), MOST_LINE_LENGTH))
    sheet = Sheet(title)
    text = _Text(runs_of_lines(stream, sheet, parsing.encoding), sheet)
    start = text.peek()
    if _OTHER_FORMATS.match(start[:1000]):
        raise InputError(f"{title} is JSON, markup or PDF, not a table. Save it as CSV.")
    declared = _DECLARED.match(start)
    n_skipped = parsing.header - 1 if isinstance(parsing.header, int) else int(bool(declared))
    text.skip(n_skipped)
    if parsing.sep is not None:
        sheet.separator = separators.named_separator(parsing.sep)
    elif declared:
        sheet.separator = separators.named_separator(declared[1])
    else:
        sheet.separator = separators.guess_separator(_lines(text.peek()), title)
    sheet.details["separator"] = separators.NAMES.get(sheet.separator, sheet.separator)

    records = text.records()
    body = Body(sheet, find_header(records, sheet, parsing.header))
    sheet.batches = _batches(text, records, body)
    return sheet


def _batches(text: "_Text", first: list[Record], body: Body) -> Iterator[Cells]:
    yield from body.cells(first, is_last=not text.peek())
    while run := text.peek():
        if not text.is_at_last_run and (cells := _split_regular(run, text.line, body)):
            text.skip(len(cells.lines))
            yield cells
        else:
            records = text.records()
            yield from body.cells(records, is_last=not text.peek())


class _Text:
    """The lines that are still to be read, a run at a time."""

    def __init__(self, runs: Iterator[str], sheet: Sheet) -> None:
        self._runs, self._sheet = runs, sheet
        self._ahead: deque[str] = deque()
        self.line = 1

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
        """Those that begin in the next run. A wholly blank line is none."""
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
        except csv.Error as error:
            raise InputError(
                f"A quote opens in the row on line {self.line + done} of {self._sheet.title} and "
                'is not closed at the end of a cell. Close it, or write it twice ("").'
            ) from error
        self.skip(done)
        return records


def _lines(run: str) -> list[str]:
    return [line + "\n" for line in run.split("\n")[:-1]]


def _split_regular(run: str, line: int, body: Body) -> Cells | None:
    """The cells, if every line is one whole row and `Body` would find nothing to mend."""
    separator, header = body.sheet.separator, body.header
    width, n_cells = len(body.sheet.names), header.n_cells
    if not (separator.isascii() and 1 < width <= n_cells <= _MOST_ARROW_COLUMNS):
        return None
    if separator == separators.SPACES:
        if '"' in run or not run.isascii():
            return None
        run = "".join(" ".join(line.split()) + "\n" for line in _lines(run))
    if run.startswith(("#", ' "')) or any(
        mark in run for mark in ("\n#", '\n "', f'{separator} "')
    ):
        return None
    names, data = [str(column) for column in range(n_cells)], run.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data)),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    if len(table) != run.count("\n") or "\n" in columns[-1][-1].as_py():
        return None
    if any(pc.any(pc.not_equal(extra, "")).as_py() for extra in columns[width:]):
        return None
    named = [(column, cell) for column, cell in zip(columns, header.cells, strict=False) if cell]
    if named and pc.any(pc.equal(pc.utf8_trim_whitespace(named[0][0]), named[0][1])).as_py():
        return None
    return Cells(np.arange(line, line + len(table)), pa.concat_arrays(columns[:width]))
