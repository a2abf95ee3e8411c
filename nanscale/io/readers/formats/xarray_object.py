"""xarray's Datasets and DataArrays, whether it has decoded them or not."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nanscale.errors import InputError, listed
from nanscale.io.readers.array_contract import RASTER, StoredGrid
from nanscale.io.readers.cf.attributes import RANGE_ATTRIBUTES, netcdf_fill
from nanscale.io.readers.location import Location
from nanscale.io.request import Request

_OF_OTHER_FORMATS = {"compressor", "compressors", "rasterio_dtype"}  # In a variable's `encoding`.


def read(source: Any, request: Request) -> StoredGrid:
    """The caller's object is left as it is."""
    if isinstance(source, xr.DataTree):
        source = _only_dataset(source)
    elif isinstance(source, xr.Variable):
        source = xr.Dataset({RASTER: source})[RASTER]
    fingerprint = _fingerprint(source)
    if isinstance(source, xr.DataArray):
        name = "x" if source.name is None else source.name
        source = source.to_dataset(name=RASTER if name in (*source.coords, *source.dims) else name)
    names = {name: str(name) for name in source.variables if not isinstance(name, str)}
    dataset = source.rename(names).copy()
    # Arithmetic keeps a variable's attributes and its coordinates' encodings, but not its own.
    is_from_file = any("dtype" in coordinate.encoding for coordinate in dataset.coords.values())
    computed = {}
    for name in dataset.data_vars:
        variable = dataset.variables[name]
        attributes, encoding = variable.attrs, variable.encoding
        if "dtype" in encoding and not _OF_OTHER_FORMATS & encoding.keys():
            attributes |= netcdf_fill(encoding | attributes, np.dtype(encoding["dtype"]))
        elif is_from_file and not encoding:
            computed[str(name)] = [key for key in RANGE_ATTRIBUTES if key in attributes]
            variable.attrs = {k: v for k, v in attributes.items() if k not in RANGE_ATTRIBUTES}
    return StoredGrid(
        {"The dataset": dataset},
        is_decoded=True,
        fingerprint=fingerprint,
        notices_for=partial(_unused_ranges, computed),
    )


def _only_dataset(tree: xr.DataTree) -> xr.Dataset:
    nodes = [tree] if tree.data_vars else [node for node in tree.subtree if node.data_vars]
    if len(nodes) != 1:
        paths = listed(node.path for node in nodes) or "none"
        raise InputError(f"The tree's groups with variables are {paths}. Pass one: tree[path].")
    return nodes[0].to_dataset()


def _unused_ranges(computed: Mapping[str, Sequence[str]], used: Sequence[str]) -> list[str]:
    names = [name for name in used if computed.get(name)]
    notice = (
        f"The valid range of {listed(names)} is not applied: the values have been computed since "
        "they were read, and may have other units. Mask any that are invalid, as with `where`."
    )
    return [notice] if names else []


def _fingerprint(source: xr.Dataset | xr.DataArray) -> Callable[[], str]:
    path = source.encoding.get("source")
    return (
        Location.at(path, {}).fingerprint if isinstance(path, str) and Path(path).exists() else str
    )
