"""The XML of the sheets in an .xlsx file, for what calamine does not tell."""

import functools
import posixpath
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

_CHUNK_BYTES = 2**22


def sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return each sheet's file in the archive, by the sheet's name. Other formats have none."""
    members = set(archive.namelist())
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members:
        return {}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets, found = {link.get("Id"): link.get("Target", "") for link in links}, {}
    for sheet in book.iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        member = posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lstrip("/")
        if member in members:
            found[sheet.get("name", "")] = member
    return found


def whole_rows(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """Yield all of a sheet's XML, in pieces that cut no cell."""
    with archive.open(member) as stream:
        waiting = b""
        while chunk := stream.read(_CHUNK_BYTES):
            rows, end, waiting = (waiting + chunk).rpartition(b"row>")
            yield rows + end
        yield waiting


@functools.cache
def column_number(letters: bytes) -> int:
    """Return the position of a column such as ZZ, from 0."""
    return sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1
