"""xarray objects. A row is a cell of the grid; variables and `feature_dims` make its features."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nanscale.errors import InputError, listed, unknown
from nanscale.readers.location import Location
from nanscale.sources.arrays import ArraySource, Weighted
from nanscale.sources.block import Source
from nanscale.sources.field import Field
from nanscale.sources.request import Request
from nanscale.sources.table import (
    VALID_RANGE_ATTRIBUTE,
    WEIGHTS_ATTRIBUTE,
    Grid,
    Table,
    as_array,
    check_aligned,
)

_PLACES = {"lat", "latitude", "lon", "longitude", "x", "y", "rlat", "rlon"}


def read_xarray(
    source: xr.Dataset | xr.DataArray,
    request: Request,
    fingerprint: Callable[[], str] | None = None,
) -> Table:
    """Nothing is read but the coordinates."""
    fingerprint = fingerprint or _fingerprint(source)
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name="x" if source.name is None else source.name)
    dataset = source.rename(
        {name: str(name) for name in source.variables if not isinstance(name, str)}
    )
    has_own_weights = request.weights is None and dataset.attrs.get(WEIGHTS_ATTRIBUTE) in dataset
    weights = _named(
        dataset,
        dataset.attrs[WEIGHTS_ATTRIBUTE] if has_own_weights else request.weight_name,
        strict=False,
    )
    mask = _named(dataset, request.mask)

    variables, notices = _choose_variables(dataset, request, [weights, mask])
    feature_dims = _feature_dims(variables, request)
    row_dims = _row_dims(variables, feature_dims)
    used = [str(variable.name) for variable in variables]
    further = [
        name for name in request.explained_only if name in dataset.variables and name not in used
    ]
    fields, available, owners = [], [], []
    for variable in [*variables, *(dataset[name] for name in further)]:
        dims = [*row_dims, *(dim for dim in feature_dims if dim in variable.dims)]
        field = replace(_as_field(variable, dims, dataset), gap_values=request.markers.numbers)
        if mask is not None and variable.name in used:
            field = replace(field, mask=_as_field(_like(mask, variable), dims, dataset))
        names = _feature_names(variable, dims[len(row_dims) :], is_alone=used == [variable.name])
        fields.append(field)
        available += names
        owners += [str(variable.name)] * len(names)

    request = _by_column(available, owners, dataset, request, weights is not None)
    columns = request.roles(available)
    rows: Source = ArraySource(fields, len(row_dims), columns, fingerprint)
    if weights is not None:
        rows = Weighted(rows, _as_field(weights, row_dims, dataset))
    coords = {
        str(name): c.variable for name, c in dataset.coords.items() if set(c.dims) <= set(row_dims)
    }
    is_named = len(variables) > 1 or all(dim in dataset.coords for dim in feature_dims)
    own = tuple(name for name, owner in zip(available, owners, strict=True) if owner in used)
    return Table(
        rows,
        columns.names,
        is_named,
        Grid(tuple(row_dims), coords),
        notices=notices,
        all_columns=() if is_named else own,
        explained=request.explained_only,
        variables=(*used, *further),
        details={
            "variables": listed(used, 30),
            "feature dimensions": listed(feature_dims) or "none",
        },
    )


def _named(dataset: xr.Dataset, name: Any, strict: bool = True) -> Any:
    """The variable of this name. Anything that is no name is passed through."""
    if not isinstance(name, str):
        return name
    if strict and name not in dataset.variables:
        raise unknown("variable", name, map(str, dataset.variables))
    return dataset[name] if name in dataset.variables else None


def _like(mask: Any, variable: xr.DataArray) -> xr.DataArray:
    if isinstance(mask, xr.DataArray):
        return mask
    mask = as_array(mask)
    if mask.shape != variable.shape:
        raise InputError(
            f"The mask has the shape {mask.shape}, and {variable.name!r} has {variable.shape}. "
            "Give it the same shape, or named dimensions."
        )
    return xr.DataArray(mask, dims=variable.dims, name="mask")


def _choose_variables(
    dataset: xr.Dataset, request: Request, in_other_roles: Sequence[Any]
) -> tuple[list[xr.DataArray], tuple[str, ...]]:
    roles = [role.name for role in in_other_roles if isinstance(role, xr.DataArray)]
    left_out = (*roles, *request.exclude, *request.explained_only)
    offered = [dataset[name] for name in dataset.data_vars if name not in left_out]
    wanted = [
        v.name
        for v in offered
        if any(w == v.name or w.startswith(f"{v.name}[") for w in request.model_features)
    ]
    asked = [name for name in request.features or wanted if name not in request.exclude]
    if asked and all(name in dataset.variables for name in asked):
        return [dataset[name] for name in asked], ()
    if not request.guess and offered:
        return offered, ()
    bounds = _auxiliaries(dataset)
    numeric = [v for v in offered if v.dtype.kind in "biuf" and v.ndim and v.name not in bounds]
    if not numeric:
        raise InputError(
            f"None of the variables {listed(dataset.data_vars)} is left as a numeric feature. "
            "Name them with `features` (--features)."
        )
    widest = set(max(numeric, key=lambda variable: (variable.ndim, variable.size)).dims)
    needed = widest - set(request.feature_dims or ())
    chosen = [variable for variable in numeric if needed <= set(variable.dims) <= widest]
    others = [v.name for v in offered if v.name not in [*bounds, *(c.name for c in chosen)]]
    notice = f"Not used as features, being not numeric or not on the grid: {listed(others, 30)}."
    return chosen, (notice,) if others and not (asked or request.model_features) else ()


def _auxiliaries(dataset: xr.Dataset) -> set[str]:
    """The variables that describe the grid or other variables."""
    names = {str(name) for name in dataset.data_vars if str(name).endswith(("_bnds", "_bounds"))}
    for variable in dataset.variables.values():
        for key in ("bounds", "climatology", "grid_mapping"):
            names |= {str(variable.attrs.get(key, variable.encoding.get(key, "")))}
    return names


def _feature_dims(variables: Sequence[xr.DataArray], request: Request) -> list[str]:
    widest = max(variables, key=lambda variable: variable.ndim)
    dims = [str(dim) for dim in widest.dims]
    if request.feature_dims is not None:
        for dim in request.feature_dims:
            if not any(dim in variable.dims for variable in variables):
                raise unknown("dimension", dim, dims)
        return list(request.feature_dims)
    if "feature" in dims:
        return ["feature"]
    times = [dim for dim in dims if dim.lower() == "time" or _is_time(widest, dim)]
    is_matrix = len(variables) == 1 and len(dims) == 2
    if is_matrix and not (request.guess and (times or {dim.lower() for dim in dims} <= _PLACES)):
        return dims[1:]
    if not times and not request.guess and len(variables) == 1 and len(dims) > 2:
        raise InputError(
            f"The array has the dimensions {listed(dims)}, not rows by features. "
            "Say which make the features: nanscale.open(X, feature_dims=[...])."
        )
    return times[:1] if len(dims) > 1 else []


def _is_time(variable: xr.DataArray, dim: str) -> bool:
    coordinate = variable[dim]
    units = str(coordinate.attrs.get("units", coordinate.encoding.get("units")))
    return coordinate.dtype.kind == "M" or coordinate.attrs.get("axis") == "T" or " since " in units


def _row_dims(variables: Sequence[xr.DataArray], feature_dims: Sequence[str]) -> list[str]:
    each = [[str(dim) for dim in v.dims if dim not in feature_dims] for v in variables]
    for variable, dims in zip(variables, each, strict=True):
        if not dims or set(dims) != set(each[0]):
            raise InputError(
                f"All features need the same rows, but {variables[0].name!r} has them along "
                f"{each[0]} and {variable.name!r} along {dims}. Change features or feature_dims."
            )
    return each[0]


def _as_field(variable: xr.DataArray, dims: Sequence[str], dataset: xr.Dataset) -> Field:
    if not all(dim in dims for dim in variable.dims):
        raise InputError(
            f"{variable.name!r} has the dimensions {dict(variable.sizes)}. "
            f"It must lie on the data's {listed(dims)}."
        )
    check_aligned(variable, dataset.sizes, dataset.variables)
    is_on_disk = variable.chunks is None and not variable.variable._in_memory
    array, chunks = variable.variable if is_on_disk else variable.data, variable.chunks
    if is_on_disk and (stored := variable.encoding.get("preferred_chunks")):
        chunks = tuple(stored.get(dim, 1) for dim in variable.dims)
    axes = tuple(variable.dims.index(dim) if dim in variable.dims else None for dim in dims)
    shape = tuple(dataset.sizes[dim] for dim in dims)
    return Field(array, axes, shape, chunks, valid=variable.attrs.get(VALID_RANGE_ATTRIBUTE))


def _feature_names(variable: xr.DataArray, dims: Sequence[str], is_alone: bool) -> list[str]:
    if not dims:
        return [str(variable.name)]
    labels = [_labels(variable[dim].to_numpy()) for dim in dims]
    if is_alone and len(dims) == 1 and _is_text(variable[dims[0]]):
        return labels[0]
    return [f"{variable.name}[{', '.join(cell)}]" for cell in itertools.product(*labels)]


def _is_text(coordinate: xr.DataArray) -> bool:
    return all(isinstance(label, str) for label in coordinate.to_numpy().tolist())


def _labels(coordinate: np.ndarray) -> list[str]:
    if coordinate.dtype.kind == "M":
        labels = np.datetime_as_string(coordinate, unit="auto").tolist()
    else:
        labels = [str(label).removesuffix(" 00:00:00") for label in coordinate]
    return labels if len(set(labels)) == len(labels) else [str(at) for at in range(len(labels))]


def _by_column(
    available: Sequence[str],
    owners: Sequence[str],
    dataset: xr.Dataset,
    request: Request,
    has_weights: bool,
) -> Request:
    """`features`, `exclude` and `also` may name whole variables, or single features of them."""

    def columns_of(names: Sequence[str]) -> list[str]:
        found = []
        for name in names:
            owned = [
                column for column, owner in zip(available, owners, strict=True) if owner == name
            ]
            if name not in available and not owned and name not in request.exclude:
                known = dict.fromkeys([*map(str, dataset.data_vars), *available])
                raise unknown("variable or feature", name, known)
            found += owned or ([name] if name in available else [])
        return found

    return replace(
        request,
        features=columns_of(request.features or ()),
        explained=columns_of(request.explained),
        exclude=[name for name in request.exclude if name not in dataset.variables],
        weights=None if has_weights else request.weight_name,
        model_features=(),
    )


def _fingerprint(source: xr.Dataset | xr.DataArray) -> Callable[[], str]:
    path = source.encoding.get("source")
    return (
        Location.at(path, {}).fingerprint if isinstance(path, str) and Path(path).exists() else str
    )
