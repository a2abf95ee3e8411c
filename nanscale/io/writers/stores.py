"""New Zarr stores, groups and arrays, with room for something about each row."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Final

import numpy as np

from nanscale.engines.layout import Layout
from nanscale.engines.selection import engine_for
from nanscale.errors import InputError
from nanscale.io.readers.location import Location, is_desktop_file
from nanscale.io.table import Table
from nanscale.io.writers.stored_grid import DIMS, write_grid

# Version 2 has consolidated metadata and text arrays as standard, so xarray opens it in silence.
ZARR_FORMAT: Final = 2


@contextlib.contextmanager
def new_store(
    path: str | os.PathLike[str], table: Table, storage_options: Mapping[str, Any] | None = None
) -> Iterator[Any]:
    """An empty store, for the table's workers. If the writing fails, what it left is removed."""
    location = Location.at(path, storage_options or {})
    if _is_taken(location):
        raise InputError(f"{location} exists already. Remove it, or choose another path.")
    with location.reporting("cannot be written", "Check the path, and your rights there."):
        if location.is_local:
            location.filesystem.makedirs(location.path, exist_ok=True)
        for leftover in _listing(location):  # Such as .DS_Store. zarr wants an empty folder.
            if is_desktop_file(leftover.rpartition("/")[2]):
                location.filesystem.rm_file(leftover)
        location.filesystem.pipe_file(trial := (location / "trial").path, b"")
        location.filesystem.rm_file(trial)
    try:
        with engine_for(table.source.is_lazy) as engine:
            engine.require_folder(location.filesystem, location.path, str(location))
        yield location.zarr_store(read_only=False)
    except BaseException:
        with contextlib.suppress(OSError):
            location.filesystem.invalidate_cache()
            location.filesystem.rm(location.path, recursive=True)
        raise
    location.filesystem.invalidate_cache()


def store_to_replace(
    path: str, storage_options: Mapping[str, Any], overwrite: bool, inputs: Sequence[str]
) -> Location | None:
    """The store that `write_table` left at `path`, if there is one and it may go."""
    location = Location.at(path, storage_options)
    if not _is_taken(location):
        return None
    if not overwrite:
        raise InputError(f"{location} exists already. Give --overwrite, or choose another path.")
    if not (location.is_zarr and (location / "values").is_zarr and (location / "feature").is_zarr):
        raise InputError(f"{location} is not a store that nanscale wrote. Choose another path.")
    for source in (found for url in inputs for found in Location.find(url, storage_options)):
        own, other = (
            os.path.realpath(p.path) if p.is_local else p.path for p in (location, source)
        )
        if f"{other}/".startswith(f"{own.rstrip('/')}/"):
            raise InputError(f"{location} holds the input. Choose another path.")
    return location


def _is_taken(location: Location) -> bool:
    with location.reaching():
        location.filesystem.invalidate_cache()
        return not all(is_desktop_file(path.rpartition("/")[2]) for path in _listing(location))


def _listing(location: Location) -> list[str]:
    filesystem = location.filesystem
    return filesystem.ls(location.path, detail=False) if filesystem.exists(location.path) else []


def row_dims(table: Table) -> tuple[str, ...]:
    """The names of the dimensions that the rows lie on."""
    return table.grid.dims if table.grid else ("row",)


def row_attributes(table: Table, columns: Iterable[str] = ()) -> dict[str, Any]:
    """Return the attributes of a stored array with a value, or `columns` of them, per row."""
    of_grid = table.grid.attributes if table.grid else {}
    return {**of_grid, DIMS: [*row_dims(table), *columns]}


@dataclass(frozen=True)
class NewGroup:
    """An xarray group that is being written."""

    store: Any  # A local path, or a store of zarr.
    table: Table
    row_arrays: list[Any] = field(default_factory=list)
    names: set[str] = field(default_factory=set)  # Of the small variables and their dimensions.

    def add(self, name: str, dtype: Any, columns: Mapping[str, int] | None = None) -> Any:
        """An empty array with a value, or `columns` of them, for each row."""
        layout, lengths = self.table.source.layout, tuple((columns or {}).values())
        attributes = row_attributes(self.table, columns or ())
        self.row_arrays.append(new_array(self.store, layout, dtype, lengths, attributes, name))
        return self.row_arrays[-1]

    def add_variables(self, variables: Mapping[str, Any]) -> None:
        """Write small variables, each given as a pair of its dimensions and its array."""
        import zarr

        group = zarr.open_group(self.store, mode="r+", zarr_format=ZARR_FORMAT)
        for name, (dims, values) in variables.items():
            dims = [dims] if isinstance(dims, str) else list(dims)
            self.names.update([name, *dims])
            group.create_array(
                name,
                shape=values.shape,
                chunks=values.shape,
                dtype=str if values.dtype == object else values.dtype,
                fill_value=np.nan if values.dtype.kind == "f" else None,
                compressors=_compressor(),
                attributes={DIMS: dims},
                config={"write_empty_chunks": True},
            )[...] = values


@contextlib.contextmanager
def new_group(
    store: Any, table: Table, variables: Mapping[str, Any], attributes: Mapping[str, Any]
) -> Iterator[NewGroup]:
    """A group with the grid's coordinates and these small variables: (dimensions, array) pairs."""
    import zarr

    zarr.open_group(store, mode="w-", zarr_format=ZARR_FORMAT)
    new, attributes = NewGroup(store, table), dict(attributes)
    new.add_variables(variables)
    yield new
    if table.grid is not None:
        attributes |= write_grid(store, ZARR_FORMAT, table.grid, new.row_arrays, new.names)
    zarr.open_group(store, mode="r+", zarr_format=ZARR_FORMAT).attrs.update(attributes)
    zarr.consolidate_metadata(store, zarr_format=ZARR_FORMAT)


def new_array(
    store: Any,
    layout: Layout,
    dtype: Any,
    columns: Sequence[int] = (),
    attributes: Any = None,
    name: str | None = None,
) -> Any:
    """An empty array whose chunks are the blocks, if those are of one size."""
    import zarr

    step = max(1, *(b - a for a, b in pairwise(layout.edges)))
    chunks = (*[1] * layout.axis, step, *layout.shape[layout.axis + 1 :], *columns)
    return zarr.create_array(
        store,
        name=name,
        shape=(*layout.shape, *columns),
        chunks=tuple(max(length, 1) for length in chunks),
        dtype=dtype,
        fill_value=np.nan if np.dtype(dtype).kind == "f" else None,
        compressors=_compressor(),
        zarr_format=ZARR_FORMAT,
        attributes=attributes,
        config={"write_empty_chunks": True},
    )


def _compressor() -> Any:
    import numcodecs

    return numcodecs.Blosc("lz4")  # It decodes more than twice as fast as zstd.
