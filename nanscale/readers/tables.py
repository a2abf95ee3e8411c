"""From a stored table of any format to rows in blocks."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from nanscale.errors import InputError, listed
from nanscale.readers.columns.choice import ChosenColumns, choose_columns
from nanscale.readers.columns.values import floats_of
from nanscale.readers.contract import Batch, Part, StoredTable
from nanscale.readers.sentinels import SAMPLE_CELLS, sample_step, sentinel_notices
from nanscale.readers.spool import keep_rows
from nanscale.sources.arrays import ArraySource, ColumnRoles, Weighted
from nanscale.sources.block import Source
from nanscale.sources.field import Field, as_array
from nanscale.sources.kinds import Column
from nanscale.sources.layout import Region
from nanscale.sources.parsing import GapMarkers
from nanscale.sources.request import Request
from nanscale.sources.table import Table

if TYPE_CHECKING:
    import pandas as pd

_MOST_SAMPLE_ROWS = 2**16


def table_from_columns(stored: StoredTable, request: Request) -> Table:
    """Choose the features, and apply the gap markers, the mask and a column of weights."""
    request.refuse_feature_dims()
    chosen = choose_columns(stored, request)
    present = [name for name in chosen.stored_names if name is not None]
    is_single = all(stored.schema.field(n).type in (pa.float32(), pa.float16()) for n in present)
    dtype = np.dtype(np.float32 if is_single else np.float64)
    rows = _Rows.of(stored, chosen.stored_names, chosen.columns, dtype, request.markers)
    field, fingerprint, sample = _keep(rows, stored, request)
    if request.mask is not None:
        field = field.masked(_mask_of_features(request.mask, stored, chosen))
    source: Source = ArraySource([field], 1, ColumnRoles(chosen.names), fingerprint)

    numbers = [column.name for column in chosen.columns if not column.levels]
    notices: list[str] = []
    if name := request.weight_name:
        weights = _Rows.of(stored, [name], [Column(name)], np.dtype(np.float64), request.markers)
        source = Weighted(source, _keep(weights, stored, request)[0].first_column())
    if stored.notices_for:
        in_use = [
            chosen.stored_as.get(name, name) for name in (*numbers, request.weight_name or "")
        ]
        notices += stored.notices_for([name for name in in_use if name])
    if request.guess and request.mask is None:
        notices += sentinel_notices(sample[:, [not c.levels for c in chosen.columns]], numbers)
    table = described(source, stored, chosen)
    return replace(table, notices=(*table.notices, *notices))


def described(source: Source, stored: StoredTable, chosen: ChosenColumns) -> Table:
    """The table whose `source` holds the `chosen` columns."""
    carried = pa.schema([stored.schema.field(name) for name in chosen.carried])
    return Table(
        source,
        chosen.names,
        stored.is_named or bool(chosen.stored_as),
        text=partial(_as_written, stored.parts, carried),
        notices=tuple(chosen.notices),
        columns=tuple(chosen.columns),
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


@dataclass(frozen=True)
class _Rows:
    """Some columns of the parts, as an array of floats that takes slices."""

    parts: Sequence[Part]
    edges: Sequence[int]
    names: Sequence[str | None]  # None for a column of gaps.
    columns: Sequence[Column]
    dtype: np.dtype
    markers: GapMarkers
    ndim = 2

    @classmethod
    def of(
        cls,
        stored: StoredTable,
        names: Sequence[str | None],
        columns: Sequence[Column],
        dtype: np.dtype,
        markers: GapMarkers,
    ) -> "_Rows":
        parts = [part for part in stored.parts if part.n_rows]
        edges = [0, *accumulate(part.n_rows for part in parts)]
        return cls(parts, edges, names, columns, dtype, markers)

    @property
    def shape(self) -> tuple[int, int]:
        return self.edges[-1], len(self.names)

    def __getitem__(self, region: Region) -> np.ndarray:
        rows = range(self.shape[0])[region[0]]
        narrow = replace(self, names=self.names[region[1]], columns=self.columns[region[1]])
        values = np.empty((len(rows), len(narrow.names)), self.dtype)
        values[:, [name is None for name in narrow.names]] = np.nan
        for start, batch in narrow._batches(rows):
            narrow._fill(values[start - rows.start :][: len(batch[0])], batch)
        return values

    def __iter__(self) -> Iterator[np.ndarray]:
        for _, batch in self._batches(range(self.shape[0])):
            values = np.full((len(batch[0]), len(self.names)), np.nan, self.dtype)
            self._fill(values, batch)
            yield values

    def _batches(self, rows: range) -> Iterator[tuple[int, Batch]]:
        """With the position of each one's first row."""
        names = [name for name in self.names if name is not None]
        for index in range(bisect_right(self.edges, rows.start) - 1, len(self.parts)):
            if (start := self.edges[index]) >= rows.stop or not names:
                return
            for batch in self.parts[index].batches(names):
                stop = start + len(batch[0])
                first, last = max(start, rows.start), min(stop, rows.stop)
                if (first, last) == (start, stop):
                    yield first, batch
                elif first < last:
                    yield first, [array.slice(first - start, last - first) for array in batch]
                if rows.stop <= (start := stop) < self.edges[index + 1]:
                    return

    def _fill(self, values: np.ndarray, batch: Batch) -> None:
        present = (at for at, name in enumerate(self.names) if name is not None)
        for at, array in zip(present, batch, strict=True):
            values[:, at] = floats_of(array, self.columns[at], self.markers)


def _keep(
    rows: _Rows, stored: StoredTable, request: Request
) -> tuple[Field, Callable[[], str], np.ndarray]:
    """The rows where passes will find them, their fingerprint, and a sample of them."""
    step = sample_step(*rows.shape)
    if stored.access == "memory":
        values = rows[:, :]
        return Field.of(values), stored.fingerprint, values[::step]
    if stored.access == "once":
        sample = [np.empty((0, rows.shape[1]))]

        def sampled() -> Iterator[np.ndarray]:
            for values in rows:
                sample.append(values[::step].copy())
                yield values

        return *keep_rows(sampled(), rows.shape, request.new_scratch), np.concatenate(sample)
    n_rows = min(_MOST_SAMPLE_ROWS, max(SAMPLE_CELLS // rows.shape[1], 100), *rows.edges[1:2])
    chunks = tuple(np.diff(rows.edges).tolist()), 1
    return Field(rows, (0, 1), rows.shape, chunks), stored.fingerprint, rows[:n_rows, :]


def _mask_of_features(mask: object, stored: StoredTable, chosen: ChosenColumns) -> object:
    """A mask may have a column for each of the input's, or for each feature."""
    names = [name for name in stored.schema.names if name not in stored.index]
    if isinstance(mask, str) or np.shape(as_array(mask)) != (stored.n_rows, len(names)):
        return mask
    index = {name: at for at, name in enumerate(names)}
    return np.asarray(mask)[:, [index.get(name or "", 0) for name in chosen.stored_names]]


def _as_written(parts: Sequence[Part], schema: pa.Schema) -> Iterator["pd.DataFrame"]:
    for part in parts:
        yield from part.as_written(schema)
