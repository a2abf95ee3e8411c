"""The variables of a dataset: which describe others, and how each is decoded without a read."""

import contextlib
import re
import uuid
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from nanscale.engines.process_state import ignoring_warnings
from nanscale.io.encoding import Encoding
from nanscale.io.readers.array_contract import BAND, BAND_TAGS, VALID_WHERE
from nanscale.io.readers.cf.attributes import (
    ENCODING_ATTRIBUTES,
    encoding_of,
    numbers_in,
    with_zeros,
)

_TILE_BYTES = 2**24
_BY_BAND = {"scales": "scale_factor", "offsets": "add_offset"}  # As rioxarray names them.


class _Lazy(BackendArray):
    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._array.__getitem__)


def lazy_variable(
    dims: Sequence[Any], array: Any, attributes: Any, chunks: Sequence[int] | None
) -> xr.Variable:
    """Wrap an array that takes slices and indices in a lazy xarray variable."""
    encoding = {"preferred_chunks": dict(zip(dims, chunks, strict=True))} if chunks else {}
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Lazy(array)), attributes, encoding)


def with_decoded_coordinates(stored: xr.Dataset) -> xr.Dataset:
    """xarray decodes coordinates, times and text. All other variables stay as they are stored."""
    with ignoring_warnings(xr.SerializationWarning):
        plain = xr.decode_cf(
            stored, mask_and_scale=False, decode_times=False, decode_timedelta=False
        )
        numbers = {
            name: variable.variable
            for name, variable in plain.data_vars.items()
            if variable.dtype.kind in "biuf" and " since " not in str(variable.attrs.get("units"))
        }
        rest, decoded = plain.drop_vars(numbers), None
        with contextlib.suppress(ValueError, OverflowError):
            decoded = xr.decode_cf(rest, decode_timedelta=False)
        if decoded is None:  # Such as "months since 1960", which no calendar defines.
            decoded = xr.decode_cf(rest, decode_times=False, decode_timedelta=False)
    in_order = {n: numbers[n] if n in numbers else decoded.variables[n] for n in plain.data_vars}
    return xr.Dataset(in_order, decoded.coords, stored.attrs)


def encoding_of_variable(variable: Any, markers: Sequence[float] | None) -> Encoding:
    """`markers` is None for a mask or weights."""
    encoding = encoding_of(variable.attrs, variable.dtype, markers or (), variable.encoding)
    return with_zeros(encoding) if markers is None else encoding


def has_one_encoding(variable: xr.DataArray) -> bool:
    """Whether an `Encoding` says all that there is to do. Otherwise it takes `decoded`."""
    return VALID_WHERE not in variable.attrs and not _attributes_by_band(variable)


def decoded(
    dataset: xr.Dataset, names: Collection[Any], markers: Sequence[float], roles: Collection[str]
) -> xr.Dataset:
    """With these variables as Dask arrays of values. Only Dask joins arrays without a read.

    Those in `roles` are masks or weights.
    """
    result, masks = dataset.copy(), []
    for name in names:
        variable = dataset[name]
        if variable.dtype.kind not in "biuf" or not (variable.size and variable.ndim):
            continue
        own = None if name in roles else markers
        parts = [
            variable.isel({BAND: slice(at, at + 1)}).assign_attrs(of_band)
            for at, of_band in enumerate(_attributes_by_band(variable))
        ] or [variable]
        values = [_decoded(part.variable, encoding_of_variable(part, own)) for part in parts]
        whole = xr.Variable.concat(values, BAND) if len(values) > 1 else values[0]
        if mask := variable.attrs.get(VALID_WHERE):
            tiles = {dim: whole.chunksizes[dim] for dim in dataset[mask].dims}
            whole = whole.where(_in_tiles(dataset[mask].variable, tiles) != 0)
            masks.append(mask)
        spent = {*ENCODING_ATTRIBUTES, *_BY_BAND, BAND_TAGS, VALID_WHERE}
        attributes = {key: value for key, value in variable.attrs.items() if key not in spent}
        links = {k: v for k, v in variable.encoding.items() if k in ("grid_mapping", "bounds")}
        result[name] = xr.Variable(whole.dims, whole.data, links | attributes)
    return result.drop_vars(masks)


def attribute(variable: Any, key: str) -> str:
    """Return an attribute as text, empty if absent. xarray may have moved it to `encoding`."""
    return str(variable.attrs.get(key, variable.encoding.get(key, "")))


def named_in(dataset: xr.Dataset, *keys: str) -> set[str]:
    """The variables that these attributes of other variables name."""
    return {
        word
        for name, variable in dataset.variables.items()
        for key in keys
        for word in re.findall(r"[^\s:]+", attribute(variable, key))
        if word != name and word in dataset.variables
    }


def grid_descriptions(dataset: xr.Dataset) -> set[str]:
    """The variables that describe the cells, and hold no data."""
    names = {str(name) for name in dataset.data_vars if str(name).endswith(("_bnds", "_bounds"))}
    return names | named_in(dataset, "bounds", "climatology", "grid_mapping")


def is_time(coordinate: Any) -> bool:
    """Return whether a coordinate is time, by its type, the CF conventions or its name."""
    return (
        coordinate.dtype.kind == "M"
        or coordinate.attrs.get("axis") == "T"
        or " since " in attribute(coordinate, "units")
        or str(coordinate.name).lower() == "time"
    )


def labels_of(coordinate: np.ndarray) -> list[str]:
    """Return a coordinate's values as they are written in names and messages."""
    if coordinate.dtype.kind == "M":
        return np.datetime_as_string(coordinate, unit="auto").tolist()
    return [str(label).removesuffix(" 00:00:00") for label in coordinate]


def _attributes_by_band(variable: xr.DataArray) -> list[dict[str, Any]]:
    """Return each band's packing and tags, if they differ. Packing also lists bands cut away."""
    tags, packing = variable.attrs.get(BAND_TAGS), _packing_by_band(variable)
    if tags and packing:
        return [own | other for own, other in zip(tags, packing, strict=True)]
    return tags or packing


def _packing_by_band(variable: xr.DataArray) -> list[dict[str, float]]:
    listed = {new: numbers_in(variable.attrs.get(old)) for old, new in _BY_BAND.items()}
    listed = {key: numbers for key, numbers in listed.items() if len(set(numbers)) > 1}
    if not listed or BAND not in variable.dims or BAND not in variable.coords:
        return []
    bands = variable[BAND].to_numpy().tolist()
    if not set(bands) <= set(range(1, min(map(len, listed.values())) + 1)):
        return []
    return [{key: numbers[int(band) - 1] for key, numbers in listed.items()} for band in bands]


def _decoded(variable: xr.Variable, encoding: Encoding) -> xr.Variable:
    from dask.array.core import normalize_chunks

    dtype = encoding.dtype(variable.dtype)
    if variable.chunks is None:
        stored = variable.encoding.get("preferred_chunks")
        previous = tuple(stored.get(dim, 1) for dim in variable.dims) if stored else None
        chunks = normalize_chunks("auto", variable.shape, _TILE_BYTES, dtype, previous)
        variable = _in_tiles(variable, dict(zip(variable.dims, chunks, strict=True)))
    meta = np.empty((0,) * variable.ndim, dtype)
    return xr.Variable(variable.dims, variable.data.map_blocks(encoding.decode, meta=meta))


def _in_tiles(variable: xr.Variable, tiles: Any) -> xr.Variable:
    return variable.chunk(tiles, name=f"stored-{uuid.uuid4().hex}")  # A token would read it.
