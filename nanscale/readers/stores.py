"""Zarr v2 and v3: bare arrays, groups of them, and groups that xarray wrote."""

import base64
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import zarr
from zarr.storage import FsspecStore, LocalStore

from nanscale.errors import InputError, listed, unknown
from nanscale.readers.bare import read_field
from nanscale.readers.location import Location
from nanscale.sources.field import Field
from nanscale.sources.table import Request, Table


def open_store(location: Location) -> Any:
    """The array or group at a location."""
    try:
        if location.is_local:
            return zarr.open(LocalStore(location.path, read_only=True), mode="r")
        mapper = location.filesystem.get_mapper(location.path)
        return zarr.open(FsspecStore.from_mapper(mapper, read_only=True), mode="r")
    except (ValueError, KeyError, TypeError, OSError) as error:
        raise InputError(f"The Zarr metadata in {location} cannot be read: {error}") from error


def read_zarr(node: Any, request: Request) -> Table:
    """An array's `fill_value` is how it is stored, not a gap. CF attributes do mark gaps."""
    if isinstance(node, zarr.Array):
        return read_field(_as_field(node), request, fingerprint_of(node))
    arrays = dict(sorted(node.arrays()))
    if not arrays:
        inner = listed(sorted(node.group_keys())) or "nothing"
        raise InputError(
            f"The Zarr group holds no array, only {inner}. Open the group that has the data."
        )
    if all(_has_dimension_names(array) for array in arrays.values()):
        return _read_named(node, arrays, request)
    return _read_unnamed(node, arrays, request)


def _has_dimension_names(array: Any) -> bool:
    names = array.attrs.get("_ARRAY_DIMENSIONS", getattr(array.metadata, "dimension_names", None))
    return array.ndim == 0 or (names is not None and None not in names)


def _read_named(group: Any, arrays: dict[str, Any], request: Request) -> Table:
    import xarray as xr

    from nanscale.readers.grids import read_xarray

    zero_filled = [
        name
        for name, array in arrays.items()
        if array.metadata.zarr_format == 2 and array.fill_value == 0
    ]
    # xarray takes a v2 fill_value for a gap, but a mask's or a weight's 0 means what it says.
    roles = [name for name in (request.mask, request.weights) if isinstance(name, str)]
    try:
        stored = xr.open_zarr(
            group.store, group=group.path or None, chunks=None, consolidated=False, decode_cf=False
        )
        for name in zero_filled:
            if name in roles or name in stored.dims:
                stored[name].attrs.pop("_FillValue", None)
        dataset = xr.decode_cf(stored, decode_timedelta=False)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"xarray cannot read the Zarr group ({error}). Mend it, or open one of its arrays."
        ) from error
    table = read_xarray(dataset, request, fingerprint_of(group))
    zero_is_gap = [name for name in zero_filled if name in dataset.data_vars and name not in roles]
    if not zero_is_gap:
        return table
    notice = (
        f"Zeros in {listed(zero_is_gap)} are read as gaps, as xarray reads a Zarr v2 fill_value. "
        "If they are real, open the array itself, not its group."
    )
    return replace(table, notices=(*table.notices, notice))


def _read_unnamed(group: Any, arrays: dict[str, Any], request: Request) -> Table:
    """One array of rows by features, and perhaps its mask and weights."""
    for name in (request.mask, request.weights):
        if isinstance(name, str) and name not in arrays:
            raise unknown("array", name, arrays)
    roles = [name for name in (request.mask, request.weights) if isinstance(name, str)]
    candidates = [name for name, array in arrays.items() if name not in roles and array.ndim == 2]
    if named := [name for name in request.features or request.wanted if name in arrays]:
        columns = [name for name in request.features or () if name not in arrays]
        candidates, request = named, replace(request, features=columns)
    if len(candidates) != 1:
        raise InputError(
            f"The Zarr group has the arrays {listed(arrays)}. Name the one with the rows in "
            "`features` (--features), and a mask in `mask` (--mask)."
        )
    mask = arrays[request.mask] if isinstance(request.mask, str) else request.mask
    plain = replace(request, mask=mask, weights=None)
    table = read_field(_as_field(arrays[candidates[0]]), plain, fingerprint_of(group))
    return table.weighted(arrays[request.weight_name]) if request.weight_name else table


def _as_field(array: Any) -> Field:
    attributes = dict(array.attrs)
    markers = [
        _marker(attributes[key]) for key in ("_FillValue", "missing_value") if key in attributes
    ]
    packing = None
    if "scale_factor" in attributes or "add_offset" in attributes:
        packing = float(attributes.get("scale_factor", 1)), float(attributes.get("add_offset", 0))
    gap_values = tuple(value for values in markers for value in values)
    return replace(Field.of(array), gap_values=gap_values, packing=packing)


def _marker(attribute: Any) -> list[float]:
    if attribute is None:
        return []
    if isinstance(attribute, str) and attribute.endswith("="):  # How xarray writes a float in v3.
        return np.frombuffer(base64.standard_b64decode(attribute), "<f8").tolist()
    return np.array(attribute, np.float64, ndmin=1).tolist()


def fingerprint_of(node: Any) -> Callable[[], str]:
    """Gives a text that changes when the files of an array or group do."""
    store = node.store
    if isinstance(store, LocalStore):
        return Location.find(store.root / node.path, {}).fingerprint
    if isinstance(store, FsspecStore):
        filesystem = getattr(store.fs, "sync_fs", None) or type(store.fs)(
            *store.fs.storage_args, **{**store.fs.storage_options, "asynchronous": False}
        )
        return Location(filesystem, f"{store.path}/{node.path}".rstrip("/")).fingerprint
    return str
