"""A grid's coordinates in a Zarr group, which has names of its own and holds fewer types."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from nanscale.io.table import Grid
from nanscale.io.writers.zarr_arrays import ZARR_FORMAT, StoredArray

DIMS = "_ARRAY_DIMENSIONS"
_RENAMED = "renamed_coordinates"


def write_grid(
    store: Any, grid: Grid, row_arrays: Sequence[StoredArray], taken: set[str]
) -> dict[str, str]:
    """Store the grid's coordinates, renamed where their names clash, and record the renaming."""
    import xarray as xr  # It takes a second to start, which is long in a small job on a table.

    for array in row_arrays:
        taken = taken | {array.name, *array.attributes[DIMS][len(grid.dims) :]}
    renamed = _free_names({*grid.dims, *grid.coords}, taken)
    for array in row_arrays if renamed else ():
        columns = array.attributes[DIMS][len(grid.dims) :]
        array.attributes[DIMS] = [*(renamed.get(dim, dim) for dim in grid.dims), *columns]
        array.write_metadata()
    coords = {}
    for name, coordinate in grid.coords.items():
        if not getattr(coordinate, "level_names", None) or name not in coordinate.dims:
            # The input's chunks and codecs may not suit this store, and its bounds are not copied.
            coords[renamed.get(name, name)] = xr.Variable(  # Of a MultiIndex, only the levels.
                [renamed.get(dim, dim) for dim in coordinate.dims],
                _storable(coordinate.to_numpy()),
                {str(k): as_json(v) for k, v in coordinate.attrs.items() if k != "bounds"},
                {k: v for k, v in coordinate.encoding.items() if k in ("units", "calendar")},
            )
    xr.Dataset(coords=coords).to_zarr(store, mode="a", zarr_format=ZARR_FORMAT, consolidated=False)
    return {_RENAMED: json.dumps(renamed)} if renamed else {}


def write_dataset(store: Any, group: str, dataset: Any) -> None:
    """Store a small xarray Dataset as a group of its own, under names that a folder can have."""
    import xarray as xr

    renamed = _free_names({*map(str, dataset.dims), *map(str, dataset.variables)}, set())

    def storable(variables: Any) -> dict[str, Any]:
        return {
            renamed.get(name, name): xr.Variable(
                [renamed.get(dim, dim) for dim in each.dims],
                _storable(each.to_numpy()),
                {str(key): as_json(value) for key, value in each.attrs.items()},
            )
            for name, each in variables.items()
        }

    xr.Dataset(storable(dataset.data_vars), storable(dataset.coords)).to_zarr(
        store, group=group, mode="a", zarr_format=ZARR_FORMAT, consolidated=False
    )


def on_stored_grid(stored: Any, name: str, values: Any) -> Any:
    """The values of a row array as a DataArray, from its group as xarray has opened it.

    The coordinates have the input's names, and are in memory, so that they outlive the store.
    """
    import xarray as xr

    dims, attributes = stored[name].dims, stored[name].attrs
    coords = {key: c.variable.compute() for key, c in stored.coords.items() if {*c.dims} <= {*dims}}
    renamed = json.loads(stored.attrs.get(_RENAMED, "{}"))
    array = xr.DataArray(values, coords, dims, name, attributes)
    return array.rename({new: old for old, new in renamed.items()})


def _free_names(own: set[str], taken: set[str]) -> dict[str, str]:
    """Return a new name for each name that is taken, or that a folder cannot have."""
    renamed: dict[str, str] = {}
    for name in sorted(own):
        plain = name.replace("/", "_").replace("\\", "_")
        if name in taken or plain != name or not name.strip(".") or name.startswith(".z"):
            new = f"input_{plain}"
            while new in own or new in renamed.values():
                new += "_"
            renamed[name] = new
    return renamed


def _storable(values: np.ndarray) -> np.ndarray:
    """Objects such as intervals, periods and times with a zone are stored as their text."""
    if values.dtype != object or all(hasattr(value, "calendar") for value in values.flat):
        return values
    return np.array([str(value) for value in values.flat], object).reshape(values.shape)


def as_json(attribute: Any) -> Any:
    """Convert an attribute to numbers, text and lists, which JSON can hold."""
    if attribute is None or isinstance(attribute, bytes):
        return (attribute or b"").decode(errors="replace")
    if isinstance(attribute, np.ndarray | np.generic) and attribute.dtype.kind not in "mM":
        return as_json(attribute.tolist())
    if isinstance(attribute, list | tuple):
        return [as_json(item) for item in attribute]
    return attribute if isinstance(attribute, str | int | float) else str(attribute)
