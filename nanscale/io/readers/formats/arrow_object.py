"""Arrow and Polars tables, and whatever else offers Arrow's stream interface."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from nanscale.io.readers.arrow_parts import at_hand, table_of_parts, table_of_stream
from nanscale.io.readers.contract import StoredTable
from nanscale.io.request import Request

_LAZY_ROWS = 2**16


def read(source: Any, request: Request) -> StoredTable:
    """A table in memory."""
    table = pa.table(source)
    return table_of_parts([(table.schema, at_hand(table))], request, access="memory")


def read_polars(source: Any, request: Request) -> StoredTable:
    """A lazy frame is computed once, a batch at a time."""
    if not hasattr(source, "collect"):
        return read(
            (source.to_frame() if hasattr(source, "to_frame") else source).to_arrow(), request
        )

    def tables() -> Iterator[pa.Table]:
        yield source.clear().collect().to_arrow()
        yield from (frame.to_arrow() for frame in source.collect_batches(chunk_size=_LAZY_ROWS))

    return table_of_stream(tables(), request)


def read_stream(source: Any, request: Request) -> StoredTable:
    """Read once, a batch at a time."""
    is_dataset = hasattr(source, "scanner")
    with source.scanner().to_reader() if is_dataset else _reader(source) as reader:
        return table_of_stream(with_schema(reader), request)


def with_schema(reader: pa.RecordBatchReader) -> Iterator[Any]:
    """Yield an empty table, so that the columns are known without rows, and then the batches."""
    yield reader.schema.empty_table()
    for batch in reader:
        batch.validate(full=True)
        yield batch


def _reader(source: Any) -> pa.RecordBatchReader:
    return pa.RecordBatchReader.from_stream(source)
