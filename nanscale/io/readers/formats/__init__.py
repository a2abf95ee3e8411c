"""One module for each format, and one line for it in a table here.

A module's `read(files, request)` or `read(source, request)` gives what `contract` describes. It is
imported when it is needed, because some libraries take seconds to load.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from nanscale.io.databases.address import DUCKDB_START, SQLITE_START


@dataclass(frozen=True)
class FileFormat:
    """A folder is known by its `markers`, and a file by its ending or else its first bytes."""

    title: str
    reader: str  # A module here, or "module:function".
    start: bytes = b""  # A pattern.
    endings: tuple[str, ...] = ()  # So that a damaged file is not reported as bad text.
    markers: tuple[str, ...] = ()
    options: Collection[str] = ()  # Those of `Parsing` that it takes, and "na" for words as gaps.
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
STREAM_READER = "arrow_object:read_stream"  # For any other table with Arrow's stream interface.

_JSON = rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"'


def _survey(title: str, function: str, start: bytes, *endings: str) -> FileFormat:
    shared: dict[str, Any] = {"options": ("encoding", "na"), "companions": (".sas7bcat",)}
    return FileFormat(title, f"surveys:{function}", start, endings, extra="surveys", **shared)


FILE_FORMATS = [
    FileFormat("Parquet", "parquet", rb"PAR1[\x15\x19]", (".parquet", ".pq")),
    FileFormat("a Delta table", "delta", markers=("_delta_log",), extra="delta"),
    FileFormat(
        "Feather", "feather", rb"ARROW1\0|FEA1|\xff{4}.{2}\0\0\x10\0", (".feather", ".arrow")
    ),
    FileFormat("JSON", "json_records", _JSON, (".jsonl", ".ndjson"), may_be_compressed=True),
    _survey("Stata", "read_stata", rb"<stata_dta>|[h-s][\x01\x02]\x01\0", ".dta"),
    _survey("SPSS", "read_spss", rb"\$FL[23]@", ".sav", ".zsav"),
    _survey("SAS", "read_sas", rb"\0{12}\xc2\xea\x81\x60", ".sas7bdat"),
    _survey("SAS transport", "read_sas_transport", rb"HEADER RECORD\*{7}LIB", ".xpt"),
    FileFormat("SQLite", "database", SQLITE_START),
    FileFormat("DuckDB", "database", DUCKDB_START),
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
        companions=(".aux.xml", ".ovr", ".msk", ".tfw", ".tifw", ".prj", ".tif.xml", ".aux"),
    ),
    FileFormat(".npy", "npy", rb"\x93NUMPY", (".npy",)),
    FileFormat("GRIB", "unread_arrays:grib", rb"(?s)GRIB...[\x01\x02]", (".grib", ".grib2")),
    FileFormat("HDF4", "unread_arrays:hdf4", rb"\x0e\x03\x13\x01"),
    FileFormat("an image", "unread_arrays:image", rb"\x89PNG|\xff\xd8\xff|\0\0\0\x0cjP"),
    FileFormat("a zip archive", "unread_arrays:zipped", endings=(".npz", ".zarr.zip")),
]

OBJECT_FORMATS = [
    ObjectFormat("pandas", ("DataFrame", "Series"), "pandas_frame"),
    ObjectFormat("polars", ("DataFrame", "LazyFrame", "Series"), "arrow_object:read_polars"),
    ObjectFormat("pyarrow", ("Table", "RecordBatch"), "arrow_object"),
    ObjectFormat("pyarrow.dataset", ("Dataset",), STREAM_READER),
    ObjectFormat("dask.dataframe", ("DataFrame", "Series"), "dask_frame"),
    ObjectFormat("ray.data", ("Dataset",), "ray_dataset"),
    # Arrays and grids:
    ObjectFormat("xarray", ("Dataset", "DataArray", "DataTree", "Variable"), "xarray_object"),
    ObjectFormat("zarr", ("Array", "Group"), "zarr_store:read_object"),
]
