"""Zarr v2 and v3: arrays, groups of them, and groups whose arrays have named dimensions."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr

from nanscale.errors import InputError, listed
from nanscale.io.readers.array_contract import StoredArray, StoredArrays, StoredGrid
from nanscale.io.readers.cf.attributes import PACKING_ATTRIBUTES, encoding_of
from nanscale.io.readers.location import Location, joined
from nanscale.io.readers.secrets import reporting
from nanscale.io.readers.zarr_chunks import (
    CheckedArray,
    absent_chunks,
    fingerprint_of,
    location_of,
    name_of,
)
from nanscale.io.request import Request

if TYPE_CHECKING:
    import xarray as xr

_DAMAGED = "has Zarr metadata that cannot be read", "Restore the store."
Members = Mapping[str, Any]  # A group's arrays, by name.


def read(files: Sequence[Location], request: Request) -> StoredArrays | StoredGrid:
    """The arrays or groups at these locations."""
    return _read_nodes([_open(file) for file in files], request)


def read_object(node: Any, request: Request) -> StoredArrays | StoredGrid:
    """An array or a group that is open already."""
    return _read_nodes([node], request)


def _open(location: Location) -> Any:
    with location.reporting(*_DAMAGED):
        return zarr.open(location.zarr_store(read_only=True), mode="r")


def _read_nodes(nodes: Sequence[Any], request: Request) -> StoredArrays | StoredGrid:
    titles = [_title(node) for node in nodes]
    if len(set(titles)) < len(titles):
        titles = [f"{title} (input {at})" for at, title in enumerate(titles, 1)]
    by_title = dict(zip(titles, nodes, strict=True))
    stored: StoredArrays | StoredGrid
    arrays = list(nodes)  # Labels may be written into a group, beside the arrays that are read.
    if all(isinstance(node, zarr.Array) and not _is_grid(node) for node in nodes):
        stored = _as_arrays(by_title, request, is_group=False)
    else:
        groups = {title: _members(node) for title, node in by_title.items()}
        arrays = [array for members in groups.values() for array in members.values()]
        if all(None not in map(_dims, members.values()) for members in groups.values()):
            stored = StoredGrid(
                {title: _as_dataset(by_title[title], members) for title, members in groups.items()},
                notices_for=partial(_notices, list(groups.values()), request, False),
            )
        elif len(nodes) == 1:
            stored = _as_arrays(groups[titles[0]], request, is_group=True)
        else:
            raise InputError(
                "Several Zarr stores must all be arrays, or all be groups with named dimensions. "
                "Give the paths of the arrays."
            )
    return replace(stored, fingerprint=joined(map(fingerprint_of, arrays)))


def _as_arrays(arrays: Members, request: Request, is_group: bool) -> StoredArrays:
    stored = {
        name: StoredArray(CheckedArray(a), _attributes(a, True)) for name, a in arrays.items()
    }
    return StoredArrays(stored, is_group, partial(_notices, [arrays], request, True))


def _title(node: Any) -> str:
    return str(location_of(node) or "the Zarr store")


def _reporting(node: Any) -> Any:
    location = location_of(node)
    fault, remedy = _DAMAGED
    return (
        location.reporting(fault, remedy) if location else reporting(f"The store {fault}", remedy)
    )


def _dims(array: Any) -> list[str] | None:
    names = array.attrs.get("_ARRAY_DIMENSIONS", getattr(array.metadata, "dimension_names", None))
    return [] if array.ndim == 0 else None if names is None or None in names else list(names)


def _is_grid(array: Any) -> bool:
    return array.ndim > 2 and _dims(array) is not None


def _members(node: Any) -> Members:
    """Return a group's members, or an array with the coordinates and grid mapping beside it."""
    if isinstance(node, zarr.Array):
        name = node.basename or (name_of(node) if location_of(node) else "values")
        links = " ".join(str(node.attrs.get(key, "")) for key in ("coordinates", "grid_mapping"))
        wanted, parent = [*(_dims(node) or ()), *links.split()], _parent(node)
        with _reporting(node):
            return {n: parent[n] for n in wanted if parent and n in parent} | {name: node}
    with _reporting(node):
        if arrays := dict(sorted(node.arrays())):
            return arrays
        inner = listed(sorted(node.group_keys())) or "nothing"
    raise InputError(
        f"{_title(node)} holds no Zarr array, only {inner}. Open the group that has the data."
    )


def _parent(array: Any) -> Members | None:
    location = location_of(array)
    folder = location and replace(location, path=location.path.rstrip("/").rpartition("/")[0])
    return dict(_open(folder).arrays()) if folder and folder.path and folder.is_zarr else None


def _as_dataset(node: Any, members: Members) -> "xr.Dataset":
    """Not by xarray.open_zarr, which refuses a v3 `_FillValue` that is written as a number."""
    import xarray as xr

    from nanscale.io.readers.cf.variables import lazy_variable

    variables = {}
    with _reporting(node):
        for name, array in members.items():
            dims, attributes, checked = _dims(array) or [], _attributes(array), CheckedArray(array)
            if name in dims or not dims or array.dtype.kind not in "biuf":
                values = np.asarray(checked[(slice(None),) * array.ndim])
                values = values.astype(object) if values.dtype.kind == "T" else values
                variables[name] = xr.Variable(dims, values, attributes)
            else:
                variables[name] = lazy_variable(dims, checked, attributes, array.chunks)
        return xr.Dataset(variables, attrs=dict(node.attrs) if isinstance(node, zarr.Group) else {})


def _attributes(array: Any, is_matrix: bool = False) -> dict[str, Any]:
    """A `fill_value` is how an array is stored. But in v2, xarray keeps `_FillValue` there."""
    attributes = {key: value for key, value in array.attrs.items() if key != "_ARRAY_DIMENSIONS"}
    fill = attributes.pop("_FillValue", None)
    if array.dtype.kind not in "iuf":
        return attributes
    if isinstance(fill, str) and fill.endswith("="):  # How xarray writes a float in v3.
        fill = np.frombuffer(base64.standard_b64decode(fill), "<f8")[0]
    elif isinstance(fill, str):  # Such as "NaN".
        fill = float(fill)
    elif fill is None and _has_v2_fill(array):
        # Zero is also what zarr takes if no fill is given.
        is_axis = _dims(array) == [array.basename]
        is_packed = any(key in attributes for key in PACKING_ATTRIBUTES)
        is_value = array.fill_value == 0 and (is_axis or (is_matrix and not is_packed))
        fill = None if is_value else array.fill_value
    return attributes if fill is None else attributes | {"_FillValue": fill}


def _has_v2_fill(array: Any) -> bool:
    is_v2 = array.metadata.zarr_format == 2
    return is_v2 and array.fill_value is not None and "_ARRAY_DIMENSIONS" in array.attrs


def _notices(
    groups: Sequence[Members], request: Request, is_matrix: bool, used: Sequence[str]
) -> list[str]:
    notices: list[str] = []
    zeros: dict[bool, dict[str, None]] = {True: {}, False: {}}
    for array in (members[name] for members in groups for name in used if name in members):
        fill = np.array([array.fill_value or 0], array.dtype)
        encoding = encoding_of(_attributes(array, is_matrix), array.dtype, request.markers.numbers)
        is_gap = array.dtype.kind in "biuf" and bool(np.isnan(encoding.decode(fill)[0]))
        notices += absent_chunks(array, is_gap)
        if _has_v2_fill(array) and array.fill_value == 0 and 0 not in request.markers.numbers:
            zeros[is_gap][array.basename or name_of(array)] = None
    if zeros[True]:
        notices.append(
            f"Zeros in {listed(zeros[True])} are read as gaps, as xarray reads a Zarr v2 "
            "fill_value. If they are real, set the fill_value to null."
        )
    if zeros[False] and is_matrix:
        notices.append(
            f"Zeros in {listed(zeros[False])} are read as numbers, though 0 is the fill_value. "
            "If they are gaps, open the group, or give --na=0 (na_values=[0])."
        )
    return notices
