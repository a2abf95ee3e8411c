"""Zarr v2 and v3: bare arrays, groups of them, and groups that xarray wrote."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import zarr

from nanscale.errors import InputError, listed, unknown
from nanscale.readers.bare import read_field, stacked
from nanscale.readers.chunks import CheckedArray, absent_chunks, fingerprint_of, location_of
from nanscale.readers.location import Location, joined
from nanscale.readers.secrets import reporting
from nanscale.sources.field import Field
from nanscale.sources.request import Request
from nanscale.sources.table import Table


def open_store(location: Location) -> Any:
    """The array or group at a location."""
    with location.reporting("has Zarr metadata that cannot be read", "Restore the store."):
        return zarr.open(location.zarr_store(read_only=True), mode="r")


def read_zarr(nodes: Sequence[Any], request: Request) -> Table:
    """An array's `fill_value` is how it is stored, not a gap. CF attributes do mark gaps."""
    fingerprint = joined(map(fingerprint_of, nodes))
    if all(isinstance(node, zarr.Array) for node in nodes):
        return _read_arrays(nodes, request, fingerprint)
    groups = [{} if isinstance(node, zarr.Array) else _arrays_of(node) for node in nodes]
    if all(arrays and all(map(_has_dimension_names, arrays.values())) for arrays in groups):
        return _read_named(nodes, groups, request, fingerprint)
    if len(nodes) > 1:
        raise InputError(
            "Several Zarr stores must all be arrays, or all be groups with named dimensions. "
            "Give the paths of the arrays."
        )
    return _read_unnamed(groups[0], request, fingerprint)


def _title(node: Any) -> str:
    return str(location_of(node) or "the Zarr store")


def _arrays_of(group: Any) -> dict[str, Any]:
    if arrays := dict(sorted(group.arrays())):
        return arrays
    inner = listed(sorted(group.group_keys())) or "nothing"
    raise InputError(
        f"The Zarr group holds no array, only {inner}. Open the group that has the data."
    )


def _read_arrays(arrays: Sequence[Any], request: Request, fingerprint: Callable[[], str]) -> Table:
    fields = {
        f"{_title(array)} (input {at})": _as_field(array) for at, array in enumerate(arrays, 1)
    }
    table = read_field(stacked(fields), request, fingerprint)
    return replace(table, notices=_absent(arrays, request))


def _absent(arrays: Sequence[Any], request: Request, is_cf: bool = False) -> tuple[str, ...]:
    notices: tuple[str, ...] = ()
    for array in arrays:
        fill, markers = array.fill_value, (*_as_field(array).gap_values, *request.markers.numbers)
        is_marked = is_cf and array.metadata.zarr_format == 2
        is_gap = fill is not None and (is_marked or fill != fill or fill in markers)
        notices += absent_chunks(array, bool(is_gap))
    return notices


def _has_dimension_names(array: Any) -> bool:
    names = array.attrs.get("_ARRAY_DIMENSIONS", getattr(array.metadata, "dimension_names", None))
    return array.ndim == 0 or (names is not None and None not in names)


def _read_named(
    nodes: Sequence[Any],
    groups: Sequence[dict[str, Any]],
    request: Request,
    fingerprint: Callable[[], str],
) -> Table:
    import xarray as xr

    from nanscale.readers.conventions import combine, decode
    from nanscale.readers.grids import read_xarray

    # xarray takes a v2 fill_value for a gap, but a mask's or a weight's 0 means what it says.
    roles = [name for name in (request.mask, request.weights) if isinstance(name, str)]
    datasets, zero_filled = {}, {}
    for at, (node, arrays) in enumerate(zip(nodes, groups, strict=True), 1):
        options = getattr(getattr(node.store, "fs", None), "storage_options", None)
        remedy = "Mend it, or open one of its arrays."
        with reporting(f"xarray cannot read {_title(node)}", remedy, options):
            stored = xr.open_zarr(
                node.store,
                group=node.path or None,
                chunks=None,
                consolidated=node.metadata.consolidated_metadata is not None,
                decode_cf=False,
            )
            for name, array in arrays.items():
                if array.metadata.zarr_format == 2 and array.fill_value == 0:
                    zero_filled[name] = True
                    if name in roles or name in stored.dims:
                        stored[name].attrs.pop("_FillValue", None)
            checked = {name: CheckedArray(array) for name, array in arrays.items()}
            datasets[_title(node) + f" (input {at})" * (len(nodes) > 1)] = decode(stored, checked)
    dataset = combine(datasets)
    table = read_xarray(dataset, request, fingerprint)
    used = [arrays[name] for arrays in groups for name in table.variables if name in arrays]
    table = replace(table, notices=(*table.notices, *_absent(used, request, is_cf=True)))
    zero_is_gap = [name for name in zero_filled if name in dataset.data_vars and name not in roles]
    if not zero_is_gap:
        return table
    notice = (
        f"Zeros in {listed(zero_is_gap)} are read as gaps, as xarray reads a Zarr v2 fill_value. "
        "If they are real, open the array itself, not its group."
    )
    return replace(table, notices=(*table.notices, notice))


def _read_unnamed(
    arrays: dict[str, Any], request: Request, fingerprint: Callable[[], str]
) -> Table:
    """One array of rows by features, and perhaps its mask and weights."""
    for name in (request.mask, request.weights):
        if isinstance(name, str) and name not in arrays:
            raise unknown("array", name, arrays)
    roles = [name for name in (request.mask, request.weights) if isinstance(name, str)]
    candidates = [name for name, array in arrays.items() if name not in roles and array.ndim == 2]
    if named := [name for name in request.features or request.model_features if name in arrays]:
        columns = [name for name in request.features or () if name not in arrays]
        candidates, request = named, replace(request, features=columns)
    if len(candidates) != 1:
        raise InputError(
            f"The Zarr group has the arrays {listed(arrays)}. Name the one with the rows in "
            "`features` (--features), and a mask in `mask` (--mask)."
        )
    mask = arrays[request.mask] if isinstance(request.mask, str) else request.mask
    plain = replace(request, mask=mask, weights=None)
    table = _read_arrays([arrays[candidates[0]]], plain, fingerprint)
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
    return replace(Field.of(CheckedArray(array)), gap_values=gap_values, packing=packing)


def _marker(attribute: Any) -> list[float]:
    if attribute is None:
        return []
    if isinstance(attribute, str) and attribute.endswith("="):  # How xarray writes a float in v3.
        return np.frombuffer(base64.standard_b64decode(attribute), "<f8").tolist()
    return np.array(attribute, np.float64, ndmin=1).tolist()


def read_stores(files: Sequence[Location], request: Request) -> Table:
    """`read_zarr`, from paths."""
    return read_zarr([open_store(file) for file in files], request)


def read_opened(source: Any, request: Request) -> Table:
    """`read_zarr`, from an array or a group."""
    return read_zarr([source], request)
