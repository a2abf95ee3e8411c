"""One module for each format, and one line for it in a table here.

A module's `read(files, request)` or `read(source, request)` gives what `contract` describes. It is
imported when it is needed, because some libraries take seconds to load.
"""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class FileFormat:
    """A folder is known by its `markers`, and a file by its ending or else its first bytes."""

    title: str
    reader: str  # A module here, or "module:function".
    start: bytes = b""  # A pattern.
    endings: tuple[str, ...] = ()  # So that a damaged file is not reported as bad text.
    markers: tuple[str, ...] = ()
    options: Collection[str] = ()  # Those of `Parsing` that it takes.
    extra: str = ""  # The one that installs its library.
    may_be_compressed: bool = False


@dataclass(frozen=True)
class ObjectFormat:
    """Objects in memory."""

    library: str
    classes: tuple[str, ...]
    reader: str


# What no other format claims. Text takes all the options of `Parsing`.
TEXT = FileFormat("text or a workbook", "text")
ARRAY_READER = ".bare:read_array"

FILE_FORMATS = [
    FileFormat("Parquet", "parquet", rb"PAR1[\x15\x19]", (".parquet", ".pq")),
    # Arrays and grids:
    FileFormat("Zarr", ".stores:read_stores", markers=("zarr.json", ".zarray", ".zgroup")),
    FileFormat(
        "NetCDF",
        ".netcdf:read_netcdf",
        rb"CDF[\x01\x02\x05]|\x89HDF",
        (".nc", ".nc4"),
        options=("sheet",),
    ),
    FileFormat(".npy", ".npy:read_npy", rb"\x93NUMPY", (".npy",)),
]

OBJECT_FORMATS = [
    ObjectFormat("pandas", ("DataFrame", "Series"), "pandas_frame"),
    # Arrays and grids:
    ObjectFormat("xarray", ("Dataset", "DataArray"), ".grids:read_xarray"),
    ObjectFormat("zarr", ("Array", "Group"), ".stores:read_opened"),
]
