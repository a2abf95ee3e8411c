"""Fill the gaps of tables: DataFrames, Arrow and Polars tables, records, and files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nanscale.analysis.imputing.cells import filled_column
from nanscale.analysis.imputing.filler import GapFiller
from nanscale.analysis.opening import open_for_model
from nanscale.analysis.records import Record, frame_of
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.errors import listed
from nanscale.io.column_kinds import POOL, Column
from nanscale.io.readers.formats.pandas_frame import has_names, text_name
from nanscale.io.table import Table
from nanscale.io.writers.outputs import for_each_row
from nanscale.models.columns import ColumnUse
from nanscale.models.model import LATEST_FORMAT, Model


def reading_model(filler: GapFiller) -> Model:
    """Return a model to open rows with, whose features are all of the filler's columns.

    Each category gets a pool, so that an unseen value is not mistaken for a gap. Rows are read as
    for `analyze`, whatever made the model, since that keeps a table's other columns.
    """
    columns = [
        replace(each, levels=(*each.levels, POOL), has_pool=True)
        if each.levels and not each.has_pool
        else each
        for each in filler.columns
    ]
    uses = tuple(ColumnUse(column, True, "", "") for column in columns)
    features = tuple(column.name for column in columns)
    widened = replace(filler.model.columns, features=features, uses=uses)
    return replace(filler.model, columns=widened, format_version=LATEST_FORMAT)


def fill_frame(frame: pd.DataFrame, filler: GapFiller, run: Run) -> pd.DataFrame:
    """Return a copy of `frame` with its gaps filled, in one pass on the current engine."""
    if not len(frame):
        return frame.copy()
    named = _with_model_names(frame, filler.model)
    filler = filler.within(named.columns)
    rows = open_for_model(named, reading_model(filler), {}, run)
    filled = _written_into(named, filler.columns, _read_and_fill(rows, filler, run))
    _notify_of_unfilled(named, filler, run)
    return filled.set_axis(frame.columns, axis=1)


def fill_records(records: Sequence[Record], filler: GapFiller, run: Run) -> list[dict[Any, Any]]:
    """Return copies of the records, in which None and the absent features have values."""
    frame = frame_of(records, filler.model)
    if not len(frame):
        return []
    filler = filler.within(frame.columns)
    rows = open_for_model(frame, reading_model(filler), {}, run)
    both, filled = _read_and_fill(rows, filler, run), [dict(record) for record in records]
    keys = {str(key): key for record in records for key in record}
    for at, column in enumerate(filler.columns):
        read, fills = both[:, :, at].T
        key = keys.get(column.name, column.name)
        cells = pd.Series([record.get(key) for record in records], dtype=object)
        values = filled_column(cells, column, read, fills)
        for row in np.flatnonzero(~np.isnan(fills)):
            filled[row][key] = values[row]
    return filled


def fill_arrow(table: pa.Table, filler: GapFiller, run: Run) -> pa.Table:
    """Return the Arrow table with its gaps filled. Other columns are not copied."""
    frame = table.to_pandas(ignore_metadata=True, types_mapper=_pandas_type)
    filled = fill_frame(frame, filler, run)
    for at, field in enumerate(table.schema):
        if not filled.iloc[:, at].equals(frame.iloc[:, at]):
            values = pa.array(filled.iloc[:, at])
            values = values if pa.types.is_null(field.type) else values.cast(field.type)
            table = table.set_column(at, field.with_type(values.type), values)
    return table


def fill_dask_frame(frame: Any, filler: GapFiller, run: Run) -> Any:
    """Return a Dask DataFrame that fills each partition when it is computed."""
    _notify_of_unfilled(_with_model_names(frame._meta, filler.model), filler, run)
    return frame.map_partitions(partial(_fill_partition, filler), meta=frame._meta)


def fill_stored(rows: Table, filler: GapFiller, run: Run) -> Any:
    """Return all columns of a table that was opened for `reading_model(filler)`, filled.

    It is a DataFrame if the rows are in memory, and else a Dask DataFrame.
    """
    assert rows.text is not None
    both = _read_and_fill(rows, filler, run)
    assemble = partial(_assemble, filler.columns, rows.input_names)
    if not rows.source.is_lazy:
        frame = assemble(rows.text, both, 0)
        _notify_of_unfilled(frame, filler, run)
        return frame
    import dask
    import dask.dataframe

    runs = [(n_rows, read) for n_rows, read in rows.text.runs if n_rows]
    starts = [0, *accumulate(n_rows for n_rows, _ in runs)]
    parts = [
        dask.delayed(partial(assemble, read), pure=False)(both[start : start + n_rows], start)
        for start, (n_rows, read) in zip(starts, runs, strict=False)
    ]
    no_rows = partial(iter, [next(runs[0][1]()).iloc[:0]])
    meta = assemble(no_rows, np.empty((0, *both.shape[1:])), 0)
    _notify_of_unfilled(meta, filler, run)
    divisions = (*starts[:-1], starts[-1] - 1)
    with dask.config.set({"dataframe.convert-string": False}):
        return dask.dataframe.from_delayed(parts, meta, divisions, verify_meta=False)


def _read_and_fill(rows: Table, filler: GapFiller, run: Run) -> Any:
    """Return the values as they were read, and their fills: shape (n_rows, 2, n_columns)."""
    shape = {"part": 2, "feature": len(filler.columns)}
    return for_each_row(
        rows, partial(_with_fills, filler), np.float64, shape, name="imputing", run=run
    )


def _with_fills(filler: GapFiller, block: Block) -> np.ndarray:
    return np.stack([block.values, filler(block.values)], axis=1)


def _written_into(frame: pd.DataFrame, columns: Sequence[Column], both: np.ndarray) -> pd.DataFrame:
    filled = frame.copy()
    for at, column in enumerate(columns):
        read, fills = both[:, :, at].T
        if column.name in frame and not np.isnan(fills).all():
            values = filled_column(frame[column.name], column, read, fills)
            filled[column.name] = pd.Series(values, frame.index, dtype=values.dtype)
    return filled


def _assemble(
    columns: Sequence[Column],
    order: Sequence[str],
    read_carried: Callable[[], Iterator[pd.DataFrame]],
    both: np.ndarray,
    start: int,
) -> pd.DataFrame:
    """Join the carried columns, which include the categories, with the numbers, and fill them."""
    index = pd.RangeIndex(start, start + len(both))
    carried = pd.concat(list(read_carried()), ignore_index=True)
    cells: dict[Any, Any] = {name: carried[name].array for name in carried}
    is_by_position = {column.name for column in columns}.isdisjoint(order)
    for at, column in enumerate(columns):
        if not column.levels:
            cells[column.name] = both[:, 0, at]
    if is_by_position:  # A file without a header has the model's columns, in order.
        for name, column in zip(order, columns, strict=True):
            cells.setdefault(column.name, cells.get(name))
        order = [column.name for column in columns]
    frame = pd.DataFrame({name: cells[name] for name in order if name in cells}, index)
    return _written_into(frame, columns, both)


def _fill_partition(filler: GapFiller, frame: pd.DataFrame) -> pd.DataFrame:
    """Fill it in this thread, which is a worker's already."""
    if not len(frame):
        return frame
    named = _with_model_names(frame, filler.model)
    filler = filler.within(named.columns)
    source = open_for_model(named, reading_model(filler), {}, Run(on_notice=None)).source
    blocks = (source.reader(at)() for at in range(source.layout.n_blocks))
    both = np.concatenate([_with_fills(filler, block) for block in blocks])
    return _written_into(named, filler.columns, both).set_axis(frame.columns, axis=1)


def _with_model_names(frame: pd.DataFrame, model: Model) -> pd.DataFrame:
    """Name the columns by text. Those that have only positions take the model's names."""
    named, columns = frame.set_axis(list(map(text_name, frame.columns)), axis=1), model.columns
    if not has_names(frame) and not named.columns.isin(columns.features).any():
        for names in (columns.all_names, columns.features):
            if len(names) == frame.shape[1]:
                return frame.set_axis(list(names), axis=1)
    return named


def _notify_of_unfilled(frame: pd.DataFrame, filler: GapFiller, run: Run) -> None:
    """Name the columns that keep their gaps. Without any rows to tell, name those that might."""
    filled = {column.name for column in filler.columns}
    kinds: Mapping[str, Column] = {use.column.name: use.column for use in filler.model.columns.uses}
    others = [
        name
        for name in frame
        if name not in filled
        and (frame[name].hasnans if len(frame) else name in kinds and kinds[name].can_be_feature)
    ]
    if others:
        run.notify(
            f"Any gaps in {listed(others, 30)} are left, because the model does not describe "
            "them. To fill a number or a category, analyze with it in `features` (--features)."
        )


def _pandas_type(kind: pa.DataType) -> pd.ArrowDtype | None:
    """Keep each Arrow type. Dictionaries become categoricals, and views plain text."""
    if pa.types.is_dictionary(kind) or pa.types.is_null(kind):
        return None
    return pd.ArrowDtype(pa.large_string() if kind == pa.string_view() else kind)
