"""New Zarr stores, groups and arrays, with room for something about each row."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Final

import numpy as np

from nanscale.engines.selection import engine_for
from nanscale.errors import InputError
from nanscale.readers.location import Location
from nanscale.sources.layout import Layout
from nanscale.sources.table import VALID_RANGE_ATTRIBUTE, Table

# Version 2 has consolidated metadata and text arrays as standard, so xarray opens it in silence.
ZARR_FORMAT: Final = 2


@contextlib.contextmanager
def new_store(
    path: str | os.PathLike[str], table: Table, storage_options: Mapping[str, Any] | None = None
) -> Iterator[Any]:
    """An empty store, for the table's workers. If the writing fails, what it left is removed."""
    place = Location.at(path, storage_options or {})
    if _is_taken(place):
        raise InputError(f"{place} exists already. Remove it, or choose another path.")
    with place.reporting("cannot be written", "Check the path, and your rights there."):
        if place.is_local:
            place.filesystem.makedirs(place.path, exist_ok=True)
        place.filesystem.pipe_file(trial := (place / "trial").path, b"")
        place.filesystem.rm_file(trial)
    try:
        with engine_for(table.source.is_lazy) as engine:
            engine.require_folder(place.filesystem, place.path, str(place))
        yield place.zarr_store(read_only=False)
    except BaseException:
        with contextlib.suppress(OSError):
            place.filesystem.invalidate_cache()
            place.filesystem.rm(place.path, recursive=True)
        raise
    place.filesystem.invalidate_cache()


def store_to_replace(
    path: str, storage_options: Mapping[str, Any], overwrite: bool, inputs: Sequence[str]
) -> Location | None:
    """The store that `write_table` left at `path`, if there is one and it may go."""
    place = Location.at(path, storage_options)
    if not _is_taken(place):
        return None
    if not overwrite:
        raise InputError(f"{place} exists already. Give --overwrite, or choose another path.")
    if not (place.is_zarr and (place / "values").is_zarr and (place / "feature").is_zarr):
        raise InputError(f"{place} is not a store that nanscale wrote. Choose another path.")
    for source in (found for url in inputs for found in Location.find(url, storage_options)):
        own, other = (os.path.realpath(p.path) if p.is_local else p.path for p in (place, source))
        if f"{other}/".startswith(f"{own.rstrip('/')}/"):
            raise InputError(f"{place} holds the input. Choose another path.")
    return place


def _is_taken(place: Location) -> bool:
    with place.reaching():
        place.filesystem.invalidate_cache()
        return bool(place.filesystem.exists(place.path) and place.filesystem.ls(place.path))


def row_dims(table: Table) -> tuple[str, ...]:
    """The names of the dimensions that the rows lie on."""
    return table.grid.dims if table.grid else ("row",)


@dataclass(frozen=True)
class NewGroup:
    """An xarray group that is being written."""

    store: Any  # A local path, or a store of zarr.
    table: Table

    def add(self, name: str, dtype: Any, columns: Mapping[str, int] | None = None) -> Any:
        """An empty array with a value, or `columns` of them, for each row."""
        _check_free(self.table, [name])
        dims = {"_ARRAY_DIMENSIONS": [*row_dims(self.table), *(columns or {})]}
        lengths = tuple((columns or {}).values())
        return new_array(self.store, self.table.source.layout, dtype, lengths, dims, name)

    def array(self, name: str) -> Any:
        """One of the small variables, to fill in later."""
        import zarr

        return zarr.open_array(self.store, path=name, mode="r+", zarr_format=ZARR_FORMAT)


@contextlib.contextmanager
def new_group(
    store: Any, table: Table, variables: Mapping[str, Any], attributes: Mapping[str, Any]
) -> Iterator[NewGroup]:
    """A group with the grid's coordinates and these small variables: (dimensions, array) pairs."""
    import zarr

    _check_free(table, variables)
    if table.grid is None:  # xarray takes a second to start, which is long in a small job.
        group = zarr.open_group(store, mode="w-", zarr_format=ZARR_FORMAT)
    else:
        import xarray as xr

        coords = {
            name: _without_storage(coord)
            for name, coord in table.grid.coords.items()
            if not getattr(coord, "level_names", None) or name not in coord.dims  # Its levels stay.
        }
        xr.Dataset(coords=coords).to_zarr(store, "w-", zarr_format=ZARR_FORMAT, consolidated=False)
        group = zarr.open_group(store, mode="r+", zarr_format=ZARR_FORMAT)
    group.attrs.update(attributes)
    for name, (dims, values) in variables.items():
        group.create_array(
            name,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if values.dtype == object else values.dtype,
            fill_value=np.nan if values.dtype.kind == "f" else None,
            compressors=_compressor(),
            attributes={"_ARRAY_DIMENSIONS": [dims] if isinstance(dims, str) else list(dims)},
            config={"write_empty_chunks": True},
        )[...] = values
    yield NewGroup(store, table)
    zarr.consolidate_metadata(store, zarr_format=ZARR_FORMAT)


def _check_free(table: Table, names: Iterable[str]) -> None:
    for name in names:
        if table.grid and name in (*table.grid.dims, *table.grid.coords):
            raise InputError(
                f"The output needs the name {name!r}. Rename that coordinate of the input."
            )


def _without_storage(coordinate: Any) -> Any:
    """The input's chunks and codecs may not suit this store, and its bounds are not copied."""
    copy = coordinate.to_base_variable().copy(data=coordinate.to_numpy())
    copy.encoding = {
        key: copy.encoding[key] for key in ("units", "calendar") if key in copy.encoding
    }
    left_out = ("bounds", VALID_RANGE_ATTRIBUTE)
    copy.attrs = {key: value for key, value in copy.attrs.items() if key not in left_out}
    return copy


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
