"""PostgreSQL, through ADBC, which streams Arrow batches over the binary COPY protocol."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import pyarrow as pa
from adbc_driver_postgresql import StatementOptions, dbapi

from nanscale.io.databases.contract import LOCK_SECONDS, Connection, TableName, qualified, quoted

_BATCH_BYTES = 2**22
_MAX_BIGINT_DIGITS = 18
# The classes of SQLSTATE for a lost connection, a deadlock, no room, a shutdown and a lock.
_PASSING_STATES = ("08", "40", "53", "57", "58", "55P03")
_LOST = re.compile(
    r"terminating connection|closed the connection|connection to server was lost"
    r"|no connection|could not (?:receive|send) data|canceling statement"
)


class PostgresqlConnection(Connection):
    """A PostgreSQL server."""

    errors = (dbapi.Error, OSError, pa.ArrowException)  # Arrow raises those amid a reply.
    type_names: ClassVar[Mapping[pa.DataType, str]] = {
        pa.bool_(): "boolean",
        pa.int64(): "bigint",
        pa.float32(): "real",
        pa.float64(): "double precision",
        pa.string(): "text",
        pa.binary(): "bytea",
        pa.date32(): "date",
        pa.timestamp("us"): "timestamp without time zone",
        pa.timestamp("us", "UTC"): "timestamp with time zone",
    }
    max_name_bytes = 63  # The server would cut a longer name short, and say nothing.

    def __init__(self, target: str, writable: bool) -> None:
        self._connection = dbapi.connect(target, autocommit=True)
        self._cursor = self._connection.cursor()

    def close(self) -> None:
        try:
            self._cursor.close()
        finally:
            self._connection.close()

    def execute(self, statement: str, *values: Any) -> list[tuple[Any, ...]]:
        self._cursor.execute(statement, values or None)
        return self._cursor.fetchall() if statement.startswith("SELECT") else []

    def reply(self, query: str) -> Iterator[pa.RecordBatch]:
        self.execute("BEGIN READ ONLY")
        # Or the scan of a large table begins wherever the last one has come to.
        self.execute("SET LOCAL synchronize_seqscans = off")
        query = re.sub(r";(?:\s|;|--[^\n']*)*\Z", "", query)
        if not len(schema := self._cursor.adbc_execute_schema(query)):
            raise dbapi.ProgrammingError("it must be one SELECT", status_code=0)
        names = [f"c{at}" for at in range(len(schema))]
        columns = ", ".join(map(_readable, names, schema))
        self._cursor.adbc_statement.set_options(
            **{StatementOptions.BATCH_SIZE_HINT_BYTES.value: str(_BATCH_BYTES)}
        )
        self._cursor.execute(f"SELECT {columns} FROM (\n{query}\n) AS reply ({', '.join(names)})")
        for batch in self._cursor.fetch_record_batch():
            yield pa.record_batch(batch.columns, schema.names)

    def tables(self) -> list[str]:
        found = self.execute(
            "SELECT table_schema::text, table_name::text FROM information_schema.tables "
            "WHERE table_schema NOT IN ('pg_catalog', 'information_schema')"
        )
        return qualified(found, "public")

    def schemas(self) -> list[str]:
        return [name for (name,) in self.execute("SELECT nspname::text FROM pg_namespace")]

    def table_named(self, text: str) -> TableName:
        [(current,)] = self.execute("SELECT coalesce(current_schema()::text, 'public')")
        return (current, *super().table_named(text))[-2:]

    def columns(self, table: TableName) -> list[tuple[str, str]]:
        return self.execute(
            "SELECT attname::text, format_type(atttypid, atttypmod) FROM pg_attribute WHERE "
            "attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
            quoted(*table),
        )

    def begin(self, table: TableName) -> None:
        # Without the lock, two jobs would each delete the old rows, and both add their own.
        self.execute("BEGIN ISOLATION LEVEL READ COMMITTED")
        self.execute(f"SET LOCAL lock_timeout = '{LOCK_SECONDS}s'")
        self.execute("SET LOCAL client_min_messages = error")
        self.execute("SELECT pg_advisory_xact_lock(hashtext($1))::text", quoted(*table))

    def insert(self, table: TableName, batch: pa.RecordBatch) -> None:
        self._cursor.adbc_ingest(table[1], batch, mode="append", db_schema_name=table[0])

    @staticmethod
    def explain(error: Exception) -> tuple[str, bool]:
        text = str(error)
        words = re.findall(r"(?:ERROR|FATAL|DETAIL|HINT): +(.*)", text)
        first_line = re.sub(r"^[A-Z_]+: |\[libpq\] |Failed to connect: ", "", text.split("\n")[0])
        state = getattr(error, "sqlstate", None) or ""
        is_passing = state.startswith(_PASSING_STATES) or bool(not state and _LOST.search(text))
        return "; ".join(dict.fromkeys(words)) or first_line, is_passing


def _readable(column: str, field: pa.Field) -> str:
    """Return the SQL for a column, with a cast where the driver would give raw bytes or cents."""
    notes = field.metadata or {}
    own, kind = notes.get(b"POSTGRESQL:type", b"").decode(), field.type
    if own == "numeric":
        digits, scale = divmod(int(notes.get(b"POSTGRESQL:typmod", -1)) - 4, 2**16)
        if digits < 1 or scale:
            return f"{column}::float8"
        # These may be keys, of which a float would lose the last digits.
        return f"nullif({column}, 'NaN')::{'int8' if digits <= _MAX_BIGINT_DIGITS else 'text'}"
    if own == "money":
        return f"{column}::numeric::float8"
    if own == "_numeric":
        return f"{column}::float8[]"
    if pa.types.is_interval(kind):
        return f"extract(epoch FROM {column})::float8"
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return f"CASE WHEN isfinite({column}) THEN {column} END"
    values = kind.value_type if pa.types.is_list(kind) else kind
    is_plain = pa.types.is_primitive(values) or own == "bytea"
    return column if is_plain else f"{column}::text"
