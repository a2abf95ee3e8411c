"""Parts and schemas for the formats that give Arrow tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nanscale.errors import InputError, listed
from nanscale.io.readers.columns.values import is_list, is_numeric, is_words, spelled
from nanscale.io.readers.contract import Batch, Part, StoredTable, rows_in_batch, rows_within_bytes
from nanscale.io.readers.pandas_metadata import PandasNotes, WithPeriods
from nanscale.io.readers.spool import Spool
from nanscale.io.request import Request

_PIECE_BYTES = 2**22
_UNNAMED_INDEX = "__index_level_"


@dataclass(frozen=True)
class ArrowPart(Part):
    """`load(names)` gives a table or record batch with those of the columns that it has."""

    load: Callable[[Sequence[str]], Any]
    n_rows: int

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        table = self.load(names)
        own = set(table.schema.names)
        columns = [table[name] if name in own else pa.nulls(self.n_rows) for name in names]
        step = min(rows_in_batch(len(names)), rows_within_bytes(columns))
        for start in range(0, self.n_rows, step):
            yield [plain_array(column.slice(start, step)) for column in columns]


@dataclass(frozen=True)
class Conformed(Part):
    """A part whose columns go by other names, or have other types, in the whole table."""

    part: Part
    stored_as: Mapping[str, str]
    types: Mapping[str, pa.DataType]
    n_rows: int

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        for batch in self.part.batches([self.stored_as.get(name, name) for name in names]):
            yield [
                _as_type(array, self.types[name]) if name in self.types else array
                for name, array in zip(names, batch, strict=True)
            ]

    def joined(self, later: Part) -> Part | None:
        if not isinstance(later, Conformed) or later.types != self.types:
            return None
        both = self.part.joined(later.part) if later.stored_as == self.stored_as else None
        return both and replace(self, part=both, n_rows=both.n_rows)


def plain_type(kind: pa.DataType) -> pa.DataType:
    """Return the type of the values, without any dictionary, run-end or extension wrapper."""
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    return pa.string() if is_words(kind) else kind


def plain_array(array: Any) -> Any:
    """Return the array in a layout that all of Arrow's functions take. A dictionary stays one."""
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    if isinstance(array.type, pa.BaseExtensionType):
        return plain_array(array.storage)
    if pa.types.is_run_end_encoded(array.type):
        return plain_array(pc.run_end_decode(array))
    if pa.types.is_dictionary(array.type):
        words = plain_array(array.dictionary)
        return pa.DictionaryArray.from_arrays(
            array.indices, words, ordered=array.type.ordered, safe=False
        )
    return array.cast(pa.large_string()) if array.type == pa.string_view() else array


def table_of_parts(
    parts: Sequence[tuple[pa.Schema, Part]], request: Request, **fields: Any
) -> StoredTable:
    """Columns are matched by name. What pandas noted of its index and categories is kept."""
    parts = _with_periods(parts, request) if request.has_kinds else parts
    schemas = list({id(schema): schema for schema, _ in parts}.values())
    notes = PandasNotes.of(schemas[0]) if schemas else PandasNotes()
    found: dict[str, dict[pa.DataType, None]] = {}
    ordered = dict(notes.categories) if request.has_kinds else {}
    for schema in schemas:
        if len(set(schema.names)) < len(schema.names):
            twice = {name for name in schema.names if schema.names.count(name) > 1}
            raise InputError(f"The columns {listed(sorted(twice))} occur twice. Rename them.")
        for column in schema:
            found.setdefault(column.name, {})[plain_type(column.type)] = None
            if pa.types.is_dictionary(column.type):
                ordered[column.name] = column.type.ordered
    types = {name: _common_type(name, list(kinds)) for name, kinds in found.items()}
    for name, kinds in found.items():
        if len(kinds) > 1 and _loses_digits(parts, name, types[name]):
            types[name] = pa.string()

    unnamed = [name for name in types if name.startswith(_UNNAMED_INDEX)]
    titles = ["index"] if len(unnamed) == 1 else [f"level_{at}" for at in range(len(unnamed))]
    pairs = zip(titles, unnamed, strict=True) if request.has_kinds else ()
    stored_as = {old if new in types else new: old for new, old in pairs}
    columns = {new: types[old] for new, old in stored_as.items()}
    columns |= {name: kind for name, kind in types.items() if name not in unnamed}

    # Numbers of any type give the same floats, but not the same words.
    mixed = {n: t for n, t in types.items() if len(found[n]) > 1 and not is_numeric(t)}
    conformed = [
        Conformed(part, stored_as, mixed, part.n_rows) if stored_as or mixed else part
        for _, part in parts
        if part.n_rows
    ]
    categories = {
        name: _order(conformed, name) if is_ordered and request.mixed else ()
        for name, is_ordered in ordered.items()
        if name in columns
    }
    converted = list(notes.periods) if request.has_kinds else []
    index = [*stored_as, *notes.index]
    fields = {"index": index, "categories": categories, "converted": converted} | fields
    return StoredTable(pa.schema(columns), conformed, **fields)


def spooled(tables: Iterable[Any], spool: Spool) -> list[tuple[pa.Schema, Part]]:
    """Parts that can be read again, of tables or record batches that come only once."""
    parts: list[tuple[pa.Schema, Part]] = []
    for table in _in_pieces(tables):
        batch = pa.record_batch(list(map(plain_array, table.columns)), table.schema.names)
        is_same = parts and parts[-1][0].equals(table.schema)
        schema = parts[-1][0] if is_same else table.schema
        parts.append((schema, ArrowPart(spool.append(batch).read, len(table))))
    return parts


def table_of_stream(tables: Iterable[Any], request: Request, **fields: Any) -> StoredTable:
    """`table_of_parts`, for those."""
    spool = Spool(request.new_scratch)
    parts = spooled(tables, spool)
    return table_of_parts(parts, request, **spool.close(), **fields)


def at_hand(table: pa.Table) -> Part:
    """The part of a table that is in memory."""
    return ArrowPart(partial(_itself, table), len(table))


def _itself(table: pa.Table, names: Sequence[str]) -> pa.Table:
    return table


def _in_pieces(tables: Iterable[Any]) -> Iterator[pa.Table]:
    """Short tables are joined, and long ones cut."""
    waiting: list[pa.Table] = []
    n_bytes = 0
    for table in map(pa.table, tables):
        if waiting and (n_bytes > _PIECE_BYTES or not table.schema.equals(waiting[0].schema)):
            yield from _cut(pa.concat_tables(waiting), n_bytes)
            waiting, n_bytes = [], 0
        waiting.append(table)
        n_bytes += table.get_total_buffer_size()
    if waiting:
        yield from _cut(pa.concat_tables(waiting), n_bytes)


def _cut(table: pa.Table, n_bytes: int) -> Iterator[pa.Table]:
    step = max(-(-len(table) // max(n_bytes // _PIECE_BYTES, 1)), 1)
    return (table.slice(start, step) for start in range(0, max(len(table), 1), step))


def _common_type(name: str, kinds: Sequence[pa.DataType]) -> pa.DataType:
    """Return one type for a column whose parts differ. It is text if nothing else fits."""
    if len(kinds) == 1:
        return kinds[0]
    if len({kind.unit for kind in kinds if pa.types.is_timestamp(kind)}) > 1:
        # Nanoseconds reach only from 1677 to 2262.
        kinds = [pa.timestamp("us", k.tz) if pa.types.is_timestamp(k) else k for k in kinds]
    try:
        schemas = [pa.schema({name: kind}) for kind in kinds]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException as error:
        if any(map(pa.types.is_nested, kinds)):
            raise InputError(
                f"The parts of the input disagree on the column {name!r}: {error}. "
                "Give it one type."
            ) from error
    return pa.float64() if all(map(is_numeric, kinds)) else pa.string()


def _loses_digits(parts: Sequence[tuple[pa.Schema, Part]], name: str, common: pa.DataType) -> bool:
    """Whether the first rows of some integer type have values that `common` cannot hold.

    Long ids are long from the first row on. For any other, `Part.as_written` raises.
    """
    unseen = {pa.int64(), pa.uint64()} - {common} if is_numeric(common) else set()
    for schema, part in parts:
        if unseen and part.n_rows and (at := schema.get_field_index(name)) >= 0:
            if (kind := schema.field(at).type) not in unseen:
                continue
            unseen.remove(kind)
            try:
                next(part.batches([name]))[0].cast(common)
            except pa.ArrowInvalid:
                return True
    return False


def _with_periods(
    parts: Sequence[tuple[pa.Schema, Part]], request: Request
) -> list[tuple[pa.Schema, Part]]:
    """Make text of pandas' periods, unless an earlier fit has taken them for numbers."""
    numbers = {column.name for column in request.known if column.kind == "number"}
    found: dict[int, tuple[pa.Schema, dict[str, str]]] = {}
    changed = []
    for stored, part in parts:
        if id(stored) not in found:
            schema, periods = stored, {}
            for name, frequency in PandasNotes.of(stored).periods.items():
                at = -1 if name in numbers else stored.get_field_index(name)
                if at >= 0 and plain_type(stored.field(at).type) == pa.int64():
                    schema, periods[name] = schema.set(at, pa.field(name, pa.string())), frequency
            found[id(stored)] = schema, periods
        schema, periods = found[id(stored)]
        changed.append((schema, WithPeriods(part, periods, part.n_rows) if periods else part))
    return changed


def _as_type(array: Any, kind: pa.DataType) -> Any:
    if plain_type(array.type) == kind or (is_list(kind) and is_list(array.type)):
        return array
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    return spelled(array) if kind == pa.string() else array.cast(kind, safe=False)


def _order(parts: Sequence[Part], name: str) -> list[Any]:
    """Return the levels of an ordered category, in the order of its dictionary.

    Parquet keeps no dictionary of numbers, so those are in their own order.
    """
    numbers: set[Any] = set()
    for part in parts:
        for (array,) in part.batches([name]):
            if pa.types.is_dictionary(array.type) and len(array.dictionary):
                return array.dictionary.to_pylist()
            if not is_numeric(array.type):
                break
            numbers.update(array.drop_null().unique().to_pylist())
    return sorted(numbers)
