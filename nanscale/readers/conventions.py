"""The CF conventions, applied alike to NetCDF and Zarr, and several such files as one data set."""

import contextlib
import uuid
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from nanscale.errors import InputError, listed
from nanscale.readers.secrets import reporting
from nanscale.sources.table import VALID_RANGE_ATTRIBUTE

_TILE_BYTES = 2**25


class _Lazy(BackendArray):
    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._array.__getitem__)


def decode(stored: xr.Dataset, arrays: Mapping[str, Any]) -> xr.Dataset:
    """Undo fill values and packing, lazily. The data variables read from their `arrays`."""
    for name, variable in list(stored.variables.items()):
        if name in stored.dims or variable.dtype.kind not in "biuf":
            continue
        attributes = dict(variable.attrs)
        # JSON has no float32, and the type of the factor would decide that of the values.
        for key in {"scale_factor", "add_offset"} & attributes.keys():
            attributes[key] = np.asarray(attributes[key], np.float64).flat[0]
        if limits := _valid_range(attributes, variable.dtype):
            attributes[VALID_RANGE_ATTRIBUTE] = limits
        data = indexing.LazilyIndexedArray(_Lazy(arrays[str(name)]))
        stored[name] = xr.Variable(variable.dims, data, attributes, variable.encoding)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        with contextlib.suppress(ValueError, OverflowError):
            return xr.decode_cf(stored, decode_timedelta=False)
        # Such as "months since 1960", which no calendar defines.
        return xr.decode_cf(stored, decode_times=False, decode_timedelta=False)


def _valid_range(attributes: Mapping[str, Any], dtype: np.dtype) -> tuple[float, float] | None:
    ends = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
    given = np.ravel(attributes.get("valid_range", ends))
    if given.shape != (2,) or given.dtype.kind not in "iuf" or np.isinf(given).all():
        return None
    limits = given.astype(np.float64)
    if str(attributes.get("_Unsigned")).lower() == "true":
        limits[np.isfinite(limits) & (limits < 0)] += 2 ** (8 * dtype.itemsize)
    if not limits[0] < limits[1]:
        return None
    factor, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    if dtype.kind == "f" and (factor, offset) == (1, 0):
        return limits[0], limits[1]
    declared = [
        attributes[key] for key in ("valid_range", "valid_min", "valid_max") if key in attributes
    ]
    if dtype.kind == "f" or any(np.asarray(value).dtype.kind == "f" for value in declared):
        return None  # Writers disagree on whether such limits are packed.
    low, high = sorted((limits + np.array([-0.5, 0.5])) * factor + offset)
    return low, high


def combine(datasets: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Files that continue one another along a coordinate or along `row`, or add variables."""
    first, *others = datasets.values()
    if not others:
        return first
    parts = [_in_tiles(dataset) for dataset in datasets.values()]
    how: dict[str, Any] = {
        "data_vars": "minimal",
        "coords": "minimal",
        "compat": "override",
        "join": "exact",
        "combine_attrs": "override",
    }
    fault = f"The files {listed(datasets, 3)} do not fit together"
    with (
        reporting(fault, "Give files on one grid that differ in time, place or variables."),
        warnings.catch_warnings(action="ignore", category=xr.SerializationWarning),
    ):
        if all("row" in part.dims and "row" not in part.coords for part in parts):
            return xr.concat([_with_features_of(first, part) for part in parts], "row", **how)
        if all("time" in part.coords and not part["time"].ndim for part in parts):
            parts = [part.expand_dims("time") for part in parts]
        _refuse_repeats(datasets)
        for other in others:
            _check_same_places(first, other)
        whole = xr.combine_by_coords(parts, **how)
    assert isinstance(whole, xr.Dataset)
    return whole


def _check_same_places(first: xr.Dataset, other: xr.Dataset) -> None:
    """xarray compares indexes, but not the latitudes of stations or of a curved grid."""
    for name in first.coords.keys() & other.coords.keys():
        dims = first[name].dims
        is_same_part = all(first[dim].variable.equals(other[dim].variable) for dim in dims)
        if dims and is_same_part and not first[name].variable.equals(other[name].variable):
            raise ValueError(f"their coordinates {name!r} differ")


def _refuse_repeats(datasets: Mapping[str, xr.Dataset]) -> None:
    """Of two files with one variable on the same cells, xarray would keep the first in silence."""
    seen: dict[Any, str] = {}
    for title, dataset in datasets.items():
        if not dataset.data_vars:
            continue
        widest = max(dataset.data_vars.values(), key=lambda variable: variable.ndim)
        corners = {(name, str(c.to_numpy().flat[0])) for name, c in widest.coords.items() if c.size}
        if (other := seen.setdefault((widest.name, frozenset(corners)), title)) != title:
            raise InputError(
                f"{other} and {title} both have {widest.name!r}, and no coordinate sets them "
                "apart. Leave one out, or give them coordinates."
            )


def _with_features_of(first: xr.Dataset, part: xr.Dataset) -> xr.Dataset:
    if "feature" not in part.indexes or set(part.indexes["feature"]) != set(first["feature"].data):
        return part
    return part.sel(feature=first["feature"])


def _in_tiles(dataset: xr.Dataset) -> xr.Dataset:
    """Only Dask joins arrays without reading them."""
    from dask.array.core import normalize_chunks

    dataset = dataset.copy()
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind in "biuf" and variable.size:
            stored = variable.encoding.get("preferred_chunks")
            previous = tuple(stored.get(dim, 1) for dim in variable.dims) if stored else None
            chunks = normalize_chunks("auto", variable.shape, _TILE_BYTES, variable.dtype, previous)
            tiles = dict(zip(variable.dims, chunks, strict=True))
            dataset[name] = variable.variable.chunk(tiles, name=f"{name}-{uuid.uuid4().hex}")
    return dataset
