"""Where a sheet of an .xlsx file has errors such as #DIV/0!, which calamine gives as blanks."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from nanscale.io.readers.text.numbers import is_gap

_CHUNK_BYTES = 2**22
_CELL = re.compile(rb'<(?:\w+:)?c\b([^>]*\bt="e"[^>]*)(?<!/)>(.*?)</(?:\w+:)?c>', re.DOTALL)
_PLACE = re.compile(rb'\br="([A-Z]{1,3})([0-9]+)"')
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]*)<")
_ANY_ERROR = "#ERROR!"


def error_cells(stream: Any, sheet_name: str) -> dict[int, dict[int, str]]:
    """Return an .xlsx sheet's error texts, by line from 1 and column from 0. Others have none."""
    if not zipfile.is_zipfile(stream):
        return {}
    found: dict[int, dict[int, str]] = {}
    with zipfile.ZipFile(stream) as archive:
        for content in _whole_rows(archive, sheet_name):
            for attributes, inside in _CELL.findall(content) if b't="e"' in content else ():
                if (place := _PLACE.search(attributes)) and (value := _VALUE.search(inside)):
                    column = sum((c - 64) * 26**at for at, c in enumerate(reversed(place[1]))) - 1
                    text = value[1].decode()
                    row = found.setdefault(int(place[2]), {})
                    row[column] = text if is_gap(text) else _ANY_ERROR
    return found


def _whole_rows(archive: zipfile.ZipFile, sheet_name: str) -> Iterator[bytes]:
    if (member := _member_of(archive, sheet_name)) is None:
        return
    with archive.open(member) as stream:
        waiting = b""
        while chunk := stream.read(_CHUNK_BYTES):
            rows, _, waiting = (waiting + chunk).rpartition(b"row>")
            yield rows


def _member_of(archive: zipfile.ZipFile, sheet_name: str) -> str | None:
    members = set(archive.namelist())
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members:
        return None
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for sheet in book.iterfind(".//{*}sheet"):
        if sheet.get("name") == sheet_name:
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            member = posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lstrip("/")
            return member if member in members else None
    return None
