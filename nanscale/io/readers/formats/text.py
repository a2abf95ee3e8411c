"""Delimited text and workbooks. Each file is parsed once, a batch at a time."""

from collections.abc import Sequence

import pyarrow as pa

from nanscale.errors import InputError
from nanscale.io.readers.contract import StoredTable
from nanscale.io.readers.location import Location
from nanscale.io.readers.spool import Spool
from nanscale.io.readers.tables import lacking_columns
from nanscale.io.readers.text.column_types import ColumnTypes, about_groups
from nanscale.io.readers.text.parts import parts_of
from nanscale.io.readers.text.sharing import parse_files
from nanscale.io.readers.text.sheets import ParsedSheet
from nanscale.io.request import Request

_MOST_NOTICES = 12  # Of the layout of sheets; a thousand files may each have a title.


def read(files: Sequence[Location], request: Request) -> StoredTable:
    """The columns of all sheets of all files, matched by name."""
    request.refuse_feature_dims()
    spool = Spool(request.new_scratch)
    sheets = parse_files(files, request, spool)
    columns = ColumnTypes(sheets, request)
    if not columns.available:
        raise InputError(f"{files[0]} is empty. Check it, and whatever wrote it.")
    notices = [*_notices_of(sheets, request), *lacking_columns(columns.names_by_sheet())]
    types, stray_words = columns.types()

    # An empty row is a row of gaps. Beside text that is not used, it is a spacer.
    keeps_empty = request.has_kinds or pa.string() not in types.values()
    carried_types = columns.carried_types()
    parts = parts_of(sheets, types, carried_types, keeps_empty)
    n_parsed = sum(rows.n_rows for parsed in sheets for rows in parsed.rows)
    if n_dropped := n_parsed - sum(part.n_rows for part in parts):
        notices.append(f"Rows of nothing but empty cells are skipped: {n_dropped:,}.")
    return StoredTable(
        pa.schema(types),
        parts,
        written_types=dict.fromkeys(types, pa.string()) | carried_types,
        first_whole=columns.first_whole,
        numerals=set(types),
        is_padded=any(parsed.sheet.is_padded for parsed in sheets),
        padded=columns.padded,
        untitled=columns.untitled,
        amounts=columns.amounts(),
        stray_words=stray_words,
        notices_for=columns.readings,
        notices=notices,
        details=sheets[0].sheet.details,
        **spool.close(),
    )


def _notices_of(sheets: Sequence[ParsedSheet], request: Request) -> list[str]:
    notices = []
    for parsed in sheets:
        notices += parsed.sheet.notices
        notices += about_groups(parsed) if request.parsing.thousands is None else []
    if (n_more := len(notices) - _MOST_NOTICES) > 0:
        notices[_MOST_NOTICES:] = [
            f"Further notices about single files: {n_more:,}. `nanscale inspect FILE` shows them."
        ]
    return notices
