"""From a stored table of any format to rows in blocks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from nanscale.engines.blocks import Source
from nanscale.errors import InputError, listed
from nanscale.io.array_source import ArraySource, ColumnRoles, Weighted
from nanscale.io.field import Field, as_array
from nanscale.io.readers import spool
from nanscale.io.readers.columns.choice import ChosenColumns, choose_columns
from nanscale.io.readers.columns.stored_forms import stored_forms
from nanscale.io.readers.columns.vectors import unfold_vectors
from nanscale.io.readers.columns.written import check_written
from nanscale.io.readers.contract import StoredTable, in_runs
from nanscale.io.readers.entities.keys import repeated_id_notices
from nanscale.io.readers.entities.table import group_rows
from nanscale.io.readers.sentinels import SAMPLE_CELLS, sample_step, sentinel_notices
from nanscale.io.readers.table_rows import TableRows, TableSource
from nanscale.io.request import Request
from nanscale.io.table import CarriedColumns, Table

_MOST_SAMPLE_ROWS = 2**16
_SAMPLED_PLACES = 8  # In a spool. Of other stored rows, only the first are cheap to read.


def table_from_columns(stored: StoredTable, request: Request) -> Table:
    """Group the rows if asked to, choose the features, and apply gap markers, mask and weights."""
    request.refuse_feature_dims()
    grouping = request.needed_grouping
    if not (request.by or grouping) or (grouping and grouping.is_done(stored.schema.names)):
        table = _table_of(stored, request)
        return replace(table, notices=(*table.notices, *repeated_id_notices(stored, request)))
    entities, request = group_rows(*unfold_vectors(stored, request))
    table = _table_of(
        entities, request, carries_all=True
    )  # Its user has these columns nowhere else.
    notices = (*entities.notices, *table.notices)
    return replace(table, notices=notices, details=entities.details, grouping=request.grouping)


def _table_of(stored: StoredTable, request: Request, carries_all: bool = False) -> Table:
    stored, request = unfold_vectors(stored, request.with_patterns_matched(stored.schema.names))
    request = request.with_patterns_matched(stored.schema.names)  # The elements of lists.
    chosen = choose_columns(stored, request)
    if carries_all:
        chosen = replace(chosen, carried=stored.schema.names)
    present = [name for name in chosen.stored_names if name is not None]
    is_single = all(stored.schema.field(n).type in (pa.float32(), pa.float16()) for n in present)
    dtype = np.dtype(np.float32 if is_single else np.float64)
    weight = request.weight_name
    rows = TableRows.of(
        stored.parts, chosen.stored_names, chosen.columns, weight, dtype, request.markers
    )
    mask = None
    if request.mask is not None:
        blank = Field.of(np.broadcast_to(np.nan, rows.shape))
        mask = blank.masked(_mask_of_features(request.mask, stored, chosen)).mask

    numbers = [column.name for column in chosen.columns if not column.levels]
    in_use = [own for name in (*numbers, weight or "") if (own := chosen.stored_as.get(name, name))]
    notices = [*(stored.notices_for(in_use) if stored.notices_for else ())]
    notices += check_written(stored, in_use, request)

    source: Source
    is_small = stored.access == "spool" and 8 * math.prod(rows.shape) <= spool.IN_MEMORY_BYTES
    if stored.access == "memory" or is_small:
        values, weights = rows.read(range(rows.shape[0]))
        field = replace(Field.of(values), mask=mask)
        source = ArraySource([field], 1, ColumnRoles(chosen.names))
        source = source if weight is None else Weighted(source, Field.of(weights[:, 0]))
    else:
        most_bytes = request.most_block_bytes() if stored.access == "workers" else None
        source, values = TableSource(rows, mask, stored.fingerprint, most_bytes), None

    if request.guess and mask is None:
        sample = _sample(rows, stored) if values is None else values[:: sample_step(*rows.shape)]
        notices += sentinel_notices(sample[:, [not c.levels for c in chosen.columns]], numbers)
    table = described(source, stored, chosen)
    if mask is not None:  # In the user's table, a masked cell still has its value.
        stored = replace(stored, converted=stored.schema.names)
    reading = Request(markers=request.markers, on_workers=request.on_workers)
    find_forms = partial(stored_forms, replace(stored, notices_for=None), reading)
    table = replace(table, explained=request.explained_only, find_forms=find_forms)
    return replace(table, notices=(*table.notices, *notices))


def described(source: Source, stored: StoredTable, chosen: ChosenColumns) -> Table:
    """The table whose `source` holds the `chosen` columns."""
    carried = pa.schema([stored.schema.field(name) for name in chosen.carried])
    runs = [(part.n_rows, partial(part.as_written, carried)) for part in in_runs(stored.parts)]
    return Table(
        source,
        chosen.names,
        stored.is_named or bool(chosen.stored_as),
        text=CarriedColumns(runs, workers_can_read=source.is_lazy and stored.access != "memory"),
        notices=tuple(chosen.notices),
        columns=tuple(
            replace(column, question=stored.questions.get(column.name, column.question))
            for column in chosen.columns
        ),
        left_out=tuple(chosen.left_out),
        input_names=tuple(stored.schema.names),
    )


def lacking_columns(files: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """A notice if some files, given by title and columns, lack columns that others have."""
    everything = dict.fromkeys(name for _, names in files for name in names)
    lacking = [(title, set(names)) for title, names in files if len(names) < len(everything)]
    for title, names in lacking:
        if names and names.isdisjoint(files[0][1]):
            raise InputError(
                f"{files[0][0]} and {title} have no column in common. Give files of one table."
            )
    if not lacking:
        return []
    title, names = lacking[0]
    more = f" Files that lack some column: {len(lacking):,}." if len(lacking) > 1 else ""
    absent = listed(name for name in everything if name not in names)
    return [f"{title} lacks the columns {absent}, so its rows have gaps there.{more}"]


def _sample(rows: TableRows, stored: StoredTable) -> np.ndarray:
    n_rows = min(_MOST_SAMPLE_ROWS, max(SAMPLE_CELLS // rows.shape[1], 100), rows.shape[0])
    if stored.access != "spool":
        return rows.read(range(min([n_rows, *rows.edges[1:2]]))).values
    length = -(-n_rows // _SAMPLED_PLACES)
    starts = np.unique(np.linspace(0, rows.shape[0] - length, _SAMPLED_PLACES, dtype=int))
    return np.concatenate([rows.read(range(at, at + length)).values for at in starts.tolist()])


def _mask_of_features(mask: object, stored: StoredTable, chosen: ChosenColumns) -> object:
    """A mask may have a column for each of the input's, or for each feature."""
    names = [name for name in stored.schema.names if name not in stored.index]
    if isinstance(mask, str) or np.shape(as_array(mask)) != (stored.n_rows, len(names)):
        return mask
    index = {name: at for at, name in enumerate(names)}
    return np.asarray(mask)[:, [index.get(name or "", 0) for name in chosen.stored_names]]
