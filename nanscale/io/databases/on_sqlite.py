"""SQLite, through Python's own module, since a column there may change its type at any row."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import pyarrow as pa

from nanscale.io.databases.contract import LOCK_SECONDS, Connection, TableName, quoted

_BATCH_CELLS = 2**17  # Each is a Python object for a moment.
_PASSING = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_FULL", "SQLITE_IOERR", "SQLITE_NOMEM")


class SqliteConnection(Connection):
    """A SQLite file."""

    errors = (sqlite3.Error,)
    type_names: ClassVar[Mapping[pa.DataType, str]] = {
        pa.bool_(): "BOOLEAN",
        pa.int64(): "INTEGER",
        pa.float32(): "REAL",
        pa.float64(): "REAL",
        pa.string(): "TEXT",
        pa.binary(): "BLOB",
    }

    def __init__(self, target: str, writable: bool) -> None:
        # A killed writer leaves a journal, which only a connection that may write can roll back.
        uri = f"{Path(target).as_uri()}?mode={'rwc' if writable else 'rw'}"
        self._connection = sqlite3.connect(uri, LOCK_SECONDS, isolation_level=None, uri=True)
        if not writable:
            self.execute("PRAGMA query_only = ON")

    def close(self) -> None:
        self._connection.close()

    def execute(self, statement: str, *values: Any) -> list[tuple[Any, ...]]:
        return self._connection.execute(statement, values).fetchall()

    def reply(self, query: str) -> Iterator[pa.RecordBatch]:
        cursor = self._connection.execute(query)
        names = [column[0] for column in cursor.description or ()]
        while names and (rows := cursor.fetchmany(_BATCH_CELLS // len(names))):
            yield pa.record_batch([_as_array(cells) for cells in zip(*rows, strict=True)], names)

    def tables(self) -> list[str]:
        found = self.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
        return sorted(name for (name,) in found if not name.startswith("sqlite_"))

    def schemas(self) -> list[str]:
        return []

    def columns(self, table: TableName) -> list[tuple[str, str]]:
        return self.execute("SELECT name, type FROM pragma_table_info(?)", *table)

    def begin(self, table: TableName) -> None:
        self.execute("BEGIN IMMEDIATE")

    def insert(self, table: TableName, batch: pa.RecordBatch) -> None:
        statement = f"INSERT INTO {quoted(*table)} VALUES ({', '.join('?' * batch.num_columns)})"
        rows = zip(*(column.to_pylist() for column in batch.columns), strict=True)
        self._connection.executemany(statement, rows)

    @staticmethod
    def explain(error: Exception) -> tuple[str, bool]:
        return str(error), (getattr(error, "sqlite_errorname", None) or "").startswith(_PASSING)


def _as_array(cells: Sequence[Any]) -> pa.Array:
    """Return cells of one type as that, and others as text, which is read as a CSV file's is."""
    try:
        return pa.array(cells)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
