"""The reply to a query. It is read once, so all passes see the same rows."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nanscale.errors import InputError, NoRows, listed
from nanscale.io.databases.address import Database, find_database
from nanscale.io.readers.arrow_parts import plain_array, spooled, table_of_parts
from nanscale.io.readers.columns.values import is_list, is_words
from nanscale.io.readers.contract import Part, StoredTable
from nanscale.io.readers.location import Files
from nanscale.io.readers.secrets import HIDDEN_PASSWORD
from nanscale.io.readers.spool import Spool
from nanscale.io.request import Request

_MAX_TABLES_SHOWN = 40


@dataclass(frozen=True)
class Reply:
    """The rows that a query gave, in memory or in scratch space."""

    kind: str  # Of the database.
    parts: Sequence[tuple[pa.Schema, Part]]
    access: Mapping[str, Any]  # What `Spool.close` gave.
    digest: str  # Of the names, the values and their order.

    @classmethod
    def fetch(cls, database: Database, request: Request) -> "Reply":
        """Run the request's query. Raise if there is none, or if it gives no rows."""
        if not database.exists:
            raise InputError(f"{database} does not exist. Check the path.")
        if not (query := (request.query or "").strip()):
            raise _no_query_error(database)
        if HIDDEN_PASSWORD in query:
            raise InputError(
                "The result's query held a password, which was not stored. Give `query` (--query)."
            )
        spool, digest = Spool(request.new_scratch), _Digest()
        remedy = "Correct `query` (--query)."
        with database.connected(f"The query failed on {database}", remedy) as connection:
            parts = spooled(digest.reading(connection.reply(query)), spool)
        if not any(part.n_rows for _, part in parts):
            raise NoRows(
                f"The query gave no rows on {database}. Check its conditions, and whatever fills "
                "its tables."
            )
        return cls(database.kind, parts, spool.close(), digest.text())


def read_reply(reply: Reply, request: Request) -> StoredTable:
    """The columns of a reply that has been fetched."""
    return table_of_parts(reply.parts, request, details={"format": reply.kind}, **reply.access)


def read(files: Files, request: Request) -> StoredTable:
    """A database file that a folder, a pattern or a URL has led to."""
    if len(files) > 1 or not files[0].is_local or not (database := find_database(files[0].path)):
        raise InputError(
            f"{files[0]} is a database. Give one such file, on this machine's disk, and `query` "
            "(--query)."
        )
    return read_reply(Reply.fetch(database, request), request)


def _no_query_error(database: Database) -> InputError:
    fault = f"The tables of {database} cannot be listed"
    with database.connected(fault, "Check the database, and give `query` (--query).") as connection:
        tables = connection.tables()
    if not tables:
        return InputError(f"{database} is a {database.kind} database without tables. Check it.")
    example = next((t for t in tables if t.replace(".", "_").isidentifier() and t.islower()), "…")
    return InputError(
        f"{database} is a {database.kind} database, with the tables "
        f"{listed(tables, _MAX_TABLES_SHOWN)}. Say which rows to take, with `query`: "
        f"--query 'SELECT * FROM {example}'"
    )


class _Digest:
    """A hash of rows, whatever their batches, and whatever lies in the place of a null."""

    def __init__(self) -> None:
        self._hashes: dict[str, Any] = {}

    def reading(self, batches: Iterable[Any]) -> Iterator[Any]:
        """Yield the batches, and hash each on its way."""
        for batch in batches:
            for name, column in zip(batch.schema.names, batch.columns, strict=True):
                for role, content in _contents(plain_array(column)):
                    self._hashes.setdefault(f"{name} {role}", hashlib.sha256()).update(content)
            yield batch

    def text(self) -> str:
        parts = [(name, each.hexdigest()) for name, each in self._hashes.items()]
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def _contents(array: pa.Array) -> Iterator[tuple[str, Any]]:
    """Yield buffers that together determine the array, each with a word for what it holds."""
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    yield "nulls", array.is_null().to_numpy(zero_copy_only=False)
    kind, values = array.type, array.drop_null()
    if not len(values):
        return
    if pa.types.is_decimal(kind):
        values = values.cast(pa.string())
    if is_words(values.type):
        yield "lengths", pc.binary_length(values).to_numpy()
        whole = pa.ListArray.from_arrays([0, len(values)], values.cast(pa.string()))
        yield str(kind), pc.binary_join(whole, "")[0].as_buffer()
    elif is_list(kind):
        yield "lengths", pc.list_value_length(values).to_numpy()
        yield from ((f"element {role}", each) for role, each in _contents(values.flatten()))
    elif pa.types.is_boolean(kind):
        yield str(kind), values.to_numpy(zero_copy_only=False)
    elif pa.types.is_primitive(kind):
        width = kind.bit_width // 8
        yield str(kind), values.buffers()[1].slice(values.offset * width, len(values) * width)
    else:
        yield str(kind), "".join(f"{value!r}\n" for value in values.to_pylist()).encode()
