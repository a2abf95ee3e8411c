"""Leave out cells that lie far from a sheet's table, such as a note in ZZ200000.

calamine holds every cell of the box around a sheet's values, which one such note makes gigabytes.
"""

import io
import re
import shutil
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nanscale.errors import InputError, listed
from nanscale.io.readers.text.xlsx import column_number, sheet_members, whole_rows

# A box of more cells than this is searched for strays, if it has so many for each value.
_FEW_CELLS, _MOST_CELLS_PER_VALUE = 2**20, 8
_LONGEST_BREAK_IN_ROWS, _LONGEST_BREAK_IN_COLUMNS = 1000, 50  # Within one table.
_MOST_STRAYS = 100
_START = rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>'
_PLACE, _CELL = re.compile(_START), re.compile(_START + rb".*?</(?:\w+:)?c>", re.DOTALL)
_DIMENSION = re.compile(rb'dimension ref="[A-Z0-9]+:([A-Z]{1,3})([0-9]+)"')


@dataclass(frozen=True)
class _Box:
    lines: range
    columns: range

    def holds(self, letters: bytes, line: bytes) -> bool:
        return int(line) in self.lines and column_number(letters) in self.columns


def without_stray_cells(stream: Any, title: str) -> tuple[Any, dict[str, str]]:
    """Return the workbook, or a copy without strays, and a notice for each sheet that had any."""
    boxes, notices = {}, {}
    if zipfile.is_zipfile(stream):
        with zipfile.ZipFile(stream) as archive:
            for name, member in sheet_members(archive).items():
                if (box := _box_of_table(archive, member)) is not None:
                    sheet = f"sheet {name!r} of {title}"
                    boxes[member], notices[name] = box, _notice(archive, member, box, sheet)
            stream = _copy_within(archive, boxes) if boxes else stream
    stream.seek(0)
    return stream, notices


def _places(archive: zipfile.ZipFile, member: str) -> Iterator[list[tuple[bytes, bytes]]]:
    return map(_PLACE.findall, whole_rows(archive, member))


def _box_of_table(archive: zipfile.ZipFile, member: str) -> _Box | None:
    """Return the box around most values, or None if the sheet can be read as it is."""
    with archive.open(member) as stream:
        stated = _DIMENSION.search(stream.read(2**12))
    # A value takes at least 20 bytes of XML, and seldom more than 64.
    affordable = max(_FEW_CELLS, archive.getinfo(member).file_size // 64 * _MOST_CELLS_PER_VALUE)
    if stated and (column_number(stated[1]) + 1) * int(stated[2]) <= affordable:
        return None
    lines, columns = Counter[int](), Counter[int]()
    for places in _places(archive, member):
        lines.update(int(line) for _, line in places)
        columns.update(column_number(letters) for letters, _ in places)
    if not lines or max(lines) * (max(columns) + 1) <= affordable:
        return None
    box = _Box(
        _fullest_run(lines, _LONGEST_BREAK_IN_ROWS),
        _fullest_run(columns, _LONGEST_BREAK_IN_COLUMNS),
    )
    is_whole = all(at in box.lines for at in lines) and all(at in box.columns for at in columns)
    return None if is_whole else box


def _fullest_run(counts: Counter[int], longest_break: int) -> range:
    used = np.array(sorted(counts))
    runs = np.split(used, np.flatnonzero(np.diff(used) > longest_break) + 1)
    fullest = max(runs, key=lambda run: sum(counts[at] for at in run.tolist()))
    return range(fullest[0], fullest[-1] + 1)


def _notice(archive: zipfile.ZipFile, member: str, box: _Box, sheet: str) -> str:
    """Name the strays. Raise if they are too many to be mere notes."""
    places = (place for places in _places(archive, member) for place in places)
    strays = [b"".join(place).decode() for place in places if not box.holds(*place)]
    if len(strays) > _MOST_STRAYS:
        raise InputError(
            f"The {sheet} has {len(strays):,} cells far from its table, from {strays[0]} on. "
            "Move them next to it, or to another workbook."
        )
    return f"Cells far from the table in {sheet} are skipped: {listed(strays)}."


def _copy_within(archive: zipfile.ZipFile, boxes: dict[str, _Box]) -> io.BytesIO:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for member in archive.namelist():
            with archive.open(member) as source, copy.open(member, "w") as target:
                if member not in boxes:
                    shutil.copyfileobj(source, target)
                    continue
                for rows in whole_rows(archive, member):
                    target.write(_within(boxes[member], rows))
    return content


def _within(box: _Box, rows: bytes) -> bytes:
    return _CELL.sub(lambda cell: cell[0] if box.holds(cell[1], cell[2]) else b"", rows)
