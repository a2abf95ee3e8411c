"""Arrays without names: NumPy, masked, Dask and Zarr arrays, and lists."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from nanscale.errors import InputError
from nanscale.sources.arrays import ArraySource
from nanscale.sources.field import Field
from nanscale.sources.layout import Region, plan_blocks
from nanscale.sources.request import Request
from nanscale.sources.table import Table, as_array


def read_array(array: Any, request: Request) -> Table:
    """Rows by features. The columns are named x0, x1, …, and a flat array is one column."""
    return read_field(Field.of(as_array(array)), request)


def read_field(field: Field, request: Request, fingerprint: Callable[[], str] = str) -> Table:
    """`read_array`, for an array whose own marks of gaps are known."""
    if len(field.shape) not in (1, 2):
        raise InputError(
            f"The array has {len(field.shape)} dimensions, not rows by features. Reshape it, or "
            "make it an xarray.DataArray and give `feature_dims` to nanscale.open."
        )
    refuse_feature_dims(request)
    available = tuple(f"x{column}" for column in range(field.n_columns(1)))
    columns = replace(request, model_features=()).roles(available)
    source = ArraySource([with_gaps(field, request)], 1, columns, fingerprint)
    return Table(source, columns.names, is_named=False, all_columns=available)


def stacked(fields: Mapping[str, Field]) -> Field:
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


def with_gaps(field: Field, request: Request) -> Field:
    """The field under the caller's `na_values` and `mask` array."""
    field = replace(field, gap_values=(*field.gap_values, *request.markers.numbers))
    if request.mask is None:
        return field
    if isinstance(request.mask, str):
        raise InputError(
            f"The mask {request.mask!r} is a name, but only a Zarr group or an xarray Dataset has "
            "named arrays. Open the group, or pass the mask as an array."
        )
    mask = Field.of(as_array(request.mask))
    if mask.shape != field.shape:
        raise InputError(
            f"The mask has the shape {mask.shape}, and the data {field.shape}. "
            "Give True or False for each cell."
        )
    return replace(field, mask=mask)


def refuse_feature_dims(request: Request) -> None:
    """For input that has no named dimensions."""
    if request.feature_dims:
        raise InputError("This input has no named dimensions. Leave out `feature_dims`.")
