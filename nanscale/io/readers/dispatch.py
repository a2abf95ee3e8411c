"""Find the reader for an object, or for paths and URLs, in the tables of `formats`."""

import contextlib
import importlib
import os
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from nanscale.errors import InputError
from nanscale.io.databases.address import find_database, no_database_error
from nanscale.io.parsing import Parsing
from nanscale.io.readers.array_contract import StoredArrays, StoredGrid
from nanscale.io.readers.compression import decompressed
from nanscale.io.readers.contract import StoredTable
from nanscale.io.readers.formats import (
    ARRAY_READER,
    FILE_FORMATS,
    OBJECT_FORMATS,
    STREAM_READER,
    TEXT,
    FileFormat,
)
from nanscale.io.readers.location import Files, Location, change_check, fingerprint_of_files, joined
from nanscale.io.request import Request
from nanscale.io.table import Table

# For each thing that a reader may give, the function that makes rows of it.
_FINISHERS: dict[type, str] = {
    StoredArrays: ".arrays:table_from_arrays",
    StoredGrid: ".grids:table_from_grid",
    StoredTable: ".tables:table_from_columns",
}
_DATABASE = FileFormat("a database", "database", options=("na",))
_FIRST_BYTES = 512


def read(source: Any, request: Request) -> Table:
    """The table of anything that `nanscale.open` takes."""
    if (reply := _reply_of(source, request)) is not None:
        table = _finish(reply, request)
    elif is_path(source):
        paths = source if isinstance(source, list | tuple) else [source]
        table = _read_paths(paths, request)
    else:
        _refuse_parsing(request, "This input is in memory")
        table = _finish(_function(_reader_of(source))(source, request.for_reader()), request)
    for array in (request.mask, request.weights):
        if is_instance(array, "zarr", "Array"):  # It may have a store of its own.
            from nanscale.io.readers.zarr_chunks import fingerprint_of

            table.source.fingerprint = joined([table.source.fingerprint, fingerprint_of(array)])
    if table.source.is_lazy:
        table.source.check_unchanged = change_check(table.source.fingerprint)
    if table.grid is None and table.text is None:  # Those know what their names stand for.
        table = replace(table, explained=request.explained_only)
    return table if request.weight_name else table.weighted(request.weights)


def is_path(source: Any) -> bool:
    """Whether `source` names stored data: a path, a URL, a pattern, or a list of them."""
    items = source if isinstance(source, list | tuple) and source else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def is_instance(source: Any, library: str, *classes: str) -> bool:
    """`isinstance` that imports nothing: an object's library is loaded already."""
    module = sys.modules.get(library)
    return module is not None and isinstance(source, tuple(getattr(module, c) for c in classes))


def is_frame(source: Any) -> bool:
    """Whether this object is a table of named columns."""
    is_array = is_instance(source, "zarr", "Array", "Group") or type(source).__name__ == "Series"
    is_grid = is_instance(source, "xarray", "DataArray", "Dataset")
    return _reader_of(source) != ARRAY_READER and not (is_array or is_grid)


def is_stream(source: Any) -> bool:
    """Whether this object is a table that perhaps can be read only once."""
    return _reader_of(source) == STREAM_READER


def _reply_of(source: Any, request: Request) -> StoredTable | None:
    """Return the rows of a database, or of a reply that a job has fetched. Else return None."""
    is_fetched = is_instance(source, f"{__package__}.formats.database", "Reply")
    database = find_database(source)
    if not (is_fetched or database):
        if request.query is not None:
            raise no_database_error(source)
        return None
    from nanscale.io.readers.formats.database import Reply, read_reply

    _refuse_parsing(request, "This input is a database", _DATABASE)
    return read_reply(Reply.fetch(database, request) if database else source, request.for_reader())


def _reader_of(source: Any) -> str:
    for known in OBJECT_FORMATS:
        if is_instance(source, known.library, *known.classes):
            return known.reader
    is_table = hasattr(source, "columns") or hasattr(source, "schema")
    return STREAM_READER if is_table and hasattr(source, "__arrow_c_stream__") else ARRAY_READER


def _function(name: str) -> Callable[..., Any]:
    module, _, function = name.partition(":")
    module = module if module.startswith(".") else f".formats.{module}"
    return getattr(importlib.import_module(module, __package__), function or "read")


def _finish(stored: Any, request: Request) -> Table:
    if request.by and not isinstance(stored, StoredTable):
        raise InputError("`by` (--by) is for tables, and this is an array or a grid. Leave it out.")
    table = _function(_FINISHERS[type(stored)])(stored, request)
    details = {**stored.details, **table.details}
    return replace(table, notices=(*stored.notices, *table.notices), details=details)


def _read_paths(paths: Sequence[str | os.PathLike[str]], request: Request) -> Table:
    file_format, files = _find_files(paths, request)
    _refuse_parsing(request, f"{files[0]} is {file_format.title}", file_format)
    try:
        reader = _function(file_format.reader)
    except ImportError as error:
        if not file_format.extra:
            raise
        if not isinstance(error, ModuleNotFoundError):  # As where rasterio lacks libexpat.
            raise InputError(
                f"{files[0]} is {file_format.title}, whose library is installed but does not load "
                f"({error}). Install what it lacks, or reinstall the extra [{file_format.extra}]."
            ) from error
        raise InputError(
            f"{files[0]} is {file_format.title}, which needs {error.name or 'a library'}. "
            f"Install nanscale with its extra: [{file_format.extra}]."
        ) from error
    # Stores and databases have their own means. A web server may date each reply anew.
    is_plain = not (file_format.markers or file_format.reader == "database" or files[0].is_web)
    check_unchanged = change_check(fingerprint_of_files(files.given, files) if is_plain else str)
    table = _finish(reader(files, request.for_reader()), request)
    check_unchanged()
    details = {"format": file_format.title, "files": f"{len(files):,}"} | dict(table.details)
    folders = [Location.at(path, request.storage_options).fixed_folder for path in paths]
    notices = tuple(_without_folders(notice, folders) for notice in table.notices)
    return replace(table, details=details, notices=notices)


def _without_folders(notice: str, folders: Sequence[Location]) -> str:
    """Notices are stored with results, which are passed on."""
    for folder in sorted({str(folder) for folder in folders if folder.path}, key=len, reverse=True):
        notice = notice.replace(f"{folder}/", "")
    return notice


def _find_files(
    paths: Sequence[str | os.PathLike[str]], request: Request
) -> tuple[FileFormat, Files]:
    given: list[Location] = []
    by_format: dict[FileFormat, list[Location]] = {}
    for path in paths:
        matches, seen = Location.find(path, request.storage_options), set()
        given += matches
        for match in matches:
            with match.reaching():
                for file, file_format in _contents(match):
                    if file.path not in seen:  # A pattern may match a folder and what is in it.
                        seen.add(file.path)
                        by_format.setdefault(file_format, []).append(file)
    companions = tuple(ending for known in by_format for ending in known.companions)
    if TEXT in by_format and all(str(f).lower().endswith(companions) for f in by_format[TEXT]):
        del by_format[TEXT]
    if len(by_format) > 1:
        (first, files), (second, others) = list(by_format.items())[:2]
        raise InputError(
            f"{files[0]} is {first.title}, and {others[0]} is {second.title}. "
            "Give files of one kind, for example with a pattern such as 'folder/*.csv'."
        )
    [(file_format, files)] = by_format.items()
    # Overviews and masks are themselves of the format.
    files = [file for file in files if not str(file).lower().endswith(companions)] or files
    return file_format, Files(files, given)


def _contents(location: Location) -> list[tuple[Location, FileFormat]]:
    for file_format in FILE_FORMATS:
        if file_format.markers and location.holds(*file_format.markers):
            return [(location, file_format)]
    files = location.files() if location.is_folder else [location]
    if not files:
        raise InputError(f"The folder {location} holds no data. Check the path.")
    return [(file, _format_of(file)) for file in files]


def _format_of(file: Location) -> FileFormat:
    for file_format in FILE_FORMATS:
        if str(file).lower().endswith(file_format.endings):
            return file_format
    with file.open() as stream:
        start = content = stream.read(_FIRST_BYTES)
        with contextlib.suppress(Exception):  # The reader reports the damage.
            content = decompressed(stream).read(_FIRST_BYTES)
    for known in FILE_FORMATS:
        if known.start and re.match(known.start, content if known.may_be_compressed else start):
            return known
        if known.start and re.match(known.start, content):
            raise InputError(f"{file} is {known.title}, compressed as a whole. Decompress it.")
    return TEXT


def _refuse_parsing(request: Request, because: str, file_format: FileFormat | None = None) -> None:
    """An option that would do nothing is a mistake, unless it comes from an earlier job."""
    if request.is_for_new_rows or file_format is TEXT:
        return
    allowed = file_format.options if file_format else ()
    for name, value in vars(request.parsing).items():
        if name not in allowed and value != getattr(Parsing(), name):
            raise InputError(f"{because}, and `{name}` (--{name}) is for text. Leave it out.")
    if request.markers.words and not request.mixed and "na" not in allowed:
        raise InputError(
            f"{because}, so na_values (--na) must be numbers, not {request.markers.words[0]!r}."
        )
