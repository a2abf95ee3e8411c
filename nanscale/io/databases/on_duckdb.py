"""DuckDB: its files, and the temporary database in which rows are grouped."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import duckdb
import pyarrow as pa

from nanscale.engines.contract import ALWAYS_ALLOWED_BYTES
from nanscale.engines.machine import total_memory
from nanscale.engines.selection import engine_for
from nanscale.engines.spill import Scratch
from nanscale.io.databases.contract import Connection, TableName, qualified, quoted
from nanscale.io.readers.contract import rows_in_batch


@contextlib.contextmanager
def connected(path: str = ":memory:", read_only: bool = False, **settings: Any) -> Iterator[Any]:
    """Yield a connection that keeps to half of `memory`, and never downloads an extension.

    What does not fit goes to `scratch`, or to the system's temporary folder if that is a URL.
    """
    with engine_for(is_lazy=False) as engine:
        n_bytes = max(min(engine.memory, total_memory()) // 2, ALWAYS_ALLOWED_BYTES)
        root, tag = engine.settings.scratch, engine.settings.scratch_tag
    scratch = Scratch(None if "://" in (root or "") else root, tag=tag)
    settings |= {
        "autoinstall_known_extensions": False,
        "memory_limit": f"{n_bytes}B",
        "temp_directory": scratch.path,
    }
    with duckdb.connect(path, read_only, settings) as connection:
        connection.execute("SET enable_progress_bar = false")  # It would go to stdout.
        connection.execute("SET python_enable_replacements = false")  # Variables are no tables.
        yield connection


def batches_of(relation: Any) -> Iterator[pa.RecordBatch]:
    """Run a query, and yield its rows a batch at a time."""
    with relation.to_arrow_reader(rows_in_batch(len(relation.columns))) as reader:
        yield from reader


class DuckdbConnection(Connection):
    """A DuckDB file."""

    errors = (duckdb.Error, OSError, pa.ArrowException)  # Arrow raises those amid a reply.
    type_names: ClassVar[Mapping[pa.DataType, str]] = {
        pa.bool_(): "BOOLEAN",
        pa.int64(): "BIGINT",
        pa.float32(): "FLOAT",
        pa.float64(): "DOUBLE",
        pa.string(): "VARCHAR",
        pa.binary(): "BLOB",
        pa.date32(): "DATE",
        pa.timestamp("us"): "TIMESTAMP",
        pa.timestamp("us", "UTC"): "TIMESTAMP WITH TIME ZONE",
    }

    def __init__(self, target: str, writable: bool) -> None:
        self._resources = contextlib.ExitStack()
        self._connection = self._resources.enter_context(connected(target, not writable))

    def close(self) -> None:
        self._resources.close()

    def execute(self, statement: str, *values: Any) -> list[tuple[Any, ...]]:
        return self._connection.execute(statement, values).fetchall()

    def reply(self, query: str) -> Iterator[pa.RecordBatch]:
        # A read-only connection would still run INSTALL, and COPY to a file.
        kinds = [statement.type for statement in self._connection.extract_statements(query)]
        if kinds != [duckdb.StatementType.SELECT]:
            raise duckdb.InvalidInputException("it must be one SELECT")
        relation = self._connection.sql(query)
        columns = [
            f"{f'epoch(#{at})' if str(kind) == 'INTERVAL' else f'#{at}'} AS c{at}"
            for at, kind in enumerate(relation.types, 1)
        ]
        for batch in batches_of(relation.project(", ".join(columns))):
            yield batch.rename_columns(relation.columns)

    def tables(self) -> list[str]:
        found = self.execute("SELECT table_schema, table_name FROM information_schema.tables")
        return qualified(found, "main")

    def table_named(self, text: str) -> TableName:
        return ("main", *super().table_named(text))[-2:]

    def columns(self, table: TableName) -> list[tuple[str, str]]:
        return self.execute(
            "SELECT column_name, data_type FROM duckdb_columns() WHERE NOT internal "
            "AND schema_name = ? AND lower(table_name) = lower(?) ORDER BY column_index",
            *table,
        )

    def begin(self, table: TableName) -> None:
        self.execute("BEGIN")  # Only one process can have the file open for writing.

    def insert(self, table: TableName, batch: pa.RecordBatch) -> None:
        plain = batch.rename_columns([f"c{at}" for at in range(batch.num_columns)])
        self._connection.register("nanscale batch", pa.table(plain))
        self.execute(f'INSERT INTO {quoted(*table)} SELECT * FROM temp."nanscale batch"')

    @staticmethod
    def explain(error: Exception) -> tuple[str, bool]:
        words = str(error).partition("\n\n")[0]  # The query follows.
        return words, bool(re.search("Could not set lock|No space left", words))
