"""A result for each row, in the form that suits the input: in memory, lazy, or on its grid."""

import os
import uuid
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block, Reader
from nanscale.engines.layout import extent
from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.io.table import Table
from nanscale.io.writers.row_writer import PerRow, write_rows
from nanscale.io.writers.stores import new_array, new_store, row_attributes


def for_each_row(
    table: Table,
    per_row: PerRow,
    dtype: Any,
    columns: dict[str, int] | None = None,
    *,
    name: str,
    fingerprint: str | None = None,
    run: Run | None = None,
) -> Any:
    """A NumPy array for rows in memory, else a Dask array; for a grid, a DataArray around it.

    `per_row` gives one value for each row, or `columns` of them. A lazy result raises if the
    source has changed since `fingerprint`, which is by default now. Within a `run` that has
    passes open over the table, their cached blocks are used.
    """
    lengths = tuple((columns or {}).values())
    if table.source.is_lazy:
        values = _lazily(table, per_row, dtype, lengths, name, fingerprint)
    else:
        values = collect(table, per_row, name, run).reshape(*table.source.layout.shape, *lengths)
    return on_grid(table, values, columns, name=name)


def on_grid(table: Table, values: Any, columns: dict[str, int] | None = None, *, name: str) -> Any:
    """Values in the rows' shape, as a DataArray if the rows lie on a grid."""
    if table.grid is None:
        return values
    import xarray as xr

    grid = table.grid
    return xr.DataArray(values, grid.coords, [*grid.dims, *(columns or {})], name, grid.attributes)


def collect(table: Table, per_row: PerRow, title: str, run: Run | None = None) -> np.ndarray:
    """`per_row` of all blocks, in this process's memory."""
    with (run or Run()).passes(table.source, title, keep=False) as passes:
        return np.concatenate(passes.reduce(partial(_as_list, per_row)))


def predicted_labels(
    table: Table,
    labels_of: PerRow,
    out: str | os.PathLike[str] | None,
    storage_options: Mapping[str, Any] | None,
) -> Any:
    """`for_each_row`; or a new Zarr array at `out`, which the workers write."""
    if out is None:
        return for_each_row(table, labels_of, np.int32, name="labels")
    with new_store(out, table, storage_options) as store:
        array = new_array(store, table.source.layout, np.int32, attributes=row_attributes(table))
        write_rows(table, [(array, labels_of)], "writing labels")
    return array.in_zarr()


def values_of(block: Block) -> np.ndarray:
    """The `per_row` that changes nothing."""
    return block.values


def _as_list(per_row: PerRow, block: Block) -> list[np.ndarray]:
    return [per_row(block)]


def _lazily(
    table: Table,
    per_row: PerRow,
    dtype: Any,
    columns: tuple[int, ...],
    name: str,
    fingerprint: str | None,
) -> Any:
    import dask.array

    source, layout = table.source, table.source.layout
    name = f"{name}-{uuid.uuid4().hex}"
    expected = source.fingerprint() if fingerprint is None else fingerprint
    chunks = (
        *((1,) * length for length in layout.shape[: layout.axis]),
        tuple(np.diff(layout.edges).tolist()),
        *((length,) for length in (*layout.shape[layout.axis + 1 :], *columns)),
    )
    check = f"unchanged-{name}"
    graph: dict[Any, Any] = {check: (_Call(_check_unchanged, source.fingerprint, expected),)}
    for index, place in enumerate(np.ndindex(*map(len, chunks))):
        shape = (*extent(layout.region(index)), *columns)
        graph[name, *place] = (_Call(_compute_block, source.reader(index), per_row, shape), check)
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


class _Call:
    """Like `partial`, but Dask does not look inside it for graphs of its own."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = partial(function, *arguments)

    def __call__(self, *_checked: None) -> Any:
        return self._call()


def _check_unchanged(fingerprint: Callable[[], str], expected: str) -> None:
    if fingerprint() != expected:
        raise InputError(
            "The stored data has changed since this lazy result was made. Fit or predict again; "
            "`predict(X, out=path)` keeps labels for good."
        )


def _compute_block(read: Reader, per_row: PerRow, shape: tuple[int, ...]) -> np.ndarray:
    return per_row(read()).reshape(shape)
