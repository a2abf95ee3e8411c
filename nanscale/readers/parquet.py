"""Parquet files and folders. Workers read their own row groups."""

import contextlib
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, takewhile
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from nanscale.errors import InputError
from nanscale.readers.bare import refuse_feature_dims, with_gaps
from nanscale.readers.location import Location, joined
from nanscale.readers.roles import HEAD_ROWS, Head, choose_columns, lacking_columns
from nanscale.readers.sentinels import SAMPLE_CELLS, sentinel_notices
from nanscale.sources.arrays import ArraySource, Columns, Weighted
from nanscale.sources.block import Source
from nanscale.sources.field import Field
from nanscale.sources.layout import Region
from nanscale.sources.table import Request, Table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class _RowGroup:
    file: Location
    number: int
    n_rows: int
    partition: Mapping[str, Any]  # The columns that folders such as year=2024 stand for.

    def read(self, names: Sequence[str], most_rows: int | None = None) -> list[Any]:
        """A column that the file lacks is all gaps."""
        fault = f"has a row group, number {self.number}, that cannot be read"
        n_rows = min(self.n_rows, most_rows or self.n_rows)
        with self.file.reporting(fault, "Replace the file."), self.file.open() as stream:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            present = set(file.schema_arrow.names)
            own = [name for name in dict.fromkeys(names) if name in present]
            if own and n_rows < self.n_rows:
                stored = next(file.iter_batches(n_rows, [self.number], own, use_threads=False))
            else:
                stored = file.read_row_group(self.number, own, use_threads=False)
            stored.validate(full=True)
            if own and len(stored) != n_rows:
                raise ValueError(f"it has {len(stored):,} rows, not {n_rows:,}")
        return [
            stored[name] if name in present else pa.repeat(self.partition.get(name), n_rows)
            for name in names
        ]


@dataclass(frozen=True)
class _RowGroups:
    """Some columns of the files, as an array that takes slices."""

    groups: Sequence[_RowGroup]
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
            for column, stored in enumerate(self.groups[index].read(names)):
                part = stored.slice(first - self.edges[index], rows.stop - first)
                values[first - rows.start :][: len(part), column] = _numbers(part, self.na_values)
        return values

    def as_field(self) -> Field:
        lengths = tuple(np.diff(self.edges).tolist())
        return Field(self, (0, 1), (self.edges[-1], len(self.names)), (lengths, 1))


def read_parquet(files: list[Location], given: list[Location], request: Request) -> Table:
    """The numeric columns of the files, which lie in the places `given`, matched by name."""
    refuse_feature_dims(request)
    schema, groups, lacking = _read_footers(files, given)
    index = _index_columns(schema)
    available = [name for name in schema.names if not name.startswith("__index_level_")]
    numeric = [name for name in available if _is_numeric(schema.field(name).type)]
    asked = {*request.required, *request.model_features}
    numeric = [name for name in numeric if name not in index or name in asked]
    first = _first_rows(groups, [n for n in numeric if n in asked or not request.features])
    whole = {n: _numbers(v, ()) for n, v in first.items() if pa.types.is_integer(v.type)}
    choice = choose_columns(available, numeric, Head(whole), request)
    names, notices = choice.names, (*lacking, *choice.notices)
    if first and request.mask is None:
        sample = [_numbers(first[name], request.na_values) for name in names]
        notices += sentinel_notices(np.column_stack(sample), names)
    is_single = all(schema.field(name).type in (pa.float32(), pa.float16()) for name in names)
    dtype = np.dtype(np.float32 if is_single else np.float64)

    edges = [0, *accumulate(group.n_rows for group in groups)]
    array = _RowGroups(groups, edges, names, dtype, request.na_values)
    field = with_gaps(array.as_field(), replace(request, na_values=()))
    fingerprint = joined(place.fingerprint for place in given)
    source: Source = ArraySource([field], 1, Columns(tuple(names)), fingerprint)
    if request.weight_name:
        weights = replace(array, names=[request.weight_name], dtype=np.dtype(np.float64))
        source = Weighted(source, _Column(weights).as_field())
    others = pa.schema([schema.field(name) for name in choice.carried])
    text = partial(_batches, groups, others)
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


def _read_footers(
    files: Sequence[Location], given: Sequence[Location]
) -> tuple[pa.Schema, list[_RowGroup], list[str]]:
    schemas, groups = [], []
    for file, partition in zip(files, _partitions(files, given), strict=True):
        with (
            file.reporting("is not a whole Parquet file", "Replace or remove it."),
            file.open() as stream,
        ):
            footer = pq.read_metadata(stream)
            schema = footer.schema.to_arrow_schema()
            lengths = [footer.row_group(at).num_rows for at in range(footer.num_row_groups)]
            if sum(lengths) != footer.num_rows or min(lengths, default=0) < 0:
                raise ValueError("its counts of rows disagree")
            if len(set(schema.names)) < len(schema.names):
                raise InputError(f"A column's name occurs twice in {file}. Rename one of them.")
        fields = [_plain(field) for field in schema]
        fields += [(k, pa.scalar(v).type) for k, v in partition.items() if k not in schema.names]
        schemas.append(pa.schema(fields, schema.metadata))
        groups += [_RowGroup(file, number, n, partition) for number, n in enumerate(lengths) if n]
    lacking = lacking_columns([(str(f), s.names) for f, s in zip(files, schemas, strict=True)])
    try:
        return pa.unify_schemas(schemas, promote_options="permissive"), groups, lacking
    except pa.ArrowException as error:
        raise InputError(
            f"The columns in {given[0]} disagree: {error}. Give each one name and type."
        ) from error


def _index_columns(schema: pa.Schema) -> list[str]:
    """Those that pandas made of a DataFrame's index, if it says so legibly."""
    try:
        return [name for name in schema.pandas_metadata["index_columns"] if isinstance(name, str)]
    except (ValueError, KeyError, TypeError):
        return []


def _plain(field: pa.Field) -> pa.Field:
    """Each file has a dictionary of its own."""
    return field.with_type(field.type.value_type) if pa.types.is_dictionary(field.type) else field


def _partitions(files: Sequence[Location], given: Sequence[Location]) -> list[dict[str, Any]]:
    """What the folders between the places given and each file say, in the manner of Hive."""
    levels = zip(*(place.path.rstrip("/").split("/") for place in given), strict=False)
    depth = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    found: list[dict[str, Any]] = []
    for file in files:
        pairs = (part.split("=", 1) for part in file.path.split("/")[depth:-1] if "=" in part)
        found.append({k: unquote(v) for k, v in pairs if v != "__HIVE_DEFAULT_PARTITION__"})
    for key in {key for partition in found for key in partition}:
        having = [partition for partition in found if key in partition]
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                for partition, value in [(each, kind(each[key])) for each in having]:
                    partition[key] = value
                break
    return found


def _first_rows(groups: Sequence[_RowGroup], names: Sequence[str]) -> dict[str, Any]:
    if not (groups and names):
        return {}
    n_rows = min(HEAD_ROWS, max(SAMPLE_CELLS // len(names), 100))
    return dict(zip(names, groups[0].read(names, n_rows), strict=True))


def _is_numeric(kind: pa.DataType) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    return pa.types.is_null(kind) or any(test(kind) for test in tests)


def _numbers(column: Any, na_values: Sequence[float]) -> np.ndarray:
    if pa.types.is_decimal(column.type):  # Arrow's direct cast misses the nearest float.
        column = column.cast(pa.string())
    kind = pa.float32() if column.type == pa.float32() else pa.float64()
    numbers = column.cast(kind, safe=False).to_numpy(zero_copy_only=False)
    for value in na_values:
        numbers = np.where(numbers == value, np.nan, numbers)
    return numbers


def _batches(groups: Sequence[_RowGroup], schema: pa.Schema) -> Iterator["pd.DataFrame"]:
    import pandas as pd

    for group in groups:
        if not schema.names:
            yield pd.DataFrame(index=pd.RangeIndex(group.n_rows))
            continue
        batch = pa.table(group.read(schema.names), schema.names).cast(schema)
        yield batch.to_pandas(ignore_metadata=True, types_mapper=pd.ArrowDtype)
