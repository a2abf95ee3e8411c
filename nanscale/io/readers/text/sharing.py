"""Who parses what: workers take whole files, and the regular stretches of a large one.

What they cannot reach or cannot be sure of is parsed here, in order, so that the result and every
line number in a message are those of one reading from the top.
"""

import copy
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from nanscale.engines.spill import Scratch
from nanscale.errors import InputError
from nanscale.io.readers.compression import decompressed
from nanscale.io.readers.location import Location
from nanscale.io.readers.spool import Spool
from nanscale.io.readers.text.decoding import can_be_cut_at_line_feeds
from nanscale.io.readers.text.delimited import Delimited, OpenQuote
from nanscale.io.readers.text.files import is_container, sheets_in
from nanscale.io.readers.text.header import Header
from nanscale.io.readers.text.regular import split_regular
from nanscale.io.readers.text.sheets import ParsedSheet, TextOptions
from nanscale.io.request import Request

_SHARED_BYTES = 2**24  # Less text is parsed sooner than it is handed out.
_HEAD_BYTES, _STRETCH_BYTES, _TAIL_BYTES = 2**20, 2**22, 2**17
_LEAST_HEAD_LINES = 16
_PROBE_BYTES = 2**16
_TASK_BYTES = 12 * _STRETCH_BYTES  # The memory that a task may take.
_REMEDY = "It may be damaged or cut short: fetch or save it again."


@dataclass(frozen=True)
class _File:
    location: Location
    size: int
    changed: Any  # A worker on another machine may have another file at the same path.

    @classmethod
    def at(cls, location: Location) -> "_File":
        if location.is_web:
            return cls(location, 0, None)
        with location.reaching():
            info = location.filesystem.info(location.path)
        return cls(location, info["size"] or 0, info.get("mtime"))

    def is_here(self) -> bool:
        return not self.location.is_local or (
            self.location.filesystem.isfile(self.location.path) and _File.at(self.location) == self
        )

    def read(self, start: int, end: int) -> bytes:
        with self.location.reporting("cannot be read", _REMEDY):
            return self.location.filesystem.cat_file(self.location.path, start, min(end, self.size))

    def line_start(self, offset: int) -> int:
        """The first at or after `offset`."""
        for start in range(offset - 1, self.size, _PROBE_BYTES):
            if (at := self.read(start, start + _PROBE_BYTES).find(b"\n")) >= 0:
                return start + at + 1
        return self.size


def parse_files(locations: Sequence[Location], request: Request, spool: Spool) -> list[ParsedSheet]:
    """All sheets of all files, in order."""
    options, files = TextOptions.of(request), list(map(_File.at, locations))
    heads = {file: _head(file, options) for file in files if file.size >= _SHARED_BYTES}
    is_worth_it = any(heads.values()) or (
        len(files) > 1 and sum(f.size for f in files) >= _SHARED_BYTES
    )
    try:
        scratch = spool.scratch() if is_worth_it else None
    except InputError:  # The workers share no folder. Rows that fit into memory need none.
        scratch = None
    if scratch is None:
        return _parse_whole(files, options, spool)
    run = partial(request.on_workers, n_bytes=_TASK_BYTES)
    sheets = []
    for is_cut, neighbours in groupby(files, lambda file: bool(heads.get(file))):
        if is_cut:
            for file in neighbours:
                try:
                    sheets.append(_CutFile(file, heads[file], options, spool).parse(run, scratch))
                except OpenQuote:  # A quoted cell may go on beyond a cut.
                    sheets += _parse_whole([file], options, spool)
            continue
        groups = _grouped(list(neighbours))
        results = run(partial(_parse_group, group, options, scratch) for group in groups)
        for group, found in zip(groups, results, strict=True):
            sheets += _parse_whole(group, options, spool) if found is None else found
    spool.own(rows.piece for parsed in sheets for rows in parsed.rows)
    return sheets


def _parse_whole(files: Sequence[_File], options: TextOptions, spool: Spool) -> list[ParsedSheet]:
    sheets = []
    for file in (file.location for file in files):
        with file.reporting("cannot be read", _REMEDY), file.open() as stream:
            for sheet in sheets_in(stream, str(file), options.parsing):
                is_asked = options.parsing.sheet and not options.is_for_new_rows
                if is_asked and "sheet" not in sheet.details:
                    raise InputError(f"{file} has no sheets. Leave out `sheet` (--sheet).")
                sheets.append(parsed := ParsedSheet.begin(sheet, options))
                parsed.take(sheet.batches, options, spool)
                sheet.batches = iter(())
    return sheets


def _grouped(files: Sequence[_File]) -> list[list[_File]]:
    groups: list[list[_File]] = []
    n_bytes = _STRETCH_BYTES
    for file in files:
        if n_bytes + file.size > _STRETCH_BYTES or not groups:
            groups.append([])
            n_bytes = 0
        groups[-1].append(file)
        n_bytes += file.size
    return groups


def _parse_group(
    files: Sequence[_File], options: TextOptions, scratch: Scratch
) -> list[ParsedSheet] | None:
    if not all(file.is_here() for file in files):
        return None
    sheets = _parse_whole(files, options, spool := Spool.within(scratch))
    spool.close()
    return sheets


def _head(file: _File, options: TextOptions) -> int:
    """Return the byte at which the first lines end, or 0 if the file cannot be cut."""
    start, parsing = io.BytesIO(file.read(0, _HEAD_BYTES)), options.parsing
    content = start.getvalue()
    n_needed = _LEAST_HEAD_LINES + 2 * (parsing.header if isinstance(parsing.header, int) else 0)
    is_plain = not is_container(content) and decompressed(start) is start and not parsing.sheet
    if not (is_plain and can_be_cut_at_line_feeds(content, parsing.encoding)):
        return 0
    return content.rfind(b"\n") + 1 if content.count(b"\n") >= n_needed else 0


class _CutFile:
    """The head and the tail, where titles and footers are, and the stretches between them."""

    def __init__(self, file: _File, head: int, options: TextOptions, spool: Spool) -> None:
        self._file, self._options, self._spool, self._done = file, options, spool, head
        start = io.BytesIO(file.read(0, head))
        self._text = Delimited(start, str(file.location), options.parsing, is_all=False)
        self._parsed = ParsedSheet.begin(self._text.sheet, options)
        self._parsed.take(self._text.sheet.batches, options, spool)
        self._text.sheet.batches = iter(())

    def parse(self, run: Callable[..., Iterator[Any]], scratch: Scratch) -> ParsedSheet:
        parsed, size = self._parsed, self._file.size
        edges = [*range(self._done, size - _TAIL_BYTES, _STRETCH_BYTES), size - _TAIL_BYTES]
        blank = replace(parsed, sheet=replace(parsed.sheet, notices=[]), rows=[], counts={})
        whole = dict.fromkeys(parsed.first_whole or (), np.empty(0))
        blank = copy.deepcopy(replace(blank, first_whole=whole))
        task = partial(_parse_stretch, self._file, blank, self._text.header, self._options, scratch)
        spans = pairwise(edges) if parsed.first_whole is not None else ()
        for stretch in run(partial(task, *span) for span in spans):
            if stretch is not None:
                self._read_up_to(stretch.start, is_last=False)
                self._adopt(stretch)
        self._read_up_to(size, is_last=True)
        return parsed

    def _read_up_to(self, end: int, is_last: bool) -> None:
        if self._done < end:
            batches = self._text.read_on(_Span(self._file, self._done, end), is_last)
            self._parsed.take(batches, self._options, self._spool)
            self._done = end

    def _adopt(self, stretch: "_Stretch") -> None:
        """Unless the lines before it have settled the decimal mark or the encoding otherwise."""
        parsed, found = self._parsed, stretch.parsed
        details, decimal = parsed.sheet.details, parsed.spelling.decimal
        encoding = found.sheet.details["encoding"]
        if decimal not in (None, found.spelling.decimal or "."):
            return
        if encoding != "ascii" and details["encoding"] not in ("ascii", encoding):
            return
        parsed.spelling.decimal = decimal or found.spelling.decimal
        details["decimal mark"] = parsed.spelling.decimal or "."
        details["encoding"] = details["encoding"] if encoding == "ascii" else encoding
        parsed.extend(found, self._text.line)
        self._text.line += sum(rows.n_rows for rows in found.rows)
        self._done = stretch.end


@dataclass
class _Span:
    """Some of a file's bytes, as a stream."""

    file: _File
    start: int
    end: int

    def read(self, n_bytes: int) -> bytes:
        first, self.start = self.start, min(self.start + n_bytes, self.end)
        return self.file.read(first, self.start) if first < self.start else b""


@dataclass(frozen=True)
class _Stretch:
    start: int
    end: int
    parsed: ParsedSheet


def _parse_stretch(
    file: _File,
    blank: ParsedSheet,
    header: Header,
    options: TextOptions,
    scratch: Scratch,
    start: int,
    end: int,
) -> _Stretch | None:
    """The lines that begin between these bytes, if each is one whole row."""
    if not file.is_here():
        return None
    start, end = file.line_start(start), file.line_start(end)
    if start >= end or end == file.size:
        return None
    sheet = replace(blank.sheet, notices=[], details=dict(blank.sheet.details))
    parsed = ParsedSheet(sheet, copy.copy(blank.spelling), first_whole=blank.first_whole)
    data, encoding = file.read(start, end), sheet.details["encoding"]
    try:
        if encoding not in ("ascii", "utf-8"):
            data = data.decode(encoding).encode()
        if (cells := split_regular(data, 0, sheet, header)) is None:
            return None
        if encoding == "ascii" and len(cells.text) and not data.isascii():
            sheet.details["encoding"] = "utf-8"
        kept = Spool.within(scratch)
        parsed.take([cells], options, kept)
    except (UnicodeError, InputError):  # The careful way names the line.
        return None
    if sheet.notices:
        return None
    kept.close()
    return _Stretch(start, end, parsed)
