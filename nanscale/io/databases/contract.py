"""What a connection to a database must do."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import pyarrow as pa

LOCK_SECONDS = 60  # How long to wait for another writer.

TableName = tuple[str, ...]  # The name alone, or a schema and the name.


class DatabaseFault(OSError):
    """One that is not the user's, and may pass: a lost connection, a lock or a full disk."""


class Connection(ABC):
    """An open database. Its methods raise the errors of its library."""

    errors: ClassVar[tuple[type[Exception], ...]]
    # The types that a written column may have, as the database's own catalogue spells them.
    type_names: ClassVar[Mapping[pa.DataType, str]]
    max_name_bytes: ClassVar[int | None] = None

    @abstractmethod
    def __init__(self, target: str, writable: bool) -> None:
        """Connect to a file's absolute path, or to a server's URL."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect. A transaction that was not committed is undone."""

    @abstractmethod
    def execute(self, statement: str, *values: Any) -> list[tuple[Any, ...]]:
        """Run one of nanscale's own statements, and return its few rows."""

    @abstractmethod
    def reply(self, query: str) -> Iterator[pa.RecordBatch | pa.Table]:
        """Yield the rows of a user's query, a batch at a time. It can change nothing."""

    @abstractmethod
    def tables(self) -> list[str]:
        """Return the names of the user's tables and views."""

    @abstractmethod
    def columns(self, table: TableName) -> list[tuple[str, str]]:
        """Return the name and the type of each column, or [] if there is no such table."""

    @abstractmethod
    def begin(self, table: TableName) -> None:
        """Begin a transaction, beside which no other job writes this table."""

    @abstractmethod
    def insert(self, table: TableName, batch: pa.RecordBatch) -> None:
        """Append rows whose types are among the `type_names`."""

    @staticmethod
    @abstractmethod
    def explain(error: Exception) -> tuple[str, bool]:
        """Return the database's own words for one of the `errors`, and whether it may pass."""

    def schemas(self) -> list[str]:
        """Return the names of the schemas that a table can be put in."""
        return [
            name for (name,) in self.execute("SELECT schema_name FROM information_schema.schemata")
        ]

    def table_named(self, text: str) -> TableName:
        """Split the name at its first dot if a schema stands before it. Else it is one name."""
        schema, _, name = text.partition(".")
        return (schema, name) if name and schema in self.schemas() else (text,)

    def replace_rows(
        self, table: TableName, schema: pa.Schema, batches: Iterable[pa.RecordBatch]
    ) -> None:
        """Make these the table's only rows, in one transaction.

        A table that has these columns stays, with its indexes and grants. Any other is made anew.
        """
        wanted = [(field.name, self.type_names[field.type]) for field in schema]
        self.begin(table)
        if (found := self.columns(table)) == wanted:
            self.execute(f"DELETE FROM {quoted(*table)}")
        else:
            if found:
                self.execute(f"DROP TABLE {quoted(*table)}")
            columns = ", ".join(f"{quoted(name)} {kind}" for name, kind in wanted)
            self.execute(f"CREATE TABLE {quoted(*table)} ({columns})")
        for batch in batches:
            self.insert(table, batch)
        self.execute("COMMIT")


def quoted(*names: str) -> str:
    """Return a name, or a schema and a name, as SQL in which no character is special."""
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def qualified(tables: Sequence[tuple[str, str]], default_schema: str) -> list[str]:
    """Return pairs of a schema and a table as a query would name them."""
    return sorted(
        name if schema == default_schema else f"{schema}.{name}" for schema, name in tables
    )
