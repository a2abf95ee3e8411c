"""The labels table: each row's label, beside the columns that join it to the input."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nanscale.engines.selection import engine_for
from nanscale.io.table import CarriedColumns
from nanscale.io.writers.zarr_arrays import StoredArray
from nanscale.results.contents import Analysis
from nanscale.results.files.table_files import (
    Opener,
    csv_batches,
    csv_file,
    parquet_batches,
    parquet_file,
    released_csv_file,
)
from nanscale.results.model_id import MODEL_ID
from nanscale.results.path import ResultPath, retried

MAX_CSV_ROWS = 1_000_000
MIN_ROWS_OF_A_PART = 2**19
_ROWS_READ_AT_ONCE = 2**18  # Of the stored arrays, whose chunks are longer than a batch.
_MAX_NAMING_COLUMNS = 2
_SHORT_ROWS, _SHORT_BYTES = 2**12, 2**20  # A write takes some milliseconds, however few its rows.


def write_labels_table(
    draft: ResultPath, analysis: Analysis, arrays: Mapping[str, StoredArray], shown: Sequence[int]
) -> dict[int, str]:
    """Write labels.parquet, and labels.csv if a spreadsheet can hold it.

    Return the ids of the rows at the positions `shown`. The table of `cluster` is never written in
    parts. Without --ids it stays as it was released: one of the two files, with `cluster` as its
    only new column.
    """
    rows, given_ids = analysis.rows, analysis.model.options.get("ids") or ()
    assert rows.text is not None
    ids = [*given_ids, *(column.name for column in rows.left_out if column.kind == "id")]
    ids = ids or [column.name for column in rows.left_out if column.reason == "mostly_distinct"][:1]
    is_of_cluster, is_long = list(arrays) == ["labels"], rows.source.n_rows > MAX_CSV_ROWS
    csv, parquet = draft / "labels.csv", draft / "labels.parquet"
    as_parquet = partial(parquet_file, metadata={MODEL_ID: analysis.summary[MODEL_ID]})
    files: list[tuple[Opener, ResultPath]] = [(as_parquet, parquet)]
    if not is_long:
        is_as_released = is_of_cluster and not given_ids
        files = [(released_csv_file, csv)] if is_as_released else [(csv_file, csv), *files]
    names = analysis.model.tree.names
    whole = _RowRange(0, rows.text, arrays, names, not is_of_cluster, ids, shown, files)
    if is_of_cluster or not is_long:
        return whole.write()
    parquet.make_folder()
    tasks = [part.write for part in whole.parts(as_parquet, parquet)]
    with engine_for(rows.text.workers_can_read) as engine:
        found = engine.map(tasks) if rows.text.workers_can_read else (task() for task in tasks)
        return {row: name for names in found for row, name in names.items()}


def read_labels_table(folder: ResultPath, files: Sequence[str]) -> Iterator[pa.RecordBatch]:
    """Yield the labels table of a result that has these files, or nothing if it has none.

    It always has the column `row`, which the stored table of `cluster` may lack.
    """
    if "labels.parquet" in files:
        paths, read = sorted((folder / "labels.parquet").paths()), parquet_batches
    else:
        paths, read = [(folder / "labels.csv").path] * ("labels.csv" in files), csv_batches
    start = 0
    for path in paths:
        with folder.filesystem.open(path, "rb") as stream:
            for batch in read(stream):
                if batch.schema.names[-1] == "cluster":
                    positions = pa.array(np.arange(start, start := start + len(batch)))
                    batch = batch.add_column(batch.num_columns - 1, "row", positions)
                yield batch


@dataclass(frozen=True)
class _RowRange:
    """Consecutive rows of the labels table, and the files that they go to."""

    start: int
    carried: CarriedColumns
    arrays: Mapping[str, StoredArray]  # Each of shape (n_rows,) for the whole input.
    cluster_names: Sequence[str]  # Empty if the clusters have none.
    has_positions: bool
    ids: Sequence[str]
    shown: Sequence[int]
    files: Sequence[tuple[Opener, ResultPath]]

    def parts(self, opener: Opener, folder: ResultPath) -> Iterator["_RowRange"]:
        """Split the rows into Parquet parts, by the input alone. Their names sort in row order."""
        groups: list[list[Any]] = []
        lengths: list[int] = []
        for run in (run for run in self.carried.runs if run[0]):
            if not groups or lengths[-1] >= MIN_ROWS_OF_A_PART:
                groups.append([])
                lengths.append(0)
            groups[-1].append(run)
            lengths[-1] += run[0]
        start = self.start
        for number, (runs, length) in enumerate(zip(groups, lengths, strict=True)):
            file = (opener, folder / f"part-{number:06}.parquet")
            yield replace(self, start=start, carried=replace(self.carried, runs=runs), files=[file])
            start += length

    @retried
    def write(self) -> dict[int, str]:
        """Write the files, and return the ids of the `shown` rows that lie in this range."""
        names: dict[int, str] = {}
        with contextlib.ExitStack() as stack:
            writers = [
                stack.enter_context(opener(stack.enter_context(path.stream_to_write())))
                for opener, path in self.files
            ]
            for span, batch, new in self._batches():
                names |= self._names_in(span, batch)
                joined = _joined(batch, new)
                for write in writers:
                    write(joined)
        return names

    def _batches(self) -> Iterator[tuple[range, pd.DataFrame, dict[str, Any]]]:
        """Yield each batch's row positions, its columns from the input, and its new columns."""
        end = self.start + sum(length for length, _ in self.carried.runs)
        span, held = range(self.start, self.start), range(0)
        values: dict[str, np.ndarray] = {}
        for batch in _with_short_ones_joined(self.carried()):
            span = range(span.stop, span.stop + len(batch))
            if span.stop > held.stop or not values:
                held = range(span.start, min(span.stop + _ROWS_READ_AT_ONCE, end))
                values = {
                    "cluster" if name == "labels" else name: array.read_rows(held.start, held.stop)
                    for name, array in self.arrays.items()
                }
            new: dict[str, Any] = (
                {"row": np.arange(span.start, span.stop)} if self.has_positions else {}
            )
            own = slice(span.start - held.start, span.stop - held.start)
            new["cluster"] = labels = values["cluster"][own]
            if self.cluster_names:
                new["name"] = pd.array([*self.cluster_names, None], "string")[labels]
            yield span, batch, new | {name: column[own] for name, column in values.items()}

    def _names_in(self, span: range, batch: pd.DataFrame) -> dict[int, str]:
        naming = [name for name in dict.fromkeys(self.ids) if name in batch][:_MAX_NAMING_COLUMNS]
        cells = {
            row: [batch[name].iloc[row - span.start] for name in naming]
            for row in self.shown
            if row in span
        }
        return {
            row: ", ".join(_shown(cell) for cell in own if pd.isna(cell) is not True)
            for row, own in cells.items()
        }


def _with_short_ones_joined(batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Join runs of short batches, such as those of many small files."""
    waiting: list[pd.DataFrame] = []
    n_rows = n_bytes = 0
    for batch in batches:
        waiting.append(batch)
        if (n_rows := n_rows + len(batch)) < _SHORT_ROWS:
            n_bytes += sum(column.nbytes for _, column in batch.items())
        if n_rows >= _SHORT_ROWS or n_bytes >= _SHORT_BYTES:
            yield pd.concat(waiting, ignore_index=True) if waiting[1:] else batch
            waiting, n_rows, n_bytes = [], 0, 0
    if waiting:
        yield pd.concat(waiting, ignore_index=True) if waiting[1:] else waiting[0]


def _shown(cell: Any) -> str:
    return cell.hex() if isinstance(cell, bytes) else str(cell)


def _joined(batch: pd.DataFrame, new: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Add the new columns to a batch. An input column of the same name gets the prefix input_."""
    for name in [name for name in new if name in batch]:
        other_name = f"input_{name}"
        while other_name in batch:
            other_name = f"input_{other_name}"
        batch = batch.rename(columns={name: other_name})
    return batch.assign(**new)
