"""Feather, which is Arrow's file format, and Arrow's stream format."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyarrow as pa

from nanscale.io.readers.arrow_parts import ArrowPart, spooled, table_of_parts
from nanscale.io.readers.contract import Part, StoredTable
from nanscale.io.readers.formats.arrow_object import with_schema
from nanscale.io.readers.location import Files, Location, fingerprint_of_files
from nanscale.io.readers.spool import Spool
from nanscale.io.readers.tables import lacking_columns
from nanscale.io.request import Request


def read(files: Files, request: Request) -> StoredTable:
    """Workers read the record batches of Feather 2. The other forms are read once, here."""
    spool = Spool(request.new_scratch)
    found, is_spooled = [], []
    for file in files:
        with _opened(file) as stream:
            start = stream.read(6)
            stream.seek(0)
            is_spooled.append(start != b"ARROW1")
            found.append(spooled(_tables(stream, start), spool) if is_spooled[-1] else _parts(file))
    fields = spool.close()
    if not all(is_spooled):
        fields = {"fingerprint": fingerprint_of_files(files.given, files)}
    names = [(str(file), parts[0][0].names) for file, parts in zip(files, found, strict=True)]
    parts = [part for parts in found for part in parts]
    return table_of_parts(parts, request, notices=lacking_columns(names), **fields)


@contextmanager
def _opened(file: Location) -> Iterator[Any]:
    with (
        file.reporting("is not a whole Feather or Arrow file", "Replace or remove it."),
        pa.OSFile(file.path) if file.is_local else file.open() as stream,
    ):
        yield stream


def _tables(stream: Any, start: bytes) -> Iterator[Any]:
    if start.startswith(b"FEA1"):
        from pyarrow import feather

        yield feather.read_table(stream)
    else:
        yield from with_schema(pa.ipc.open_stream(stream))


def _parts(file: Location) -> list[tuple[pa.Schema, Part]]:
    with _opened(file) as stream:
        schema = pa.ipc.open_file(stream).schema
        fixed = [field.name for field in schema if pa.types.is_primitive(field.type)]
        reader = _reader(stream, (fixed or schema.names)[:1])
        lengths = [len(reader.get_batch(at)) for at in range(reader.num_record_batches)]
    return [
        (schema, ArrowPart(partial(_load, file, number), n_rows))
        for number, n_rows in enumerate(lengths or [0])
    ]


def _reader(stream: Any, names: Sequence[str]) -> Any:
    wanted, stored = set(names), pa.ipc.open_file(stream).schema.names
    fields = [at for at, name in enumerate(stored) if name in wanted] or [0]
    options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
    return pa.ipc.open_file(stream, options=options)


def _load(file: Location, number: int, names: Sequence[str]) -> pa.RecordBatch:
    with _opened(file) as stream:
        batch = _reader(stream, names).get_batch(number)
        batch.validate(full=True)
        return batch
