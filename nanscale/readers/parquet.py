"""Parquet files and folders. Workers read their own row groups."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nanscale.errors import InputError, listed
from nanscale.readers.bare import refuse_feature_dims, with_gaps
from nanscale.readers.frames import choose_columns
from nanscale.readers.location import Location
from nanscale.sources.arrays import ArraySource, Columns, Weighted
from nanscale.sources.block import Source
from nanscale.sources.field import Field
from nanscale.sources.layout import Region
from nanscale.sources.table import Request, Table


@dataclass(frozen=True)
class _RowGroups:
    """Some columns of the files, as an array that takes slices."""

    filesystem: Any
    groups: Sequence[tuple[str, int]]  # A file, and a row group in it.
    edges: Sequence[int]
    names: Sequence[str]
    dtype: np.dtype
    na_values: Sequence[float]
    ndim = 2

    def __getitem__(self, region: Region) -> np.ndarray:
        rows, names = region[0], self.names[region[1]]
        values = np.empty((rows.stop - rows.start, len(names)), self.dtype)
        for index in range(bisect_right(self.edges, rows.start) - 1, len(self.groups)):
            first = max(self.edges[index], rows.start)
            if first >= rows.stop:
                break
            part = self.read_group(index, names).slice(first - self.edges[index], rows.stop - first)
            for column, name in enumerate(names):
                into = values[first - rows.start :][: len(part), column]
                into[:] = self._numbers(part[name])
        return values

    def read_group(self, index: int, names: Sequence[str]) -> pa.Table:
        path, group = self.groups[index]
        try:
            with self.filesystem.open(path, "rb") as file:
                return pq.ParquetFile(file).read_row_group(group, list(names), use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"Row group {group} of {path} cannot be read: {error}") from error

    def _numbers(self, column: pa.ChunkedArray) -> np.ndarray:
        kind = pa.float32() if column.type == pa.float32() else pa.float64()
        numbers = column.cast(kind, safe=False).to_numpy()
        for value in self.na_values:
            numbers = np.where(numbers == value, np.nan, numbers)
        return numbers

    def as_field(self) -> Field:
        lengths = tuple(np.diff(self.edges).tolist())
        return Field(self, (0, 1), (self.edges[-1], len(self.names)), (lengths, 1))


def read_parquet(location: Location, request: Request) -> Table:
    """The numeric columns of a file, or of a folder's files in the order of their names."""
    refuse_feature_dims(request)
    schema, groups, lengths = _read_footers(location)
    index = [
        name
        for name in (schema.pandas_metadata or {}).get("index_columns", ())
        if isinstance(name, str)
    ]
    available = [name for name in schema.names if not name.startswith("__index_level_")]
    numeric = [name for name in available if _is_numeric(schema.field(name).type)]
    asked = {*(request.features or ()), *request.wanted, request.weight_name}
    numeric = [name for name in numeric if name not in index or name in asked]
    names, notices = choose_columns(available, numeric, request)
    is_single = all(schema.field(name).type in (pa.float32(), pa.float16()) for name in names)
    dtype = np.dtype(np.float32 if is_single else np.float64)

    edges = [0, *accumulate(lengths)]
    array = _RowGroups(location.filesystem, groups, edges, names, dtype, request.na_values)
    field = with_gaps(array.as_field(), replace(request, na_values=()))
    source: Source = ArraySource([field], 1, Columns(tuple(names)), location.fingerprint)
    if request.weight_name:
        weights = replace(array, names=[request.weight_name], dtype=np.dtype(np.float64))
        source = Weighted(source, _Column(weights).as_field())
    others = pa.schema([schema.field(name) for name in available if name not in numeric])
    text = partial(_batches, array, others)
    return Table(source, tuple(names), text=text, notices=notices)


@dataclass(frozen=True)
class _Column:
    """The only column of some row groups, as a flat array."""

    groups: _RowGroups
    dtype = np.dtype(np.float64)
    ndim = 1

    def __getitem__(self, region: Region) -> np.ndarray:
        return self.groups[region[0], slice(None)][:, 0]

    def as_field(self) -> Field:
        return Field(self, (0,), (self.groups.edges[-1],))


def _read_footers(location: Location) -> tuple[pa.Schema, list[tuple[str, int]], list[int]]:
    paths = sorted(location.filesystem.find(location.path), key=_natural_order)
    if location.is_folder:
        paths = [path for path in paths if not _is_hidden(path.removeprefix(location.path))]
    if not paths:
        raise InputError(
            f"The folder {location} holds no Zarr store and no Parquet file. Check the path."
        )
    schemas, groups, lengths = [], [], []
    for path in paths:
        try:
            with location.filesystem.open(path, "rb") as file:
                footer = pq.read_metadata(file)
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{path} is not a whole Parquet file ({error}). Replace or remove it."
            ) from error
        schemas.append(footer.schema.to_arrow_schema())
        if odd := set(schemas[0].names) ^ set(schemas[-1].names):
            raise InputError(
                f"Only one of {paths[0]} and {path} has the columns {listed(sorted(odd))}. "
                "Give all files the same columns."
            )
        groups += [(path, group) for group in range(footer.num_row_groups)]
        lengths += [footer.row_group(group).num_rows for group in range(footer.num_row_groups)]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive"), groups, lengths
    except pa.ArrowException as error:
        raise InputError(
            f"The columns in {location} disagree: {error}. Give each one name and type."
        ) from error


def _natural_order(path: str) -> list[str | int]:
    """part.2 comes before part.10, as Dask wrote them."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", path))]


def _is_hidden(relative_path: str) -> bool:
    return any(part.startswith(("_", ".")) for part in relative_path.split("/"))


def _is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return pa.types.is_null(kind) or any(test(kind) for test in tests)


def _batches(array: _RowGroups, schema: pa.Schema) -> Iterator[pd.DataFrame]:
    for index in range(len(array.groups)):
        rows = pd.RangeIndex(array.edges[index + 1] - array.edges[index])
        if not schema.names:
            yield pd.DataFrame(index=rows)
            continue
        batch = array.read_group(index, schema.names).select(schema.names).cast(schema)
        yield batch.to_pandas(ignore_metadata=True, types_mapper=pd.ArrowDtype)
