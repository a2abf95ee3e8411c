"""New Zarr stores, groups and arrays, with room for something about each row."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from nanscale.engines.layout import Layout
from nanscale.engines.selection import engine_for
from nanscale.errors import InputError
from nanscale.io.readers.location import Location, is_desktop_file
from nanscale.io.table import Table
from nanscale.io.writers.stored_grid import DIMS, write_dataset, write_grid
from nanscale.io.writers.zarr_arrays import ZARR_FORMAT, StoredArray, write_json_files

_GROUP = {"zarr_format": ZARR_FORMAT}


@contextlib.contextmanager
def new_store(
    path: str | os.PathLike[str], table: Table, storage_options: Mapping[str, Any] | None = None
) -> Iterator[Location]:
    """Yield an empty folder that the table's workers reach. If writing fails, it is removed."""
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
        yield location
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

    folder: Location
    table: Table
    row_arrays: list[StoredArray] = field(default_factory=list)
    variables: list[StoredArray] = field(default_factory=list)  # The small ones.
    datasets: dict[str, Any] = field(default_factory=dict)  # Small ones of xarray, as subgroups.

    def add(self, name: str, dtype: Any, columns: Mapping[str, int] | None = None) -> StoredArray:
        """Create an empty array with a value, or `columns` of them, for each row."""
        layout, lengths = self.table.source.layout, tuple((columns or {}).values())
        attributes = row_attributes(self.table, columns or ())
        self.row_arrays.append(new_array(self.folder / name, layout, dtype, lengths, attributes))
        return self.row_arrays[-1]

    def add_variables(self, variables: Mapping[str, Any]) -> None:
        """Write small variables, each given as a pair of its dimensions and its array."""
        for name, (dims, values) in variables.items():
            attributes = {DIMS: [dims] if isinstance(dims, str) else list(dims)}
            chunks = tuple(max(length, 1) for length in values.shape)
            array = StoredArray(self.folder / name, values.shape, chunks, values.dtype, attributes)
            array.write_metadata()
            if values.size:
                array.write_chunk([0] * values.ndim, values)
            self.variables.append(array)


@contextlib.contextmanager
def new_group(
    folder: Location, table: Table, variables: Mapping[str, Any], attributes: Mapping[str, Any]
) -> Iterator[NewGroup]:
    """Yield a group with these small variables, given as pairs of dimensions and array.

    When the block ends, the group gets the grid's coordinates and its consolidated metadata.
    """
    write_json_files(folder, {".zgroup": _GROUP, ".zattrs": {}})
    group = NewGroup(folder, table)
    group.add_variables(variables)
    yield group
    if table.grid is not None or group.datasets:
        _finish_with_xarray(group, dict(attributes))
        return
    files = {".zgroup": _GROUP, ".zattrs": dict(attributes)}
    write_json_files(folder, files)
    for array in sorted([*group.variables, *group.row_arrays], key=lambda each: each.name):
        files |= {f"{array.name}/{name}": content for name, content in array.metadata().items()}
    consolidated = {"metadata": files, "zarr_consolidated_format": 1}
    write_json_files(folder, {".zmetadata": consolidated}, indent=None)


def _finish_with_xarray(group: NewGroup, attributes: dict[str, Any]) -> None:
    """Have xarray encode the coordinates and the datasets, and zarr list all that is there."""
    import zarr

    store = group.folder.zarr_store(read_only=False)
    for name, dataset in group.datasets.items():
        write_dataset(store, name, dataset)
    if group.table.grid is not None:
        taken = {name for each in group.variables for name in (each.name, *each.attributes[DIMS])}
        attributes |= write_grid(store, group.table.grid, group.row_arrays, taken)
    zarr.open_group(store, mode="r+", zarr_format=ZARR_FORMAT).attrs.update(attributes)
    zarr.consolidate_metadata(store, zarr_format=ZARR_FORMAT)


def new_array(
    folder: Location,
    layout: Layout,
    dtype: Any,
    columns: Sequence[int] = (),
    attributes: Mapping[str, Any] | None = None,
) -> StoredArray:
    """Create an empty array whose chunks are the blocks, if those are of one size."""
    step = max(1, *(b - a for a, b in pairwise(layout.edges)))
    chunks = (*[1] * layout.axis, step, *layout.shape[layout.axis + 1 :], *columns)
    array = StoredArray(
        folder,
        shape=tuple(map(int, (*layout.shape, *columns))),
        chunks=tuple(max(int(length), 1) for length in chunks),
        dtype=np.dtype(dtype),
        attributes=dict(attributes or {}),
    )
    array.write_metadata()
    return array
