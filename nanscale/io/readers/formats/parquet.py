"""Parquet files and folders. Workers read their own row groups."""

import re
import threading
import zlib
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, ClassVar
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from nanscale.errors import InputError
from nanscale.io.readers.arrow_parts import plain_array, table_of_parts
from nanscale.io.readers.columns.values import is_words
from nanscale.io.readers.contract import Batch, Part, StoredTable, rows_in_batch, rows_within_bytes
from nanscale.io.readers.location import Files, Location, fingerprint_of_files
from nanscale.io.readers.tables import lacking_columns
from nanscale.io.request import Request

_BATCH_BYTES, _LEAST_BATCH_ROWS = 2**24, 256
_TRIAL_ROWS = 64
_BUFFER_BYTES, _LEAST_BUFFER_BYTES = 2**23, 2**16  # For all columns, and for each.
_KEPT_FOOTER_BYTES = 2**22  # As stored. Parsed, they take about ten times as much.
_INT96_UNIT = "us"  # Of Spark's and Hive's times. In nanoseconds, the year 9999 overflows.
# But month=2024_01 and zip=01067 are words.
_WHOLE = re.compile(r"-?(0?[0-9]|[1-9][0-9]{1,17})")
_FRACTION = re.compile(r"-?[0-9]+\.[0-9]+([eE][-+]?[0-9]+)?")


def read(files: Files, request: Request) -> StoredTable:
    """The columns of the files, matched by name."""
    partitions = _partitions(files, files.given)
    found = [row_groups(file, values) for file, values in zip(files, partitions, strict=True)]
    names = [(str(file), groups[0][0].names) for file, groups in zip(files, found, strict=True)]
    return table_of_parts(
        [group for groups in found for group in groups],
        request,
        fingerprint=fingerprint_of_files(files.given, files),
        notices=[*lacking_columns(names), *_inside_delta_table(files[0])],
    )


def row_groups(file: Location, partition: Mapping[str, Any]) -> list[tuple[pa.Schema, Part]]:
    """At least one, each with the file's schema. `partition` has columns of one value."""
    with (
        file.reporting("is not a whole Parquet file", "Replace or remove it."),
        _open(file) as stream,
    ):
        footer = _Footer.read(stream)
        metadata, schema = footer.metadata, footer.schema
        lengths = [metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)]
        if sum(lengths) != metadata.num_rows or min(lengths, default=0) < 0:
            raise ValueError("its counts of rows disagree")
        if len(set(schema.names)) < len(schema.names):
            raise InputError(f"A column's name occurs twice in {file}. Rename one of them.")
    for name, value in partition.items():
        if name not in footer.types:
            schema = schema.append(pa.field(name, pa.scalar(value).type))
    return [
        (schema, _RowGroups(file, footer.key, (number,), n_rows, partition))
        for number, n_rows in enumerate(lengths or [0])
    ]


class _Footer:
    """A process parses a footer once, while it has room for it."""

    _kept: ClassVar["OrderedDict[tuple[int, int, int], _Footer]"] = OrderedDict()
    _lock = threading.Lock()

    def __init__(self, key: tuple[int, int, int], content: bytes) -> None:
        stream = pa.BufferReader(b"PAR1" + content)
        self.key, self.metadata = key, pq.read_metadata(stream)
        self.schema = pq.ParquetFile(
            stream, metadata=self.metadata, coerce_int96_timestamp_unit=_INT96_UNIT
        ).schema_arrow
        self.types = dict(zip(self.schema.names, self.schema.types, strict=True))

    @classmethod
    def read(cls, stream: Any) -> "_Footer":
        stream.seek(-8, 2)
        length, mark = int.from_bytes(stream.read(4), "little") + 8, stream.read(4)
        if mark != b"PAR1" or length > stream.tell():
            raise ValueError("it is encrypted" if mark == b"PARE" else "it has no footer")
        stream.seek(-length, 2)
        content = stream.read(length)
        footer = cls((length, zlib.crc32(content), zlib.adler32(content)), content)
        with cls._lock:
            cls._kept[footer.key] = footer
            while len(cls._kept) > 1 and sum(key[0] for key in cls._kept) > _KEPT_FOOTER_BYTES:
                cls._kept.popitem(last=False)
        return footer

    @classmethod
    def recall(cls, key: tuple[int, int, int], stream: Any) -> "_Footer":
        stream.seek(-8, 2)
        is_as_long = int.from_bytes(stream.read(4), "little") + 8 == key[0]
        footer = (is_as_long and cls._kept.get(key)) or cls.read(stream)
        if footer.key != key:
            raise ValueError("the file has changed since it was opened")
        return footer


@dataclass(frozen=True)
class _RowGroups(Part):
    file: Location
    footer: tuple[int, int, int]  # Its key.
    numbers: tuple[int, ...]
    n_rows: int
    partition: Mapping[str, Any]  # The columns that folders such as year=2024 stand for.

    def joined(self, later: Part) -> Part | None:
        if not isinstance(later, _RowGroups) or later.file is not self.file:
            return None
        numbers, n_rows = self.numbers + later.numbers, self.n_rows + later.n_rows
        return _RowGroups(self.file, self.footer, numbers, n_rows, self.partition)

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        fault = f"cannot be read from its row group {self.numbers[0]} on"
        with self.file.reporting(fault, "Replace the file."), _open(self.file) as stream:
            footer, n_read = _Footer.recall(self.footer, stream), 0
            own = [name for name in dict.fromkeys(names) if name in footer.types]
            sizes = self._bytes_per_row(footer, own)
            file = pq.ParquetFile(
                stream,
                metadata=footer.metadata,
                # Words that take so little room must be few, and their codes.
                read_dictionary=[n for n in sizes if is_words(footer.types[n]) and sizes[n] < 2],
                buffer_size=max(_BUFFER_BYTES // len(names), _LEAST_BUFFER_BYTES),
                pre_buffer=False,
                coerce_int96_timestamp_unit=_INT96_UNIT,
                page_checksum_verification=True,
            )
            step = max(int(_BATCH_BYTES / max(sum(sizes.values()), 1)), _LEAST_BATCH_ROWS)
            step = min(step, rows_in_batch(len(names)))
            if sizes and self.n_rows > _LEAST_BATCH_ROWS:  # Repeated text is far larger decoded.
                first = file.iter_batches(_TRIAL_ROWS, self.numbers, [*sizes], use_threads=False)
                step = min(step, rows_within_bytes(next(first).columns))
                del first
            for batch in file.iter_batches(step, self.numbers, own, use_threads=False):
                batch.validate(full=True)
                n_read += len(batch)
                yield [
                    plain_array(batch[name])
                    if name in footer.types
                    else pa.repeat(self.partition.get(name), len(batch))
                    for name in names
                ]
            if n_read != self.n_rows:
                raise ValueError(f"it has {n_read:,} rows, not {self.n_rows:,}")

    def _bytes_per_row(self, footer: _Footer, names: Sequence[str]) -> dict[str, float]:
        """Of the columns whose values have no fixed size, judged by the first row group."""
        sizes = {name: 0.0 for name in names if not pa.types.is_primitive(footer.types[name])}
        group = footer.metadata.row_group(self.numbers[0])
        for chunk in map(group.column, range(group.num_columns if sizes else 0)):
            path = chunk.path_in_schema
            if (name := path if path in sizes else path.rsplit(".", 2)[0]) in sizes:
                n_elements = chunk.num_values if name != path else 0
                sizes[name] += max(chunk.total_uncompressed_size, 8 * n_elements) / group.num_rows
        return sizes


def _open(file: Location) -> Any:
    """Arrow reads its own files without Python's lock."""
    return pa.OSFile(file.path) if file.is_local else file.open()


def _inside_delta_table(file: Location) -> list[str]:
    folders = file.path.split("/")[:-1]
    while folders and "=" in folders[-1]:
        folders.pop()
    table = replace(file, path="/".join(folders))
    try:
        is_inside = bool(folders) and not file.is_web and table.holds("_delta_log")
    except OSError:  # One may have the right to read a file, and none to list its folder.
        return []
    return is_inside * [
        f"These files lie in the Delta table {folders[-1]!r}, and may hold rows that it has "
        "removed. To read its present rows, give the table's folder."
    ]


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
        others = [each[key] for each in having if not _WHOLE.fullmatch(each[key])]
        if all(map(_FRACTION.fullmatch, others)):
            for partition in having:
                partition[key] = (float if others else int)(partition[key])
    return found
