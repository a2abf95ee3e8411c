"""Which of a grid's variables and dimensions make the features, and what those are called."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from nanscale.errors import InputError, listed, unknown
from nanscale.io.column_kinds import MOST_LEVELS, Column
from nanscale.io.dimensions import kind_of
from nanscale.io.readers.array_contract import BAND
from nanscale.io.readers.cf.attributes import numbers_in
from nanscale.io.readers.cf.variables import (
    grid_descriptions,
    is_time,
    labels_of,
    named_in,
)
from nanscale.io.request import Request

_MAP_DIMS = {"lat", "latitude", "lon", "longitude", "x", "y", "rlat", "rlon"}


def has_bands(variables: xr.Dataset | xr.DataArray, request: Request) -> bool:
    """Whether they are features by default. A model may have been fitted with them as rows."""
    names = variables.data_vars if isinstance(variables, xr.Dataset) else [variables.name]
    is_raster = BAND in variables.dims and len(variables.dims) > 2
    is_free = request.feature_dims is None and not {*names} & {*request.model_features}
    return is_raster and is_free


def choose_variables(
    dataset: xr.Dataset, request: Request, in_other_roles: Sequence[Any]
) -> tuple[list[xr.DataArray], tuple[str, ...]]:
    """Return the variables that make the features, and notices about the others."""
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
    bounds = grid_descriptions(dataset)
    numeric = [v for v in offered if v.dtype.kind in "biuf" and v.ndim and v.name not in bounds]
    if not numeric:
        raise InputError(
            f"None of the variables {listed(dataset.data_vars)} is left as a numeric feature. "
            "Name them with `features` (--features)."
        )
    ancillary = named_in(dataset, "ancillary_variables", "cell_measures")
    aside = [v.name for v in numeric if v.name in ancillary]
    if len(aside) == len(numeric) or asked or request.model_features:
        aside = []
    numeric = [variable for variable in numeric if variable.name not in aside]
    widest = set(max(numeric, key=lambda variable: (variable.ndim, variable.size)).dims)
    needed = widest - set(request.feature_dims or ())
    chosen = [variable for variable in numeric if needed <= set(variable.dims) <= widest]
    told = [*bounds, *aside, *(variable.name for variable in chosen)]
    left: dict[str, Sequence[Any]] = {
        "not numeric or not on the grid": [v.name for v in offered if v.name not in told],
        "ancillary to other variables": aside,
    }
    notices = [f"Not used as features, being {w}: {listed(n, 30)}." for w, n in left.items() if n]
    return chosen, () if asked or request.model_features else tuple(notices)


def feature_dims_of(variables: Sequence[xr.DataArray], request: Request) -> list[str]:
    """Return the dimensions that make features: those asked for, or else time and bands."""
    widest = max(variables, key=lambda variable: variable.ndim)
    dims = [str(dim) for dim in widest.dims]
    if request.feature_dims is not None:
        for dim in request.feature_dims:
            if not any(dim in variable.dims for variable in variables):
                raise unknown("dimension", dim, dims)
        return list(request.feature_dims)
    if "feature" in dims:
        return ["feature"]
    times = [dim for dim in dims if is_time(widest[dim])]
    if has_bands(widest, request):
        return [*times[:1], BAND]
    is_matrix = len(variables) == 1 and len(dims) == 2
    if is_matrix and not (request.guess and (times or {dim.lower() for dim in dims} <= _MAP_DIMS)):
        return dims[1:]
    if not times and not request.guess and len(variables) == 1 and len(dims) > 2:
        raise InputError(
            f"The array has the dimensions {listed(dims)}, not rows by features. "
            "Say which make the features: nanscale.open(X, feature_dims=[...])."
        )
    return times[:1] if len(dims) > 1 else []


def row_dims_of(variables: Sequence[xr.DataArray], feature_dims: Sequence[str]) -> list[str]:
    """The others, which all variables must share."""
    each = [[str(dim) for dim in v.dims if dim not in feature_dims] for v in variables]
    for variable, dims in zip(variables, each, strict=True):
        if not dims or set(dims) != set(each[0]):
            raise InputError(
                f"All features need the same rows, but {variables[0].name!r} has them along "
                f"{each[0]} and {variable.name!r} along {dims}. Change features or feature_dims."
            )
    return each[0]


def row_dim_notices(
    dataset: xr.Dataset, row_dims: Sequence[str], feature_dims: Sequence[str], request: Request
) -> list[str]:
    """Tell the user of `analyze` if months, seasons or levels were taken for rows, unasked."""
    long = [dim for dim in row_dims if dataset.sizes[dim] > 1]
    if not request.mixed or request.feature_dims is not None or len(long) < 2:
        return []
    kinds = {dim: kind_of(dim, dataset.variables.get(dim)) for dim in long}
    suspects = ("time", "cycle", "vertical") if len(long) > 2 else ("time", "cycle")
    if not (dims := [dim for dim in long if kinds[dim] in suspects]):
        return []
    wanted = [*feature_dims, *dims]
    return [
        f"Each step of {listed(dims)} is taken for a row of its own, so one place can be in "
        f"several clusters. To cluster places by all their steps, give --feature-dims "
        f"{','.join(wanted)} (feature_dims={wanted})."
    ]


def feature_names(variable: xr.DataArray, dims: Sequence[str], is_alone: bool) -> list[str]:
    """Return a feature name for each position along these dimensions."""
    if not dims:
        return [str(variable.name)]
    labels = [_labels(variable[dim]) for dim in dims]
    if is_alone and len(dims) == 1 and _is_text(variable[dims[0]]):
        return labels[0]
    return [f"{variable.name}[{', '.join(cell)}]" for cell in itertools.product(*labels)]


def _is_text(coordinate: xr.DataArray) -> bool:
    return all(isinstance(label, str) for label in coordinate.to_numpy().tolist())


def _labels(coordinate: xr.DataArray) -> list[str]:
    labels = labels_of(coordinate.to_numpy())
    return labels if len(set(labels)) == len(labels) else [str(at) for at in range(len(labels))]


def category_columns(
    owners: Mapping[str, str], dataset: xr.Dataset, request: Request
) -> tuple[Column, ...]:
    """The columns of variables that are named or declared so. Their levels take a pass."""
    why = {}
    for name in {*owners.values()} if request.mixed else ():
        if name in request.categories:
            why[name] = "named in `categories`"
        elif 0 < len(numbers_in(dataset[name].attrs.get("flag_values"))) <= MOST_LEVELS:
            why[name] = "its attribute `flag_values` lists classes"
    return tuple(Column(c, "category", why[name]) for c, name in owners.items() if name in why)
