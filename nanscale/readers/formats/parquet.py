"""Parquet files and folders. Workers read their own row groups."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from nanscale.errors import InputError
from nanscale.readers.columns.values import is_words
from nanscale.readers.contract import Batch, Part, StoredTable
from nanscale.readers.location import Files, Location, joined
from nanscale.readers.tables import lacking_columns
from nanscale.sources.request import Request

_BATCH_CELLS, _BATCH_ROWS = 2**23, 2**16
_UNNAMED_INDEX = "__index_level_"


def read(files: Files, request: Request) -> StoredTable:
    """The columns of the files, matched by name."""
    given = files.given
    schema, groups, lacking, ordered = _read_footers(files, given)
    index = _index_columns(schema)
    unnamed = [name for name in schema.names if name.startswith(_UNNAMED_INDEX)]
    aliases = {}
    if request.has_kinds:
        plain = ["index"] if len(unnamed) == 1 else [f"level_{at}" for at in range(len(unnamed))]
        aliases = {
            new if new not in schema.names else old: old
            for new, old in zip(plain, unnamed, strict=True)
        }
        groups = [replace(group, aliases=aliases) for group in groups]
    fields = [schema.field(old).with_name(new) for new, old in aliases.items()]
    fields += [field for field in schema if field.name not in unnamed]
    categories = {
        name: _order(groups, name) if is_ordered and request.mixed else ()
        for name, is_ordered in ordered.items()
    }
    return StoredTable(
        pa.schema(fields),
        groups,
        index=[*aliases, *index],
        categories=categories,
        fingerprint=joined(location.fingerprint for location in given),
        notices=lacking,
    )


@dataclass(frozen=True)
class _RowGroup(Part):
    file: Location
    number: int
    n_rows: int
    partition: Mapping[str, Any]  # The columns that folders such as year=2024 stand for.
    aliases: Mapping[str, str]  # The stored names of the columns that go by another.

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        names = [self.aliases.get(name, name) for name in names]
        fault = f"has a row group, number {self.number}, that cannot be read"
        step, n_read = max(1024, min(_BATCH_ROWS, _BATCH_CELLS // len(names))), 0
        with self.file.reporting(fault, "Replace the file."), self.file.open() as stream:
            footer = pq.read_metadata(stream)
            types = {field.name: field.type for field in footer.schema.to_arrow_schema()}
            own = [name for name in dict.fromkeys(names) if name in types]
            file = pq.ParquetFile(
                stream,
                metadata=footer,
                read_dictionary=self._coded(footer, [n for n in own if is_words(types[n])]),
                page_checksum_verification=True,
            )
            for batch in file.iter_batches(step, [self.number], own, use_threads=False):
                batch.validate(full=True)
                n_read += len(batch)
                yield [
                    batch[name]
                    if name in types
                    else pa.repeat(self.partition.get(name), len(batch))
                    for name in names
                ]
            if n_read != self.n_rows:
                raise ValueError(f"it has {n_read:,} rows, not {self.n_rows:,}")

    def _coded(self, footer: Any, names: Sequence[str]) -> list[str]:
        """The columns of words that are so small that they must be few words and their codes."""
        group = footer.row_group(self.number)
        chunks = map(group.column, range(group.num_columns if names else 0))
        return [
            chunk.path_in_schema
            for chunk in chunks
            if chunk.path_in_schema in names and chunk.total_uncompressed_size < 2 * self.n_rows
        ]


def _order(groups: Sequence[_RowGroup], name: str) -> list[Any]:
    """That of an ordered category, which is the order of its dictionary."""
    for group in groups:
        for (array,) in group.batches([name]):
            if pa.types.is_dictionary(array.type) and len(array.dictionary):
                return array.dictionary.to_pylist()
            break
    return []


def _read_footers(
    files: Sequence[Location], given: Sequence[Location]
) -> tuple[pa.Schema, list[_RowGroup], list[str], dict[str, bool]]:
    """The schema, the row groups, any notice, and whether each category is ordered."""
    schemas, groups = [], []
    ordered: dict[str, bool] = {}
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
        ordered |= {f.name: f.type.ordered for f in schema if pa.types.is_dictionary(f.type)}
        fields = [_plain(field) for field in schema]
        fields += [(k, pa.scalar(v).type) for k, v in partition.items() if k not in schema.names]
        schemas.append(pa.schema(fields, schema.metadata))
        groups += [
            _RowGroup(file, number, n, partition, {}) for number, n in enumerate(lengths) if n
        ]
    lacking = lacking_columns([(str(f), s.names) for f, s in zip(files, schemas, strict=True)])
    try:
        return pa.unify_schemas(schemas, promote_options="permissive"), groups, lacking, ordered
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
