"""The chosen columns of a table's parts, as floats, and the source that reads them in blocks."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from nanscale.engines.blocks import Block, Reader, Source
from nanscale.engines.layout import Layout, merge_chunks, plan_blocks, regular_edges
from nanscale.engines.spill import Spill
from nanscale.io.array_source import checked_block
from nanscale.io.column_kinds import Column
from nanscale.io.field import Cut, Field
from nanscale.io.parsing import GapMarkers
from nanscale.io.readers.columns.values import floats_of, without_markers
from nanscale.io.readers.contract import Batch, Part, in_runs

_TILE_CELLS, _LEAST_TILE_ROWS = 2**15, 256  # Columns become rows within the processor's cache.


class Floats(NamedTuple):
    """Rows by features, and rows by one column of weights or by none."""

    values: np.ndarray
    weights: np.ndarray

    def block(self, rows: range, names: Sequence[str]) -> Block:
        weights = self.weights[:, 0] if self.weights.shape[1] else None
        return checked_block(self.values, weights, rows, names)


@dataclass(frozen=True)
class TableRows:
    """Reads runs of rows. The weights come from the same decoding as the features."""

    parts: Sequence[Part]
    edges: Sequence[int]  # Where each part begins, and the last ends.
    names: Sequence[str | None]  # As stored. None for a column of gaps.
    columns: Sequence[Column]
    weight: str | None
    dtype: np.dtype
    markers: GapMarkers

    @classmethod
    def of(cls, parts: Sequence[Part], *rest: Any) -> "TableRows":
        parts = [part for part in parts if part.n_rows]
        return cls(parts, [0, *accumulate(part.n_rows for part in parts)], *rest)

    @property
    def shape(self) -> tuple[int, int]:
        return self.edges[-1], len(self.names)

    def around(self, rows: range) -> "TableRows":
        """Return a copy with only the parts that hold some of these rows."""
        first, end = bisect_right(self.edges, rows.start) - 1, bisect_left(self.edges, rows.stop)
        parts = in_runs(self.parts[first:end], len(rows))
        edges = accumulate((part.n_rows for part in parts), initial=self.edges[first])
        return replace(self, parts=parts, edges=list(edges))

    def read(self, rows: range) -> Floats:
        """Each part is decoded from its beginning, and no further than is needed."""
        floats, near = self._empty(len(rows)), self.around(rows)
        for part, start in zip(near.parts, near.edges, strict=False):
            wanted = self._fill_numbers(floats, part, start - rows.start)
            names = [name for name, _ in wanted]
            for batch in part.batches(names) if names else ():
                self._fill(floats, [at for _, at in wanted], batch, start - rows.start)
                start += len(batch[0])
                if rows.stop <= start < near.edges[-1]:
                    break
        return floats

    def read_in_steps(self, edges: Sequence[int]) -> Iterator[Floats]:
        """The runs between these edges, which span the only part, from one decoding."""
        wanted, steps = self._wanted(), pairwise(edges)
        batches = self.parts[0].batches([name for name, _ in wanted])
        batch: Batch = [()]
        start = self.edges[0]
        for first, end in steps:
            floats = self._empty(end - first)
            while True:
                if len(batch[0]):
                    self._fill(floats, [at for _, at in wanted], batch, start - first)
                if start + len(batch[0]) >= end:
                    break
                start, batch = start + len(batch[0]), next(batches)
            yield floats

    def _wanted(self) -> list[tuple[str, int]]:
        """Each stored column and its position. The weights follow the features."""
        names = [*self.names, self.weight]
        return [(name, at) for at, name in enumerate(names) if name is not None]

    def _empty(self, n_rows: int) -> Floats:
        values = np.empty((n_rows, len(self.names)), self.dtype)
        values[:, [at for at, name in enumerate(self.names) if name is None]] = np.nan
        return Floats(values, np.empty((n_rows, int(self.weight is not None))))

    def _fill_numbers(self, floats: Floats, part: Part, offset: int) -> list[tuple[str, int]]:
        """Take what the part has as one matrix, and give the columns that are left."""
        wanted, n_features = self._wanted(), len(self.names)
        plain = {
            at: name
            for name, at in wanted
            if name in part.matrix_names and at < n_features and not self.columns[at].levels
        }
        if plain:
            first, end = max(-offset, 0), len(floats.values) - offset
            matrix = without_markers(part.matrix(list(plain.values()))[:, first:end], self.markers)
            into = floats.values[offset + first :][: matrix.shape[1]]
            into[:, slice(None) if len(plain) == n_features else list(plain)] = matrix.T
        return [(name, at) for name, at in wanted if at not in plain]

    def _fill(self, floats: Floats, positions: Sequence[int], batch: Batch, offset: int) -> None:
        """The batch begins at `offset` among the rows of `floats`, and may reach beyond them."""
        first, end = max(-offset, 0), min(len(floats.values) - offset, len(batch[0]))
        if first >= end:
            return
        rows, found = slice(offset + first, offset + end), []
        for at, array in zip(positions, batch, strict=True):
            array = array.slice(first, end - first)
            if at < len(self.columns):
                found.append(
                    (floats.values[rows, at], floats_of(array, self.columns[at], self.markers))
                )
            else:
                floats.weights[rows, 0] = floats_of(array, Column(str(self.weight)), self.markers)
        step = max(_TILE_CELLS // len(self.names), _LEAST_TILE_ROWS)
        for tile in (slice(start, start + step) for start in range(0, end - first, step)):
            for into, column in found:
                into[tile] = column[tile]


class TableSource(Source):
    """Workers read their own parts.

    With `most_block_bytes`, blocks are whole parts, and a larger part is decoded once into blocks
    in scratch space. Without it, the parts are cheap to read and blocks cut them anywhere.
    """

    def __init__(
        self,
        rows: TableRows,
        mask: Field | None,
        fingerprint: Callable[[], str],
        most_block_bytes: int | None,
    ) -> None:
        self._rows, self._mask, self.fingerprint = rows, mask, fingerprint
        self.n_features, self.dtype = len(rows.names), rows.dtype
        self.is_weighted = rows.weight is not None
        self.layout = plan_blocks(rows.shape[:1], self.n_features * self.dtype.itemsize)
        self._large: list[range] = []  # The blocks of each part that is too large to be one.
        self._spill: Spill | None = None
        if most_block_bytes and rows.parts:
            self._follow_parts(max(most_block_bytes // self.row_bytes, 1))

    def _follow_parts(self, most_rows: int) -> None:
        step, edges = self.layout.largest_block, [0]
        spans = groupby(pairwise(self._rows.edges), lambda span: span[1] - span[0] > most_rows)
        for is_large, neighbours in spans:
            if not is_large:
                start = edges[-1]
                ends = merge_chunks([0, *(end - start for _, end in neighbours)], step)
                edges += [start + end for end in ends[1:]]
                continue
            for start, end in neighbours:
                first = len(edges) - 1
                edges += [start + at for at in regular_edges(end - start, step)[1:]]
                self._large.append(range(first, len(edges) - 1))
        self.layout = Layout(self.layout.shape, 0, tuple(edges))

    def reader(self, index: int) -> Reader:
        rows = self.layout.rows(index)
        box = (slice(rows.start, rows.stop), slice(0, self.n_features))
        spill = self._spill if any(index in blocks for blocks in self._large) else None
        mask = self._mask.cut(box) if self._mask else None
        return partial(_read_block, self._rows.around(rows), rows, mask, spill)

    def restaging(self, spill: Callable[[], Spill]) -> list[tuple[Callable[[], None], int]]:
        if not self._large or self._spill is not None:
            return []
        self._spill = spill()
        tasks: list[tuple[Callable[[], None], int]] = []
        for blocks in self._large:
            edges = self.layout.edges[blocks.start : blocks.stop + 1]
            rows = self._rows.around(range(edges[0], edges[-1]))
            n_bytes = (edges[1] - edges[0]) * self.row_bytes
            tasks.append((partial(_stage, rows, edges, self._spill), n_bytes))
        return tasks

    def forget_restaging(self) -> None:
        self._spill = None


def _stage(rows: TableRows, edges: Sequence[int], spill: Spill) -> None:
    for start, floats in zip(edges, rows.read_in_steps(edges), strict=False):
        spill.write(start, [[floats.weights, floats.values]])


def _read_block(table: TableRows, rows: range, mask: Cut | None, spill: Spill | None) -> Block:
    floats = (spill and _staged(table, rows, spill)) or table.read(rows)
    if mask is not None:
        floats.values[mask.read() != 0] = np.nan
    return floats.block(rows, [column.name for column in table.columns])


def _staged(table: TableRows, rows: range, spill: Spill) -> Floats | None:
    try:
        content = bytearray(spill.read([rows.start], 0)[0])
    except FileNotFoundError:  # Unpickled labels can outlive the process that owned the spill.
        return None
    n_weights = int(table.weight is not None)
    weights = np.frombuffer(content, np.float64, len(rows) * n_weights)
    values = np.frombuffer(content, table.dtype, offset=weights.nbytes)
    return Floats(values.reshape(len(rows), -1), weights.reshape(len(rows), n_weights))
