"""How rows, which may be the cells of a grid, are cut into blocks."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

Region = tuple[slice, ...]
Edges = Sequence[int]  # Where chunks begin along an axis, and the axis' end.

# These sizes fix the order of all sums. They must not depend on the machine or the budget.
_BLOCK_BYTES = 2**24
_BLOCK_ROWS = 2**16
LARGEST_BLOCK_BYTES = 2**27


@dataclass(frozen=True)
class Layout:
    """Rows are the cells of `shape` in C order.

    A block has one index on each axis before `axis`, the range between two `edges` on it, and the
    whole of each later axis. So it is both a run of rows and a box in the grid.
    """

    shape: tuple[int, ...]
    axis: int
    edges: tuple[int, ...]

    @property
    def n_rows(self) -> int:
        return math.prod(self.shape)

    @property
    def n_blocks(self) -> int:
        return math.prod(self.shape[: self.axis]) * (len(self.edges) - 1)

    @property
    def largest_block(self) -> int:
        return max(b - a for a, b in pairwise(self.edges)) * math.prod(self.shape[self.axis + 1 :])

    def region(self, index: int) -> Region:
        """The box of a block."""
        line, part = divmod(index, len(self.edges) - 1)
        leading = [int(at) for at in np.unravel_index(line, self.shape[: self.axis])]
        return (
            *(slice(at, at + 1) for at in leading),
            slice(self.edges[part], self.edges[part + 1]),
            *(slice(0, length) for length in self.shape[self.axis + 1 :]),
        )

    def rows(self, index: int) -> range:
        """The positions of a block's rows."""
        line, part = divmod(index, len(self.edges) - 1)
        first, unit = line * self.shape[self.axis], math.prod(self.shape[self.axis + 1 :])
        return range((first + self.edges[part]) * unit, (first + self.edges[part + 1]) * unit)


def regular_edges(length: int, step: int) -> Edges:
    """The edges of chunks of `step`."""
    return range(length + 1) if step == 1 else [*range(0, length, max(step, 1)), length]


def merge_chunks(edges: Edges, most: int) -> tuple[int, ...]:
    """Join neighbouring chunks into runs of at most `most`, or of one chunk if that is longer."""
    merged = [0]
    while merged[-1] < edges[-1]:
        next_edge = edges[bisect_right(edges, merged[-1])]
        merged.append(max(next_edge, edges[bisect_right(edges, merged[-1] + most) - 1]))
    return tuple(merged) if len(merged) > 1 else (0, 0)


def plan_blocks(shape: tuple[int, ...], row_bytes: int, n_bytes: int = _BLOCK_BYTES) -> Layout:
    """Blocks for rows that can be cut anywhere."""
    most = max(1, n_bytes // max(row_bytes, 1))
    most = min(most, _BLOCK_ROWS * n_bytes // _BLOCK_BYTES)
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= most)
    if 0 in shape:
        return Layout(shape, 0, (0, shape[0]))
    step = most // math.prod(shape[axis + 1 :])
    return Layout(shape, axis, merge_chunks(range(shape[axis] + 1), step))


def plan_chunked_blocks(
    chunks: Sequence[Edges], row_bytes: int, most_bytes: float = math.inf
) -> Layout | None:
    """Blocks that cut no chunk, or None if those would be too large."""
    shape = tuple(edges[-1] for edges in chunks)
    free = plan_blocks(shape, row_bytes)
    if 0 in shape:
        return free
    axis = next((a for a in range(free.axis) if len(chunks[a]) <= shape[a]), free.axis)
    step = free.largest_block // math.prod(shape[axis + 1 :])
    layout = Layout(shape, axis, merge_chunks(chunks[axis], step))
    fits = layout.largest_block * row_bytes <= max(min(most_bytes, LARGEST_BLOCK_BYTES), row_bytes)
    return layout if fits else None


def chunks_in(region: Sequence[Any], shape: Sequence[int], chunks: Sequence[int]) -> list[Region]:
    """The boxes of the regular chunks that slices or indices touch."""
    along = []
    for side, length, step in zip(region, shape, chunks, strict=True):
        span = range(length)[side] if isinstance(side, slice) else range(side, side + 1)
        starts = range(span.start - span.start % step, span.stop, step)
        along.append([slice(start, min(start + step, length)) for start in starts])
    return list(product(*along))


def overlap(first: Region, second: Region) -> Region | None:
    """The box that two boxes share, if any."""
    shared = tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(first, second, strict=True)
    )
    return shared if all(side.start < side.stop for side in shared) else None


def inside(part: Region, whole: Region) -> Region:
    """A box, counted from the corner of another."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(part, whole, strict=True)
    )


def extent(region: Region) -> tuple[int, ...]:
    """The shape of a box."""
    return tuple(side.stop - side.start for side in region)
