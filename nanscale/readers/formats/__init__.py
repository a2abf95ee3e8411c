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
    companions: tuple[str, ...] = ()  # The endings of files that lie beside it, and hold no data.


@dataclass(frozen=True)
class ObjectFormat:
    """Objects in memory."""

    library: str
    classes: tuple[str, ...]
    reader: str


# What no other format claims. Text takes all the options of `Parsing`.
TEXT = FileFormat("text or a workbook", "text")
ARRAY_READER = "array_object"

FILE_FORMATS = [
    FileFormat("Parquet", "parquet", rb"PAR1[\x15\x19]", (".parquet", ".pq")),
    # Arrays and grids:
    FileFormat("Zarr", "zarr_store", markers=("zarr.json", ".zarray", ".zgroup")),
    FileFormat(
        "NetCDF",
        "netcdf",
        rb"CDF[\x01\x02\x05]|\x89HDF",
        (".nc", ".nc4"),
        options=("sheet",),
    ),
    FileFormat(
        "GeoTIFF",
        "geotiff",
        rb"II[*+]\x00|MM\x00[*+]",
        (".tif", ".tiff"),
        extra="geotiff",
        companions=(".aux.xml", ".ovr", ".msk", ".tfw", ".tifw", ".prj"),
    ),
    FileFormat(".npy", "npy", rb"\x93NUMPY", (".npy",)),
    FileFormat("GRIB", "unread_arrays:grib", rb"(?s)GRIB...[\x01\x02]", (".grib", ".grib2")),
    FileFormat("HDF4", "unread_arrays:hdf4", rb"\x0e\x03\x13\x01"),
    FileFormat("an image", "unread_arrays:image", rb"\x89PNG|\xff\xd8\xff|\0\0\0\x0cjP"),
    FileFormat("a zip archive", "unread_arrays:zipped", endings=(".npz", ".zarr.zip")),
]

OBJECT_FORMATS = [
    ObjectFormat("pandas", ("DataFrame", "Series"), "pandas_frame"),
    # Arrays and grids:
    ObjectFormat("xarray", ("Dataset", "DataArray", "DataTree", "Variable"), "xarray_object"),
    ObjectFormat("zarr", ("Array", "Group"), "zarr_store:read_object"),
]
