"""`--labels-to`: copy the labels table of a finished result into a database."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nanscale.errors import InputError, listed
from nanscale.io.databases.address import Database, database_to_write
from nanscale.io.databases.contract import Connection, TableName
from nanscale.io.readers.arrow_parts import plain_array, plain_type
from nanscale.results.files.labels_table import read_labels_table
from nanscale.results.model_id import MODEL_ID
from nanscale.results.path import ResultPath

DEFAULT_TABLE = "labels"
_MARKS = ("row", "cluster")  # A table without these columns is the user's own, and never replaced.
_MAX_WHOLE_DIGITS = 18  # Of a decimal that surely fits 64 bits.
_log = logging.getLogger("nanscale")


@dataclass(frozen=True)
class LabelsTarget:
    """A table of a database, which is to hold the labels of a job's result and nothing else."""

    database: Database
    table: str

    @classmethod
    def checked(cls, url: str | None, table: str | None) -> "LabelsTarget | None":
        """Return the target of the two options, if any. Raise now if it cannot be reached."""
        if url is None:
            if table is not None:
                raise InputError("--labels-table needs --labels-to, which names its database.")
            return None
        if table is not None and (not table or "\0" in table):
            raise InputError(f"--labels-table must be a name, not {table!r}.")
        target = cls(database_to_write(url), table or DEFAULT_TABLE)
        if target.database.exists:
            with target.database.connected(f"{target} cannot be read", "Check it.") as connection:
                target._replaceable_table(connection)
        return target

    def __str__(self) -> str:
        return f"the table {self.table!r} of {self.database}"

    def write(self, folder: ResultPath, summary: Mapping[str, Any]) -> None:
        """Replace the table's rows by the labels of the result in `folder`, all or none."""
        batches = read_labels_table(folder, summary["files"])
        if model_id := summary.get(MODEL_ID):
            batches = (
                each.append_column(MODEL_ID, pa.repeat(model_id, len(each))) for each in batches
            )
        if (first := next(batches, None)) is None:
            raise InputError(
                "--labels-to is for tables, and this input is an array or a grid. Its labels are "
                f"in the result, in {folder}. Leave the option out."
            )
        fault = f"The result is in {folder}, but {self} could not be written, and is as it was"
        remedy = "Put that right, and run the job again. On the same input, the result stands."
        with self.database.connected(fault, remedy, writable=True) as connection:
            table = self._replaceable_table(connection)
            schema = _schema_for(first.schema, connection)
            connection.replace_rows(table, schema, _converted(chain([first], batches), schema))
        _log.info("The labels of %s rows are in %s.", f"{summary['n_rows']:,}", self)

    def _replaceable_table(self, connection: Connection) -> TableName:
        table, limit = connection.table_named(self.table), connection.max_name_bytes
        if limit and len(table[-1].encode()) > limit:
            raise InputError(
                f"A name in {self.database.kind} has at most {limit} bytes. Shorten --labels-table."
            )
        names = [name for name, _ in connection.columns(table)]
        if names and not set(names).issuperset(_MARKS):
            raise InputError(
                f"nanscale did not write {self}, whose columns are {listed(names)}. Drop it, or "
                "choose another with --labels-table."
            )
        return table


def _schema_for(schema: pa.Schema, connection: Connection) -> pa.Schema:
    """Return the names and types under which the database can hold these columns."""
    kinds = [_nearest_type(plain_type(kind)) for kind in schema.types]
    kinds = [kind if kind in connection.type_names else pa.string() for kind in kinds]
    return pa.schema(zip(_distinct(schema.names, connection.max_name_bytes), kinds, strict=True))


def _nearest_type(kind: pa.DataType) -> pa.DataType:
    is_whole = pa.types.is_decimal(kind) and not kind.scale and kind.precision <= _MAX_WHOLE_DIGITS
    if is_whole or (pa.types.is_integer(kind) and kind != pa.uint64()):
        return pa.int64()
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz and "UTC")
    if pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    return {pa.float16(): pa.float32(), pa.date64(): pa.date32()}.get(kind, kind)


def _distinct(names: Sequence[str], max_bytes: int | None) -> list[str]:
    """Return names that differ in more than case. The last, which are nanscale's own, stay."""
    found: dict[str, str] = {}
    for name in reversed(names):
        name = name.replace("\0", " ") or "input_"
        while (name := name.encode()[:max_bytes].decode(errors="ignore")).lower() in found:
            name = f"input_{len(found)}_{name}" if name.startswith("input_") else f"input_{name}"
        found[name.lower()] = name
    return list(reversed(found.values()))


def _converted(batches: Iterator[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        yield pa.record_batch(list(map(_as_type, batch.columns, schema.types)), schema=schema)


def _as_type(array: pa.Array, kind: pa.DataType) -> pa.Array:
    """Convert a column. NaN becomes NULL, and a list or a record becomes its text."""
    array = plain_array(array)
    if pa.types.is_nested(array.type) or pa.types.is_interval(array.type):
        return pa.array([cell if cell is None else str(cell) for cell in array.to_pylist()], kind)
    array = array.cast(kind, safe=False)
    return pc.if_else(pc.is_nan(array), None, array) if pa.types.is_floating(kind) else array
