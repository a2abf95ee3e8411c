"""Have the workers write something for each row into a Zarr array, one writer to a chunk."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.layout import Layout, extent
from nanscale.engines.run import Run
from nanscale.io.table import Table
from nanscale.io.writers.zarr_arrays import StoredArray

PerRow = Callable[[Block], np.ndarray]


def write_rows(table: Table, targets: Sequence[tuple[StoredArray, PerRow]], title: str) -> None:
    """Fill each array from `new_array` with its function of the blocks, in one pass."""
    write = RowWriter(table.source.layout, [array for array, _ in targets])
    with Run().passes(table.source, title, keep=False) as passes:
        passes.reduce(partial(_write_block, write, [per_row for _, per_row in targets]))


def _write_block(write: "RowWriter", functions: Sequence[PerRow], block: Block) -> "RowWriter":
    return write(block, [per_row(block) for per_row in functions])


@dataclass(frozen=True)
class _Piece:
    """Consecutive rows of one chunk of one array."""

    target: int
    chunk: range
    values: np.ndarray


@dataclass(frozen=True)
class RowWriter:
    """Writes a block's values to arrays from `new_array`, and is that pass's partial result.

    It carries the parts of chunks that a run of blocks shares with its neighbours. Whoever joins
    the last part of a chunk writes it, so no more than two chunks of an array wait in one partial.
    """

    layout: Layout
    arrays: Sequence[StoredArray]
    waiting: Sequence[_Piece] = ()

    def __call__(self, block: Block, values: Sequence[np.ndarray]) -> "RowWriter":
        assert isinstance(block.rows, range)
        unit = math.prod(self.layout.shape[self.layout.axis + 1 :])
        line, pieces = self.layout.shape[self.layout.axis] * unit, []
        for target, array in enumerate(self.arrays):
            start, step = block.rows.start, array.chunks[self.layout.axis] * unit
            while start < block.rows.stop:
                first = start - start % line % step
                chunk = range(first, min(first + step, start - start % line + line))
                part = values[target][start - block.rows.start : chunk.stop - block.rows.start]
                pieces.append(_Piece(target, chunk, part))
                start += len(part)
        return self._flush(pieces)

    def __add__(self, later: "RowWriter") -> "RowWriter":
        return self._flush([*self.waiting, *later.waiting])

    def _flush(self, pieces: Sequence[_Piece]) -> "RowWriter":
        by_chunk: dict[tuple[int, range], list[_Piece]] = {}
        for piece in pieces:
            by_chunk.setdefault((piece.target, piece.chunk), []).append(piece)
        waiting = []
        for (target, chunk), parts in by_chunk.items():
            if sum(len(part.values) for part in parts) < len(chunk):
                waiting += parts
                continue
            first, last = (
                np.unravel_index(row, self.layout.shape) for row in (chunk[0], chunk[-1])
            )
            region = tuple(slice(int(a), int(b) + 1) for a, b in zip(first, last, strict=True))
            values = np.concatenate([part.values for part in parts])
            values = values.reshape(*extent(region), *values.shape[1:])
            corner = [cut.start for cut in region] + [0] * (values.ndim - len(region))
            self.arrays[target].write_chunk(corner, values)
        return RowWriter(self.layout, self.arrays, waiting)
