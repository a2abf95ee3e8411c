"""Arrays without names: NumPy, masked, Dask and Zarr arrays, and lists."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from nanscale.errors import InputError
from nanscale.sources.arrays import ArraySource
from nanscale.sources.field import Field
from nanscale.sources.table import Request, Table, as_array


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
    columns = replace(request, wanted=()).columns(available)
    source = ArraySource([with_gaps(field, request)], 1, columns, fingerprint)
    return Table(source, columns.names, is_named=False, all_columns=available)


def with_gaps(field: Field, request: Request) -> Field:
    """The field under the caller's `na_values` and `mask` array."""
    field = replace(field, gap_values=(*field.gap_values, *request.na_values))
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
