"""Arrow's typed reader, for lines that are each one whole row with nothing to mend."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from nanscale.io.readers.text import separators
from nanscale.io.readers.text.cells import Cells, Sheet
from nanscale.io.readers.text.header import Header
from nanscale.io.readers.text.numbers import USUAL_GAPS, is_gap

_MOST_COLUMNS = 2000  # Beyond it, Arrow's cost for each column outweighs its speed.
_BLOCK_BYTES = 2**20


def split_regular(data: bytes, line: int, sheet: Sheet, header: Header) -> Cells | None:
    """The cells of whole lines of UTF-8, unless the careful way might read them otherwise.

    The columns that the sheet calls `measured` become numbers at once, if all of them can.
    """
    separator, width = sheet.separator, len(sheet.names)
    if not (separator.isascii() and 1 < width <= header.n_cells <= _MOST_COLUMNS):
        return None
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n")
    if not data or b"\r" in data or b"\0" in data or (b"\xef" in data and b"\xef\xbb\xbf" in data):
        return None
    if separator == separators.SPACES:
        if b'"' in data or not data.isascii():
            return None
        data = "\n".join(" ".join(row.split()) for row in data.decode().split("\n")).encode()
    n_lines = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
    for measured in [sheet.measured, ()] if sheet.measured else [()]:
        columns = _columns(data, sheet, header.n_cells, measured)
        if columns is not None and len(columns[0]) != n_lines:
            return None
        if columns is not None and _are_bare_numbers(columns, measured):
            text = {at: c.combine_chunks() for at, c in enumerate(columns) if at not in measured}
            if b'"' not in data and b" " in data:
                text = {at: pc.utf8_ltrim(column, " ") for at, column in text.items()}
            if not _needs_no_mending(text, width, header, b'"' in data):
                return None
            flat = pa.concat_arrays(
                [pa.array([], pa.string()), *(text[at] for at in text if at < width)]
            )
            numbers = {at: columns[at] for at in measured}
            return Cells(np.arange(line, line + n_lines), flat, numbers=numbers)
    return None


def _columns(data: bytes, sheet: Sheet, n_cells: int, measured: Collection[int]) -> Any:
    types = {str(at): pa.float64() if at in measured else pa.string() for at in range(n_cells)}
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=list(types), use_threads=False, block_size=_BLOCK_BYTES
            ),
            pyarrow.csv.ParseOptions(delimiter=sheet.separator, newlines_in_values=b'"' in data),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                null_values=USUAL_GAPS,
                decimal_point=sheet.details.get("decimal mark", "."),
            ),
        ).columns
    except pa.ArrowInvalid:
        return None


def _are_bare_numbers(columns: list[Any], measured: Collection[int]) -> bool:
    """Arrow also takes inf and nan(1), and does not tell a row of NA from an empty one."""
    if not measured:
        return True
    if not all(pc.all(pc.is_finite(columns[at]), min_count=0).as_py() for at in measured):
        return False
    may_be_empty = None
    for at in [*measured, *(at for at in range(len(columns)) if at not in measured)]:
        column = columns[at]
        is_blank = (
            column.is_null() if at in measured else pc.equal(pc.utf8_trim_whitespace(column), "")
        )
        may_be_empty = is_blank if may_be_empty is None else pc.and_(may_be_empty, is_blank)
        if not pc.any(may_be_empty).as_py():
            return True
    return False


def _needs_no_mending(text: dict[int, Any], width: int, header: Header, has_quotes: bool) -> bool:
    """Whether the columns of text show no comment, header, stray cell or doubt about quotes."""
    if any(pc.any(pc.not_equal(text[at], "")).as_py() for at in text if at >= width):
        return False
    for column in text.values() if has_quotes else ():
        if "\n" in column[-1].as_py() or pc.any(pc.starts_with(column, " ")).as_py():
            return False
    if 0 in text and 0 in header.numeric:
        marked = text[0].filter(pc.starts_with(pc.utf8_ltrim(text[0], " "), "#"))
        if not all(is_gap(cell.lstrip(" ")) for cell in marked.unique().to_pylist()):
            return False
    named = next((at for at, cell in enumerate(header.cells) if cell and at in text), None)
    if named is None:
        return True
    return not pc.any(pc.equal(pc.utf8_trim_whitespace(text[named]), header.cells[named])).as_py()
