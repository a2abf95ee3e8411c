"""Where a sheet of an .xlsx file has errors such as #DIV/0!, which calamine gives as blanks."""

import re
import zipfile
from typing import Any

from nanscale.io.readers.text.numbers import is_gap
from nanscale.io.readers.text.xlsx import column_number, sheet_members, whole_rows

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
        member = sheet_members(archive).get(sheet_name)
        for content in whole_rows(archive, member) if member else ():
            for attributes, inside in _CELL.findall(content) if b't="e"' in content else ():
                if (place := _PLACE.search(attributes)) and (value := _VALUE.search(inside)):
                    column = column_number(place[1])
                    text = value[1].decode()
                    row = found.setdefault(int(place[2]), {})
                    row[column] = text if is_gap(text) else _ANY_ERROR
    return found
