"""From a stored grid of any format to rows, which are its cells, by features."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from nanscale.errors import InputError, listed, unknown
from nanscale.readers.array_contract import BAND, RASTER, StoredGrid
from nanscale.readers.cf.attributes import marker_notices
from nanscale.readers.cf.geography import cell_areas, grid_of
from nanscale.readers.cf.joining import join, repeat_notices
from nanscale.readers.cf.mosaic import mosaic
from nanscale.readers.cf.rasters import stacked_bands, with_named_bands
from nanscale.readers.cf.variables import (
    decoded,
    encoding_of_variable,
    grid_descriptions,
    has_one_encoding,
    is_time,
    labels_of,
    named_in,
    with_decoded_coordinates,
)
from nanscale.readers.secrets import reporting
from nanscale.sources.arrays import ArraySource, Weighted
from nanscale.sources.block import Source
from nanscale.sources.field import Field, as_array
from nanscale.sources.request import Request
from nanscale.sources.table import WEIGHTS_ATTRIBUTE, Table, check_aligned

_MAP_DIMS = {"lat", "latitude", "lon", "longitude", "x", "y", "rlat", "rlon"}


def table_from_grid(stored: StoredGrid, request: Request) -> Table:
    """Choose the features, and apply gap markers, packing, the mask and named weights.

    Nothing is read but the coordinates.
    """
    dataset, of_files = _as_one_dataset(stored, request)
    if _has_bands(dataset, request) or RASTER in dataset.data_vars:
        dataset = with_named_bands(dataset)
    has_own_weights = request.weights is None and dataset.attrs.get(WEIGHTS_ATTRIBUTE) in dataset
    weights = _named(
        dataset,
        dataset.attrs[WEIGHTS_ATTRIBUTE] if has_own_weights else request.weight_name,
        strict=False,
    )
    mask = _named(dataset, request.mask)

    variables, notices = _choose_variables(dataset, request, [weights, mask])
    feature_dims = _feature_dims(variables, request)
    if empty := [dim for dim in feature_dims if not dataset.sizes[dim]]:
        raise InputError(f"The dimension {empty[0]!r} is empty. Check how the data was selected.")
    row_dims = _row_dims(variables, feature_dims)
    if weights is None and request.weight_name == "area":
        weights = cell_areas(dataset, variables, row_dims)
    used = [str(variable.name) for variable in variables]
    explained = [
        name for name in request.explained_only if name in dataset.variables and name not in used
    ]
    fields, available, owners = [], [], []
    for variable in [*variables, *(dataset[name] for name in explained)]:
        dims = [*row_dims, *(dim for dim in feature_dims if dim in variable.dims)]
        field = _as_field(variable, dims, dataset, request.markers.numbers)
        if mask is not None and variable.name in used:
            field = replace(field, mask=_as_field(_like(mask, variable), dims, dataset))
        names = _feature_names(variable, dims[len(row_dims) :], is_alone=used == [variable.name])
        fields.append(field)
        available += names
        owners += [str(variable.name)] * len(names)

    request = _by_column(available, owners, dataset, request, weights is not None)
    columns = request.roles(available)
    rows: Source = ArraySource(fields, len(row_dims), columns, stored.fingerprint)
    if weights is not None:
        rows = Weighted(rows, _as_field(weights, row_dims, dataset))
    is_named = len(variables) > 1 or all(dim in dataset.coords for dim in feature_dims)
    own = tuple(name for name, owner in zip(available, owners, strict=True) if owner in used)
    return Table(
        rows,
        columns.names,
        is_named,
        grid_of(dataset, variables, row_dims),
        notices=(
            *of_files,
            *notices,
            *repeat_notices(variables),
            *_notices_for([*used, *explained], stored, request),
        ),
        all_columns=() if is_named else own,
        explained=request.explained_only,
        variables=(*used, *explained),
        details={
            "variables": listed(used, 30),
            "feature dimensions": listed(feature_dims) or "none",
        },
    )


def _as_one_dataset(stored: StoredGrid, request: Request) -> tuple[xr.Dataset, list[str]]:
    """With its notices. Variables that one `Encoding` cannot describe are decoded now, lazily."""
    files, is_alone = {}, len(stored.datasets) == 1
    for title, dataset in stored.datasets.items():
        if not stored.is_decoded:
            with reporting(f"{title} has attributes that cannot be decoded", "Correct them."):
                dataset = with_decoded_coordinates(dataset)
        named = (request.mask, request.weights, dataset.attrs.get(WEIGHTS_ATTRIBUTE))
        roles = {name for name in named if isinstance(name, str)} | grid_descriptions(dataset)
        names = [n for n, v in dataset.data_vars.items() if not (is_alone and has_one_encoding(v))]
        files[title] = decoded(dataset, names, request.markers.numbers, roles)
    if is_alone:
        return next(iter(files.values())), []
    if stored.corners:
        sizes = {dataset[RASTER].shape[1:] for dataset in files.values()}
        is_stack = len({*stored.corners}) == len(sizes) == 1
        return (stacked_bands(files), []) if is_stack else mosaic(files, stored.corners)
    return join({title: _without_unwanted(part, request) for title, part in files.items()})


def _without_unwanted(dataset: xr.Dataset, request: Request) -> xr.Dataset:
    """An excluded variable need not fit the others. Its name stays known."""
    in_use = (request.mask if isinstance(request.mask, str) else None, *request.required)
    unwanted = [n for n in request.exclude if n in dataset.data_vars and n not in in_use]
    return dataset.assign(dict.fromkeys(unwanted, 0))


def _notices_for(used: Sequence[str], stored: StoredGrid, request: Request) -> list[str]:
    notices, markers = list(stored.notices_for(used) if stored.notices_for else ()), request.markers
    for name in used if markers.numbers else ():
        for dataset in stored.datasets.values():
            if name in dataset.data_vars:
                encoding = encoding_of_variable(dataset[name], ())
                notices += marker_notices(repr(name), encoding, markers.numbers)
                break
    return notices


def _has_bands(variables: xr.Dataset | xr.DataArray, request: Request) -> bool:
    """Whether they are features by default. A model may have been fitted with them as rows."""
    names = variables.data_vars if isinstance(variables, xr.Dataset) else [variables.name]
    is_raster = BAND in variables.dims and len(variables.dims) > 2
    is_free = request.feature_dims is None and not {*names} & {*request.model_features}
    return is_raster and is_free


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
    times = [dim for dim in dims if is_time(widest[dim])]
    if _has_bands(widest, request):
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


def _row_dims(variables: Sequence[xr.DataArray], feature_dims: Sequence[str]) -> list[str]:
    each = [[str(dim) for dim in v.dims if dim not in feature_dims] for v in variables]
    for variable, dims in zip(variables, each, strict=True):
        if not dims or set(dims) != set(each[0]):
            raise InputError(
                f"All features need the same rows, but {variables[0].name!r} has them along "
                f"{each[0]} and {variable.name!r} along {dims}. Change features or feature_dims."
            )
    return each[0]


def _as_field(
    variable: xr.DataArray,
    dims: Sequence[str],
    dataset: xr.Dataset,
    markers: Sequence[float] | None = None,
) -> Field:
    """`markers` is None for a mask or weights."""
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
    return Field(array, axes, shape, chunks, encoding=encoding_of_variable(variable, markers))


def _feature_names(variable: xr.DataArray, dims: Sequence[str], is_alone: bool) -> list[str]:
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


def _by_column(
    available: Sequence[str],
    owners: Sequence[str],
    dataset: xr.Dataset,
    request: Request,
    has_weights: bool,
) -> Request:
    """`features`, `exclude` and `explained` may name whole variables, or single features."""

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
