"""From a stored grid of any format to rows, which are its cells, by features."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from nanscale.engines.blocks import Source
from nanscale.errors import InputError, listed, unknown
from nanscale.io.array_source import ArraySource, Weighted
from nanscale.io.feature_grid import FeatureGrid, GridVariable
from nanscale.io.field import Field, as_array
from nanscale.io.readers.array_contract import RASTER, StoredGrid
from nanscale.io.readers.cf.attributes import marker_notices
from nanscale.io.readers.cf.features import (
    category_columns,
    choose_variables,
    feature_dims_of,
    feature_names,
    has_bands,
    row_dim_notices,
    row_dims_of,
)
from nanscale.io.readers.cf.geography import cell_areas, grid_of, has_latitude
from nanscale.io.readers.cf.joining import join, repeat_notices
from nanscale.io.readers.cf.mosaic import mosaic
from nanscale.io.readers.cf.rasters import stacked_bands, with_named_bands
from nanscale.io.readers.cf.variables import (
    decoded,
    encoding_of_variable,
    grid_descriptions,
    has_one_encoding,
    with_decoded_coordinates,
)
from nanscale.io.readers.secrets import reporting
from nanscale.io.request import Request
from nanscale.io.table import WEIGHTS_ATTRIBUTE, Table, check_aligned


def table_from_grid(stored: StoredGrid, request: Request) -> Table:
    """Choose the features, and apply gap markers, packing, the mask and named weights.

    Nothing is read but the coordinates.
    """
    dataset, of_files = _as_one_dataset(stored, request)
    if has_bands(dataset, request) or RASTER in dataset.data_vars:
        dataset = with_named_bands(dataset)
    has_own_weights = request.weights is None and dataset.attrs.get(WEIGHTS_ATTRIBUTE) in dataset
    weights = _named(
        dataset,
        dataset.attrs[WEIGHTS_ATTRIBUTE] if has_own_weights else request.weight_name,
        strict=False,
    )
    mask = _named(dataset, request.mask)

    request = request.with_patterns_matched([str(name) for name in dataset.data_vars])
    variables, notices = choose_variables(dataset, request, [weights, mask])
    feature_dims = feature_dims_of(variables, request)
    if empty := [dim for dim in feature_dims if not dataset.sizes[dim]]:
        raise InputError(f"The dimension {empty[0]!r} is empty. Check how the data was selected.")
    row_dims = row_dims_of(variables, feature_dims)
    if weights is None and request.weight_name == "area":
        is_on_features = request.has_kinds and has_latitude(dataset, variables, feature_dims)
        weights = cell_areas(dataset, variables, feature_dims if is_on_features else row_dims)
    areas = _feature_weights(weights, feature_dims, dataset) if request.has_kinds else None
    used = [str(variable.name) for variable in variables]
    explained = [
        name for name in request.explained_only if name in dataset.variables and name not in used
    ]
    fields, available, owners, placed = [], [], [], {}
    for variable in [*variables, *(dataset[name] for name in explained)]:
        dims = [*row_dims, *(dim for dim in feature_dims if dim in variable.dims)]
        field = _as_field(variable, dims, dataset, request.markers.numbers)
        if mask is not None and variable.name in used:
            field = replace(field, mask=_as_field(_like(mask, variable), dims, dataset))
        names = feature_names(variable, dims[len(row_dims) :], is_alone=used == [variable.name])
        fields.append(field)
        available += names
        owners += [str(variable.name)] * len(names)
        placed[str(variable.name)] = GridVariable(
            {dim: dataset.sizes[dim] for dim in dims[len(row_dims) :]},
            names,
            _describing(variable.attrs),
        )

    categories = category_columns(dict(zip(available, owners, strict=True)), dataset, request)
    request = request.with_patterns_matched(available)
    request = _by_column(available, owners, dataset, request, weights is not None)
    columns = request.roles(available)
    rows: Source = ArraySource(
        fields, len(row_dims), columns, stored.fingerprint, request.most_block_bytes()
    )
    if weights is not None and areas is None:
        rows = Weighted(rows, _as_field(weights, row_dims, dataset))
    is_named = len(variables) > 1 or all(dim in dataset.coords for dim in feature_dims)
    own = tuple(name for name, owner in zip(available, owners, strict=True) if owner in used)
    features = FeatureGrid(placed, _feature_coords(dataset, feature_dims), areas)
    return Table(
        rows,
        columns.names,
        is_named,
        replace(grid_of(dataset, variables, row_dims), features=features),
        notices=(
            *of_files,
            *notices,
            *repeat_notices(variables),
            *row_dim_notices(dataset, row_dims, feature_dims, request),
            *_notices_for([*used, *explained], stored, request),
        ),
        all_columns=() if is_named else own,
        explained=request.explained_only,
        columns=categories,
        variables=(*used, *explained),
        details={
            "variables": listed(used, 30),
            "feature dimensions": listed(feature_dims) or "none",
        },
    )


def _feature_weights(
    weights: xr.DataArray | None, feature_dims: Sequence[str], dataset: xr.Dataset
) -> xr.Variable | None:
    """Read weights that lie on the feature dimensions alone. Return None for any others."""
    if weights is None or not weights.dims or not set(weights.dims) <= set(feature_dims):
        return None
    dims = [str(dim) for dim in weights.dims]
    whole = tuple(slice(0, length) for length in weights.shape)
    areas = np.nan_to_num(_as_field(weights, dims, dataset).cut(whole).read(), nan=0, posinf=-1)
    if areas.min() < 0 or not areas.any():
        raise InputError(
            f"The weights {weights.name!r} must be finite, not negative, and not all 0. Give 0 "
            "to a cell that should not count."
        )
    return xr.Variable(dims, areas)


def _describing(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Return the attributes that say what a variable's values are."""
    found = {key: attributes.get(key) for key in ("units", "long_name", "standard_name")}
    return {key: text for key, text in found.items() if isinstance(text, str)}


def _feature_coords(dataset: xr.Dataset, feature_dims: Sequence[str]) -> dict[str, xr.Variable]:
    """Return the coordinates that lie on the feature dimensions. Of a MultiIndex, its levels."""
    coords = {}
    for name, each in dataset.coords.items():
        is_stacked = name in each.dims and getattr(each.variable, "level_names", None)
        if each.dims and set(each.dims) <= set(feature_dims) and not is_stacked:
            attributes = {key: value for key, value in each.attrs.items() if key != "bounds"}
            coords[str(name)] = xr.Variable(each.dims, each.to_numpy(), attributes)
    return coords


def _as_one_dataset(stored: StoredGrid, request: Request) -> tuple[xr.Dataset, list[str]]:
    """Return one Dataset and its notices. It lazily decodes what an `Encoding` cannot."""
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
        categories=columns_of(request.categories),
        exclude=[name for name in request.exclude if name not in dataset.variables],
        weights=None if has_weights else request.weight_name,
        model_features=(),
    )
