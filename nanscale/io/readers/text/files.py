"""The sheets in a file, which may be compressed, an archive or a workbook."""

import fnmatch
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from nanscale.errors import InputError, listed, unknown
from nanscale.io.parsing import Parsing
from nanscale.io.readers.compression import decompressed
from nanscale.io.readers.text.cells import Sheet
from nanscale.io.readers.text.delimited import Delimited

_ZIP, _OLD_EXCEL = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NO_DATA = re.compile(
    r"(^|/)(\.|__MACOSX|readme|licen[cs]e|index$)|/$|\.(names|md|pdf|html?|docx?|json|xml)$",
    re.IGNORECASE,
)


def sheets_in(
    stream: Any, title: str, parsing: Parsing, is_member: bool = False
) -> Iterator[Sheet]:
    """Each sheet must be read before the next is asked for."""
    start = stream.read(8)
    stream.seek(0)
    if start.startswith(_ZIP):
        with zipfile.ZipFile(stream) as archive:
            if not _WORKBOOK_PARTS & set(archive.namelist()):
                if is_member:
                    raise InputError(f"{title} is an archive in an archive. Unpack it.")
                yield from _members(archive, title, parsing)
                return
    if is_container(start):
        from nanscale.io.readers.text.workbooks import read_workbook

        stream.seek(0)
        yield from read_workbook(stream, title, parsing)
        return
    yield Delimited(decompressed(stream), title, parsing).sheet


def is_container(start: bytes) -> bool:
    """Whether a file that begins so is an archive or a workbook."""
    return start.startswith((*_ZIP, _OLD_EXCEL))


def _members(archive: zipfile.ZipFile, title: str, parsing: Parsing) -> Iterator[Sheet]:
    names = [name for name in archive.namelist() if not _NO_DATA.search(name)]
    if not names:
        raise InputError(f"The archive {title} holds no table. Check it.")
    chosen = names
    if parsing.sheet is not None:
        pattern = str(parsing.sheet)
        chosen = [
            name
            for name in names
            if pattern in (name, name.rpartition("/")[2]) or fnmatch.fnmatchcase(name, pattern)
        ]
        if chosen:
            parsing = replace(parsing, sheet=None)
        elif len(names) == 1:  # Then it means a sheet of that member.
            chosen = names
        else:
            raise unknown(f"file in {title} named", pattern, names)
    elif len(names) > 1:
        raise InputError(
            f"The archive {title} holds {listed(names, 16)}. Choose with `sheet` (--sheet): "
            "a name, or a pattern such as '*.csv'."
        )
    for name in chosen:
        with archive.open(name) as member:
            for sheet in sheets_in(member, f"{name} in {title}", parsing, is_member=True):
                sheet.details.setdefault("sheet", name)
                yield sheet
