"""Find the reader for an object, a path or a URL."""

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from nanscale.errors import InputError
from nanscale.readers.bare import read_array
from nanscale.readers.location import Location
from nanscale.sources.table import Request, Table

_TEXT_ENDINGS = (".csv", ".csv.gz", ".csv.bz2")
_PARQUET_ENDINGS = (".parquet", ".pq")


def read(source: Any, request: Request) -> Table:
    """The table of anything that `nanscale.open` takes."""
    table = _read_path(source, request) if is_path(source) else _read_object(source, request)
    for array in (request.mask, request.weights):
        if is_instance(array, "zarr", "Array"):  # It may have a store of its own.
            from nanscale.readers.stores import fingerprint_of

            table.source.fingerprint = partial(
                _both, table.source.fingerprint, fingerprint_of(array)
            )
    return table if request.weight_name else table.weighted(request.weights)


def is_path(source: Any) -> bool:
    """Whether `source` names stored data."""
    return isinstance(source, str | os.PathLike)


def is_instance(source: Any, library: str, *classes: str) -> bool:
    """`isinstance` that imports nothing: an object's library is loaded already."""
    module = sys.modules.get(library)
    return module is not None and isinstance(source, tuple(getattr(module, c) for c in classes))


def _both(first: Callable[[], str], second: Callable[[], str]) -> str:
    return first() + second()


def _read_object(source: Any, request: Request) -> Table:
    # Readers are imported as needed, because their libraries take seconds to load.
    if is_instance(source, "pandas", "DataFrame", "Series"):
        from nanscale.readers.frames import read_frame

        return read_frame(source, request)
    if is_instance(source, "xarray", "Dataset", "DataArray"):
        from nanscale.readers.grids import read_xarray

        return read_xarray(source, request)
    if is_instance(source, "zarr", "Array", "Group"):
        from nanscale.readers.stores import read_zarr

        return read_zarr(source, request)
    return read_array(source, request)


def _read_path(path: str | os.PathLike[str], request: Request) -> Table:
    location = Location.find(path, request.storage_options)
    name = location.path.lower()
    if any(location.has(marker) for marker in ("zarr.json", ".zarray", ".zgroup")):
        from nanscale.readers.stores import open_store, read_zarr

        return read_zarr(open_store(location), request)
    if name.endswith(_PARQUET_ENDINGS) or location.is_folder:
        from nanscale.readers.parquet import read_parquet

        return read_parquet(location, request)
    if name.endswith(_TEXT_ENDINGS):
        from nanscale.readers.text import read_csv

        return read_csv(location, request)
    raise InputError(
        f"{location} is no Zarr store, and does not end in .csv or .parquet. Convert or rename it."
    )
