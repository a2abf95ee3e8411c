"""The source behind every stored or in-memory input: fields, side by side."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block, Derived, Reader, Source
from nanscale.engines.layout import (
    LARGEST_BLOCK_BYTES,
    Layout,
    Region,
    extent,
    inside,
    merge_chunks,
    overlap,
    plan_blocks,
    plan_chunked_blocks,
)
from nanscale.engines.spill import Spill
from nanscale.errors import InputError
from nanscale.io.encoding import Encoding
from nanscale.io.field import Cut, Field
from nanscale.kernels.columns import LARGEST, has_overflow

_TILE_BYTES = LARGEST_BLOCK_BYTES // 4


@dataclass(frozen=True)
class ColumnRoles:
    """Which of the fields' columns are what."""

    names: tuple[str, ...]  # Of the features.
    features: np.ndarray | None = None  # None for all.
    weight: int | None = None


class ArraySource(Source):
    """The fields share their first `n_row_axes`. All their later axes unfold into columns.

    Where chunks run across so many rows that no block could hold them whole (a chunk per column,
    or per time step; a row of a wide raster's tiles), they are decoded once and spilled by block.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        n_row_axes: int,
        columns: ColumnRoles,
        fingerprint: Callable[[], str] = str,
        most_block_bytes: float = math.inf,
    ) -> None:
        self._fields, self._columns, self.fingerprint = fields, columns, fingerprint
        self.n_features = len(columns.names)
        self.dtype = np.result_type(*(field.dtype for field in fields))
        self.is_weighted = columns.weight is not None
        self.is_lazy = any(field.is_lazy for field in fields)
        self.is_view = len(fields) == 1 and columns.features is None and _is_ready(fields[0])

        row_bytes = sum(field.n_columns(n_row_axes) for field in fields) * self.dtype.itemsize
        chunks = [
            min((field.edges(axis) for field in fields), key=len) for axis in range(n_row_axes)
        ]
        layout = plan_chunked_blocks(chunks, row_bytes, most_block_bytes)
        self.cuts_chunks = layout is None
        self.layout = layout or plan_blocks(fields[0].shape[:n_row_axes], row_bytes, _TILE_BYTES)
        self._spill: Spill | None = None
        self._tiles = _plan_tiles(fields) if self.cuts_chunks else []

    def reader(self, index: int) -> Reader:
        reads = []
        for number, field in enumerate(self._fields):
            region = _block_region(self.layout, index, field)
            read: Callable[[], np.ndarray] = field.cut(region).read
            if self._spill is not None:
                tiles = [(at, tile) for at, (of, tile) in enumerate(self._tiles) if of == number]
                read = partial(_gather, self._spill, tiles, index, region, field.dtype, read)
            reads.append(read)
        return partial(_read_block, reads, self.layout.rows(index), self._columns, self.dtype)

    def restaging(self, spill: Callable[[], Spill]) -> list[tuple[Callable[[], None], int]]:
        if not self.cuts_chunks or self._spill is not None:
            return []
        self._spill = spill()
        tasks: list[tuple[Callable[[], None], int]] = []
        for producer, (number, tile) in enumerate(self._tiles):
            field = self._fields[number]
            task = partial(_scatter, self._spill, producer, field.cut(tile), tile, self.layout)
            tasks.append((task, math.prod(extent(tile)) * field.dtype.itemsize))
        return tasks

    def forget_restaging(self) -> None:
        self._spill = None


class Weighted(Derived):
    """Another source, with weights from a field over its row axes or over its flat rows."""

    def __init__(self, base: Source, weights: Field) -> None:
        super().__init__(base)
        self._weights, self.is_weighted, self.is_view = weights, True, base.is_view
        self.is_lazy = base.is_lazy or weights.is_lazy

    def reader(self, index: int) -> Reader:
        return partial(
            _read_weighted, self.base.reader(index), cut_rows(self._weights, self.layout, index)
        )


def cut_rows(field: Field, layout: Layout, index: int) -> Cut:
    """A block's part of a field that has one value per row, flat or in the grid's shape."""
    rows = layout.rows(index)
    return field.cut(
        layout.region(index) if len(field.shape) > 1 else (slice(rows.start, rows.stop),)
    )


def in_memory(values: np.ndarray, weights: np.ndarray | None = None) -> Source:
    """The source of a two-dimensional array."""
    names = tuple(f"x{column}" for column in range(values.shape[1]))
    source = ArraySource([Field.of(values)], 1, ColumnRoles(names))
    return source if weights is None else Weighted(source, Field.of(weights))


def _is_ready(field: Field) -> bool:
    array = field.array
    is_plain = type(array) is np.ndarray and not field.mask and field.encoding == Encoding()
    return is_plain and array.flags.c_contiguous and array.dtype == field.dtype


def _block_region(layout: Layout, index: int, field: Field) -> Region:
    return (*layout.region(index), *(slice(0, n) for n in field.shape[len(layout.shape) :]))


def _read_block(
    reads: Sequence[Callable[[], np.ndarray]], rows: range, columns: ColumnRoles, dtype: np.dtype
) -> Block:
    if not rows:
        weights = None if columns.weight is None else np.empty(0)
        return Block(np.empty((0, len(columns.names)), dtype), weights, rows)
    parts = [read().reshape(len(rows), -1) for read in reads]
    values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    weights = None if columns.weight is None else values[:, columns.weight]
    if columns.features is not None:
        values = values.take(columns.features, axis=1)
    return checked_block(np.ascontiguousarray(values, dtype), weights, rows, columns.names)


def checked_block(
    values: np.ndarray, weights: np.ndarray | None, rows: range, names: Sequence[str]
) -> Block:
    """The block, unless it has a value or a weight that no method can use."""
    weights = None if weights is None else _checked_weights(weights, rows)
    if has_overflow(values):
        row, column = np.argwhere(np.abs(values) > np.float64(LARGEST))[0]
        value = values[row, column]
        what = "infinity" if np.isinf(value) else f"{value:g}, which is too large to square"
        raise InputError(
            f"Row {rows[row]} (counted from 0), feature {names[column]!r} holds {what}. "
            f"Correct it, or mark it as missing with na_values=[{value:g}] (--na={value:g})."
        )
    return Block(values, weights, rows)


def _read_weighted(read: Reader, weights: Cut) -> Block:
    block = read()
    return replace(block, weights=_checked_weights(weights.read().ravel(), block.rows))


def _checked_weights(weights: np.ndarray, rows: range | np.ndarray) -> np.ndarray:
    is_valid = np.isfinite(weights) & (weights >= 0)
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise InputError(
            f"Row {rows[row]} (counted from 0) has the weight {weights[row]:g}. Weights must be "
            "finite and not negative: give 0 to a row that should not count."
        )
    return np.ascontiguousarray(weights, np.float64)


def _plan_tiles(fields: Sequence[Field]) -> list[tuple[int, Region]]:
    """Boxes of whole chunks that cover each field, grown along the feature axes first."""
    tiles = []
    for number, field in enumerate(fields):
        edges = [field.edges(axis) for axis in range(len(field.shape))]
        lengths = [max(b - a for a, b in itertools.pairwise(along)) for along in edges]
        for axis in reversed(range(len(edges))):
            others = math.prod(lengths) // lengths[axis] * field.dtype.itemsize
            edges[axis] = merge_chunks(edges[axis], _TILE_BYTES // others)
            lengths[axis] = max(b - a for a, b in itertools.pairwise(edges[axis]))
        sides = [[slice(a, b) for a, b in itertools.pairwise(along)] for along in edges]
        tiles += [(number, tile) for tile in itertools.product(*sides)]
    return tiles


def _scatter(spill: Spill, producer: int, cut: Cut, tile: Region, layout: Layout) -> None:
    values, n_axes = cut.read().astype(cut.field.dtype, copy=False), len(layout.shape)
    shared = (overlap(tile[:n_axes], layout.region(index)) for index in range(layout.n_blocks))
    spill.write(producer, [[values[inside(box, tile[:n_axes])]] if box else [] for box in shared])


def _gather(
    spill: Spill,
    tiles: Sequence[tuple[int, Region]],
    index: int,
    region: Region,
    dtype: np.dtype,
    read_directly: Callable[[], np.ndarray],
) -> np.ndarray:
    boxes = {producer: box for producer, tile in tiles if (box := overlap(tile, region))}
    try:
        parts = spill.read(list(boxes), index)
    except FileNotFoundError:  # Unpickled labels can outlive the process that owned the spill.
        return read_directly()
    values = np.empty(extent(region), dtype)
    for box, part in zip(boxes.values(), parts, strict=True):
        values[inside(box, region)] = np.frombuffer(part, dtype).reshape(extent(box))
    return values
