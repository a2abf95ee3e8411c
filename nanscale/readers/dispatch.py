"""Find the reader for an object, or for paths and URLs. A file is known by its first bytes."""

import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nanscale.errors import InputError
from nanscale.readers.bare import read_array
from nanscale.readers.location import Location, joined
from nanscale.sources.parsing import Parsing
from nanscale.sources.request import Request
from nanscale.sources.table import Table

_ZARR, _NETCDF, _PARQUET, _NPY, _TEXT = "Zarr", "NetCDF", "Parquet", ".npy", "text or a workbook"
_SIGNATURES = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): _NETCDF,
    (b"PAR1\x15", b"PAR1\x19"): _PARQUET,
    (b"\x93NUMPY",): _NPY,
}
# A damaged file of these kinds should not be reported as bad text.
_ENDINGS = {(".parquet", ".pq"): _PARQUET, (".nc", ".nc4"): _NETCDF, (".npy",): _NPY}


def read(source: Any, request: Request) -> Table:
    """The table of anything that `nanscale.open` takes."""
    if is_path(source):
        paths = source if isinstance(source, list | tuple) else [source]
        table = _read_paths(paths, request)
    else:
        _refuse_parsing(request, "This input is in memory")
        table = _read_object(source, request)
    for array in (request.mask, request.weights):
        if is_instance(array, "zarr", "Array"):  # It may have a store of its own.
            from nanscale.readers.chunks import fingerprint_of

            table.source.fingerprint = joined([table.source.fingerprint, fingerprint_of(array)])
    table = replace(table, explained=table.explained if table.grid else request.explained_only)
    return table if request.weight_name else table.weighted(request.weights)


def _finish(stored: Any, request: Request) -> Table:
    from nanscale.readers.tables import table_from_columns

    table = table_from_columns(stored, request)
    return replace(table, notices=(*stored.notices, *table.notices), details=stored.details)


def is_path(source: Any) -> bool:
    """Whether `source` names stored data: a path, a URL, a pattern, or a list of them."""
    items = source if isinstance(source, list | tuple) and source else [source]
    return all(isinstance(item, str | os.PathLike) for item in items)


def is_instance(source: Any, library: str, *classes: str) -> bool:
    """`isinstance` that imports nothing: an object's library is loaded already."""
    module = sys.modules.get(library)
    return module is not None and isinstance(source, tuple(getattr(module, c) for c in classes))


def _read_object(source: Any, request: Request) -> Table:
    # Readers are imported as needed, because their libraries take seconds to load.
    if is_instance(source, "pandas", "DataFrame", "Series"):
        from nanscale.readers.formats import pandas_frame

        return _finish(pandas_frame.read(source, request), request)
    if is_instance(source, "xarray", "Dataset", "DataArray"):
        from nanscale.readers.grids import read_xarray

        return read_xarray(source, request)
    if is_instance(source, "zarr", "Array", "Group"):
        from nanscale.readers.stores import read_zarr

        return read_zarr([source], request)
    return read_array(source, request)


def _read_paths(paths: Sequence[str | os.PathLike[str]], request: Request) -> Table:
    found = [place for path in paths for place in Location.find(path, request.storage_options)]
    kinds: dict[str, list[Location]] = {}
    for place in found:
        with place.reaching():
            for file, kind in _contents(place):
                kinds.setdefault(kind, []).append(file)
    if len(kinds) > 1:
        (kind, files), (other_kind, others) = list(kinds.items())[:2]
        raise InputError(
            f"{files[0]} is {kind}, and {others[0]} is {other_kind}. "
            "Give files of one kind, for example with a pattern such as 'folder/*.csv'."
        )
    [(kind, files)] = kinds.items()
    table = _read_files(kind, files, found, request)
    details = {"format": kind, "files": f"{len(files):,}"}
    return replace(table, details=details | dict(table.details))


def _read_files(kind: str, files: list[Location], given: list[Location], request: Request) -> Table:
    if kind == _TEXT:
        from nanscale.readers.formats import text

        return _finish(text.read(files, given, request), request)
    if kind == _NETCDF:
        from nanscale.readers.netcdf import read_netcdf

        _refuse_parsing(request, f"{files[0]} is {kind}", allowed="sheet")
        return read_netcdf(files, request)
    _refuse_parsing(request, f"{files[0]} is {kind}")
    if kind == _PARQUET:
        from nanscale.readers.formats import parquet

        return _finish(parquet.read(files, given, request), request)
    if kind == _NPY:
        from nanscale.readers.npy import read_npy

        return read_npy(files, request)
    from nanscale.readers.stores import open_store, read_zarr

    return read_zarr([open_store(file) for file in files], request)


def _contents(place: Location) -> list[tuple[Location, str]]:
    if place.is_zarr:
        return [(place, _ZARR)]
    files = place.files() if place.is_folder else [place]
    if not files:
        raise InputError(f"The folder {place} holds no data. Check the path.")
    return [(file, _kind(file)) for file in files]


def _kind(file: Location) -> str:
    for endings, kind in _ENDINGS.items():
        if str(file).lower().endswith(endings):
            return kind
    with file.open() as stream:
        start = stream.read(8)
    return next((kind for marks, kind in _SIGNATURES.items() if start.startswith(marks)), _TEXT)


def _refuse_parsing(request: Request, because: str, allowed: str = "") -> None:
    """An option that would do nothing is a mistake, unless it comes from an earlier job."""
    if request.is_for_new_rows:
        return
    for name, value in vars(request.parsing).items():
        if name != allowed and value != getattr(Parsing(), name):
            raise InputError(f"{because}, and `{name}` (--{name}) is for text. Leave it out.")
    if request.markers.words and not request.mixed:
        raise InputError(
            f"{because}, so na_values (--na) must be numbers, not {request.markers.words[0]!r}."
        )
