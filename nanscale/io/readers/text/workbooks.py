"""Excel and OpenDocument workbooks."""

import datetime
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from nanscale.errors import InputError, listed, unknown
from nanscale.io.parsing import Parsing
from nanscale.io.readers.text.body import Body
from nanscale.io.readers.text.cells import Cells, Record, Sheet, Typed
from nanscale.io.readers.text.error_cells import error_cells
from nanscale.io.readers.text.header import find_header
from nanscale.io.readers.text.stray_cells import without_stray_cells

_BATCH_CELLS, _LEAST_BATCH_ROWS = 2**18, 64


def read_workbook(stream: Any, title: str, parsing: Parsing) -> Iterator[Sheet]:
    """The sheet that is asked for, all of them for "*", or else the one with the most numbers."""
    stream, of_strays = without_stray_cells(stream, title)
    with CalamineWorkbook.from_filelike(stream) as book:
        names, notices = _choose(book, title, parsing.sheet)
        for name in names:
            own = [*notices, of_strays[name]] if name in of_strays else notices
            sheet = Sheet(f"sheet {name!r} of {title}", notices=own, details={"sheet": name})
            batches = _records(_load(book, name), error_cells(stream, name))
            first = next(batches, [])
            body = Body(sheet, find_header(first, sheet, parsing.header), has_types=True)
            sheet.batches = _cells(first, batches, body)
            yield sheet


def _choose(book: Any, title: str, wanted: str | int | None) -> tuple[list[str], list[str]]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted not in (None, "*"):
        by_number = {str(number): name for number, name in enumerate(names, 1)}
        if (name := wanted if wanted in names else by_number.get(str(wanted))) is None:
            raise unknown(f"sheet in {title} named", wanted, names)
        return [str(name)], []
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if len(names) == 1:
        return names, []
    counts = {name: _count_numbers(_load(book, name)) for name in names}
    names = [name for name in names if counts[name]] or names[:1]
    if wanted == "*" or len(names) == 1:
        return names, []
    best = max(names, key=lambda name: counts[name])
    others = listed(name for name in names if name != best)
    return [best], [
        f"The sheet {best!r} of {title} is read, as it has the most numbers, and not {others}. "
        "Choose with `sheet` (--sheet); '*' joins them all."
    ]


def _load(book: Any, name: str) -> Any:
    """Load a sheet without its list of merged ranges. Each has its value in its first cell."""
    return book.get_sheet_by_name(name, load_merged_cells=False)


def _count_numbers(sheet: Any) -> int:
    rows = sheet.iter_rows() if sheet.height else ()
    return sum(type(value) in (int, float) for row in rows for value in row)


def _records(sheet: Any, errors: Mapping[int, Mapping[int, str]]) -> Iterator[list[Record]]:
    """The last batch is not short, so that a footer comes in one piece."""
    if not sheet.height:
        return
    n_rows, size = sheet.end[0] + 1, max(_BATCH_CELLS // sheet.width, _LEAST_BATCH_ROWS)
    rows = enumerate(sheet.iter_rows(), 1)
    for left in range(max(n_rows // size, 1), 0, -1):
        batch = islice(rows, size if left > 1 else None)
        records = [Record(line, [_text(value) for value in row]) for line, row in batch]
        for line, cells in records if errors else ():
            for column, text in errors.get(line, {}).items():
                cells[column - sheet.start[1]] = text
        yield records


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return Typed(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta | datetime.date | datetime.time | bool | str):
        return str(value)
    raise InputError(f"A workbook's cell holds {value!r}, of an unknown kind. Save it as CSV.")


def _cells(batch: list[Record], later: Iterator[list[Record]], body: Body) -> Iterator[Cells]:
    for following in later:
        yield from body.cells(batch, is_last=False)
        batch = following
    yield from body.cells(batch, is_last=True)
