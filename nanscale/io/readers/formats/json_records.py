"""JSON Lines, and JSON documents that hold a table. They are parsed once."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from nanscale.engines.selection import engine_for
from nanscale.errors import InputError, listed
from nanscale.io.readers.arrow_parts import table_of_stream
from nanscale.io.readers.columns.values import is_list, is_numeric
from nanscale.io.readers.compression import decompressed
from nanscale.io.readers.contract import StoredTable
from nanscale.io.readers.formats.json_limits import (
    check_keys,
    check_unpacking,
    may_have_own_keys,
    with_keys_checked,
)
from nanscale.io.readers.location import Files, Location
from nanscale.io.request import Request

_CHUNK_BYTES = 2**22
_BYTES_PER_CHARACTER = 16  # Of Python's objects, once the text at hand has been doubled.
_LONGEST_TOKEN = 16  # Such as -Infinity or \u00e9, which the end of a chunk may cut.
_VALUE = re.compile(r"[^\s,]")
_LONG_INTEGER = re.compile(rb"[:,\[]\s*-?[0-9]{16,}\s*[,}\]]")
_LEAST_FILLED = 0.01  # Of the cells of an object of objects, for it to be a table.
_ROW_KEY = "key"  # The column for the keys of an object of records.
_REMEDY = "It may be damaged or cut short: fetch or save it again."


def read(files: Files, request: Request) -> StoredTable:
    """A key that a record lacks is a gap. The keys of an object inside become columns: a.b."""
    notices: list[str] = []
    tables = with_keys_checked(table for file in files for table in _tables(file, notices))
    stored = table_of_stream(tables, request)
    names = stored.schema.names
    objects = {name[:at] for name in names for at, mark in enumerate(name) if mark == "."}
    # A null in the place of an object is no column of its own.
    kept = [f for f in stored.schema if f.name not in objects or not pa.types.is_null(f.type)]
    return replace(stored, schema=pa.schema(kept), notices=notices)


def _tables(file: Location, notices: list[str]) -> Iterator[pa.Table]:
    with file.reporting("cannot be read", _REMEDY), file.open() as stream:
        encoding = json.detect_encoding(decompressed(stream).read(4))
        document = _Document(stream, encoding, str(file))
        yield from document.tables()
        notices += document.notices


class _Document:
    """Records, one after the other or in an array, a chunk of text at a time."""

    def __init__(self, stream: Any, encoding: str, title: str) -> None:
        self._packed, self._stream, self._title = stream, decompressed(stream), title
        self._n_bytes = 0
        self._decoder = codecs.getincrementaldecoder(encoding)()
        self._text, self._line, self._is_all = "", 1, False
        self.notices: list[str] = []

    def tables(self) -> Iterator[pa.Table]:
        self._read_more()
        is_array, n_records = self._text.lstrip().startswith("["), 0
        self._drop(self._text.index("[") + 1 if is_array else 0)
        while True:
            table = None if is_array else self._lines()
            if table is None and (records := self._records()):
                is_alone = not (is_array or n_records or records[1:] or self._has_more())
                table = self._from_alone(records[0]) if is_alone else _from_records(records)
            if table is not None:
                n_records += len(table)
                yield table
            if self._is_all and table is None:
                break
            self._read_more()
        if self._text.strip() != "]" * is_array:
            raise self._fault("the records do not end as they should", 0)
        if not n_records:
            raise InputError(f"{self._title} holds no records. Check it, and whatever wrote it.")

    def _from_alone(self, document: dict[str, Any]) -> pa.Table:
        """An object of objects may hold columns by row, or rows by column."""
        members = list(document.values())
        is_nested = members and all(isinstance(member, dict) for member in members)
        inner = list(dict.fromkeys(key for each in members for key in each)) if is_nested else []
        n_cells = sum(map(len, members)) if inner else 0
        is_sparse = n_cells < _LEAST_FILLED * len(members) * len(inner)
        if not inner or is_sparse or (len(members) > 1 and len(inner) == n_cells):
            return _from_object(document)
        has_rows, is_plain = _holds_rows(document, inner)
        rows, columns = (list(document), inner) if has_rows else (inner, list(document))
        if not is_plain:
            self.notices.append(
                f"{self._title} is an object of objects. {listed(rows, 3)} are read as rows, and "
                f"{listed(columns, 3)} as columns. If that is the wrong way round, write a list of "
                'records, as with pandas\' to_json(orient="records").'
            )
        if not has_rows:
            return pa.table({n: _column(list(map(c.get, inner))) for n, c in document.items()})
        table = _from_records(members)
        if _ROW_KEY in table.schema.names or all(map(str.isdecimal, rows)):
            return table
        return table.add_column(0, _ROW_KEY, pa.array(rows))

    def _read_more(self) -> None:
        """Read at least as much as is buffered, so that a long value is parsed few times."""
        if len(self._text) > _CHUNK_BYTES:
            with engine_for(is_lazy=False) as engine:
                engine.require(
                    _BYTES_PER_CHARACTER * len(self._text),
                    f"The JSON value at line {self._line} of {self._title}, which is held whole,",
                    "Write the rows as JSON Lines, or as an array of records",
                )
        chunk = self._stream.read(max(_CHUNK_BYTES, len(self._text)))
        self._n_bytes += len(chunk)
        check_unpacking(self._packed.tell(), self._n_bytes, self._title)
        self._is_all = not chunk
        self._text += self._decoder.decode(chunk, self._is_all)

    def _has_more(self) -> bool:
        while not (self._text.strip() or self._is_all):
            self._read_more()
        return bool(self._text.strip())

    def _drop(self, length: int) -> None:
        self._line += self._text.count("\n", 0, length)
        self._text = self._text[length:]

    def _lines(self) -> pa.Table | None:
        """The whole lines at hand, if they are several records and Arrow can take them."""
        end = self._text.rfind("\n") + 1
        if may_have_own_keys(self._text[:end], _keys_of):
            return None
        try:
            table = _parse_lines(content := self._text[:end].encode(), None)
            if dates := [field.name for field in table.schema if pa.types.is_temporal(field.type)]:
                as_text = pa.schema(dict.fromkeys(dates, pa.string()))
                table = _parse_lines(content, as_text).select(table.schema.names)
            table.validate(full=True)  # Some versions misread a list that begins with null.
        except pa.ArrowException:
            return None
        while any(map(pa.types.is_struct, table.schema.types)):
            table = table.flatten()
        is_plain = all(
            is_numeric(kind.value_type) if is_list(kind) else not pa.types.is_temporal(kind)
            for kind in table.schema.types
        )
        if len(table) < 2 or not table.num_columns or not is_plain:
            return None
        if any(map(_may_be_rounded, table.columns)) and _LONG_INTEGER.search(content):
            return None
        self._drop(end)
        return table

    def _records(self) -> list[dict[str, Any]]:
        """Those that are whole."""
        records, text, decoder, done = [], self._text, json.JSONDecoder(), 0
        while (mark := _VALUE.search(text, done)) and mark[0] != "]":
            done = mark.start()
            try:
                record, end = decoder.raw_decode(text, done)
            except json.JSONDecodeError as error:
                is_cut = error.pos > len(text) - _LONGEST_TOKEN or "Unterminated" in error.msg
                if is_cut and not self._is_all:
                    break
                raise self._fault(error.msg.removesuffix(" at"), error.pos) from None
            if not isinstance(record, dict):
                raise InputError(
                    f"{self._title} holds {json.dumps(record)[:40]}, which is no record. Write "
                    'each row as an object, such as {"a": 1.5, "b": 2}.'
                )
            records.append(record)
            done = end
        self._drop(done)
        return records

    def _fault(self, cause: str, position: int) -> InputError:
        line = self._line + self._text.count("\n", 0, position)
        return InputError(f"Line {line} of {self._title} is not JSON ({cause}). {_REMEDY}")


def _parse_lines(content: bytes, types: pa.Schema | None) -> pa.Table:
    return pyarrow.json.read_json(
        pa.BufferReader(content),
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(content) + 1),
        pyarrow.json.ParseOptions(explicit_schema=types),
    )


def _may_be_rounded(column: pa.ChunkedArray) -> bool:
    """Arrow makes floats of whole numbers beyond 64 bits, and of those among fractions."""
    return column.type == pa.float64() and (pc.max(pc.abs(column)).as_py() or 0) >= 2**53


def _holds_rows(document: dict[str, dict[str, Any]], inner: Sequence[str]) -> tuple[bool, bool]:
    """Return whether the outer keys name rows, and whether that is beyond doubt.

    Rows are what is numbered from 0. Failing that, a column is of one type, and rows are many.
    """
    for has_rows, keys in ((False, inner), (True, document)):
        if all(key == str(at) for at, key in enumerate(keys)):
            return has_rows, True

    def is_uniform(values: Iterable[Any]) -> bool:
        return len({float if type(v) is int else type(v) for v in values if v is not None}) < 2

    members = document.values()
    are_columns = all(is_uniform(member.values()) for member in members)
    if are_columns != all(is_uniform(member.get(key) for member in members) for key in inner):
        return not are_columns, True
    has_rows = len(document) > len(inner)
    return has_rows, all(map(str.isdecimal, document if has_rows else inner))


def _from_object(document: dict[str, Any]) -> pa.Table:
    """One around a list of records; one of columns, as pandas and R write them; or one record."""
    lists = [
        value
        for value in document.values()
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value)
    ]
    if lists:
        return _from_records(max(lists, key=len))
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        names = list(map(str, document["columns"]))
        return _from_records([dict(zip(names, row, strict=True)) for row in document["data"]])
    columns = list(document.values())
    if columns and all(isinstance(c, list) and len(c) == len(columns[0]) for c in columns):
        return pa.table({name: _column(values) for name, values in document.items()})
    return _from_records([document])


def _from_records(records: Sequence[dict[str, Any]]) -> pa.Table:
    flat = [dict(_flattened(record, "")) for record in records]
    names = dict.fromkeys(name for record in flat for name in record)
    check_keys(len(flat), len(names), sum(map(len, flat)))
    return pa.table({name: _column([record.get(name) for record in flat]) for name in names})


def _keys_of(record: dict[str, Any]) -> Iterator[str]:
    return (name for name, _ in _flattened(record, ""))


def _flattened(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _column(values: list[Any]) -> pa.Array:
    """Values of several types, and lists of anything but numbers, are text."""
    try:
        array = pa.array(values)
        if is_numeric(array.type.value_type) if is_list(array.type) else not array.type.num_fields:
            return array
    except (pa.ArrowException, OverflowError):
        pass
    texts = (v if v is None or isinstance(v, str) else json.dumps(v) for v in values)
    return pa.array(texts, pa.string())
