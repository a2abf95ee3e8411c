"""From stored arrays of any format to rows by features. The columns are named x0, x1, …"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from nanscale.engines.layout import Region, plan_blocks
from nanscale.errors import InputError, listed, unknown
from nanscale.io.array_source import ArraySource
from nanscale.io.field import Field
from nanscale.io.readers.array_contract import StoredArray, StoredArrays
from nanscale.io.readers.cf.attributes import encoding_of, marker_notices, with_zeros
from nanscale.io.readers.cf.units import is_same_unit
from nanscale.io.request import Request
from nanscale.io.table import Table


def table_from_arrays(stored: StoredArrays, request: Request) -> Table:
    """Choose the columns, and apply gap markers, packing, the mask and named weights."""
    request.refuse_feature_dims()
    used, weights, markers = list(stored.arrays), None, request.markers.numbers
    if stored.is_group:
        used, weights, request = _choose_in_group(stored.arrays, request)
    _check_units({name: stored.arrays[name] for name in used})
    parts = {name: _field(stored.arrays[name], markers) for name in used}
    field = _stacked(parts)
    if len(field.shape) not in (1, 2):
        raise InputError(
            f"The array has {len(field.shape)} dimensions, not rows by features. Reshape it, or "
            "make it an xarray.DataArray and give `feature_dims` to nanscale.open."
        )
    available = tuple(f"x{column}" for column in range(field.n_columns(1)))
    columns = replace(request, model_features=()).roles(available)
    field = field if request.mask is None else field.masked(request.mask)
    notices = [
        *marker_notices("The array", parts[used[0]].encoding, markers),
        *(stored.notices_for(used) if stored.notices_for else ()),
    ]
    source = ArraySource([field], 1, columns, stored.fingerprint)
    table = Table(source, columns.names, False, notices=tuple(notices), all_columns=available)
    return table.weighted(weights)


def _field(stored: StoredArray, markers: Sequence[float] | None) -> Field:
    """`markers` is None for a mask or weights."""
    encoding = encoding_of(stored.attributes, np.dtype(stored.array.dtype), markers or ())
    encoding = with_zeros(encoding) if markers is None else encoding
    return replace(Field.of(stored.array), encoding=encoding)


def _check_units(arrays: Mapping[str, StoredArray]) -> None:
    units = {title: str(stored.attributes.get("units", "")) for title, stored in arrays.items()}
    given = [(title, unit) for title, unit in units.items() if unit.strip()]
    for (title, unit), (other, other_unit) in pairwise(given):
        if not is_same_unit(unit, other_unit):
            raise InputError(
                f"{title} is in {unit!r}, and {other} in {other_unit!r}. Convert one of them. "
                "If the units are the same, correct the attribute."
            )


def _choose_in_group(
    arrays: Mapping[str, StoredArray], request: Request
) -> tuple[list[str], Field | None, Request]:
    """The array with the rows, the weights, and what is left of the request."""
    roles = [name for name in (request.mask, request.weights) if isinstance(name, str)]
    for name in roles:
        if name not in arrays:
            raise unknown("array", name, arrays)
    found = [
        name for name, stored in arrays.items() if name not in roles and stored.array.ndim == 2
    ]
    if named := [name for name in request.features or request.model_features if name in arrays]:
        columns = [name for name in request.features or () if name not in arrays]
        found, request = named, replace(request, features=columns)
    if len(found) != 1:
        raise InputError(
            f"The Zarr group has the arrays {listed(arrays)}. Name the one with the rows in "
            "`features` (--features), and a mask in `mask` (--mask)."
        )
    mask: Any = (
        _field(arrays[request.mask], None) if isinstance(request.mask, str) else request.mask
    )
    weights = _field(arrays[request.weight_name], None) if request.weight_name else None
    return found, weights, replace(request, mask=mask, weights=None)


def _stacked(fields: Mapping[str, Field]) -> Field:
    """The arrays of several files, one below the other."""
    (title, first), *others = fields.items()
    for other_title, other in others:
        if other.shape[1:] != first.shape[1:] or not (first.shape and other.shape):
            raise InputError(
                f"{title} has the shape {first.shape}, and {other_title} {other.shape}. "
                "Give arrays with the same columns."
            )
    if not others:
        return first
    parts = list(fields.values())
    array = _Stacked(parts, np.result_type(*(part.dtype for part in parts)), len(first.shape))
    rows = [b - a for part in parts for a, b in pairwise(_row_edges(part))]
    shape = (sum(rows), *first.shape[1:])
    return Field(array, first.axes, shape, (rows, *(first.chunks or first.shape)[1:]))


def _row_edges(part: Field) -> Sequence[int]:
    if part.chunks is None:
        return plan_blocks(part.shape[:1], part.n_columns(1) * part.dtype.itemsize).edges
    return part.edges(0)


@dataclass(frozen=True)
class _Stacked:
    parts: Sequence[Field]
    dtype: np.dtype
    ndim: int

    def __getitem__(self, region: Region) -> np.ndarray:
        pieces, start = [], 0
        for part in self.parts:
            own = slice(max(region[0].start - start, 0), min(region[0].stop - start, part.shape[0]))
            if own.start < own.stop:
                pieces.append(part.cut((own, *region[1:])).read())
            start += part.shape[0]
        return np.concatenate(pieces, dtype=self.dtype)
