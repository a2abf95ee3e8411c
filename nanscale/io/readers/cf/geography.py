"""Where a grid's cells lie on the Earth: their projection, and their areas."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from nanscale.errors import InputError
from nanscale.io.readers.cf.attributes import ENCODING_ATTRIBUTES, numbers_in
from nanscale.io.readers.cf.variables import attribute, encoding_of_variable
from nanscale.io.table import Grid

_LATITUDE = r"degrees?_?n(orth)?|(grid_)?latitude|r?lat"
_LONGITUDE = r"degrees?_?e(ast)?|(grid_)?longitude|r?lon"
_ROUNDING = 1e-6
_CELL_ERROR = 0.01  # How far a coordinate may lie from a regular grid, in cells.


def grid_of(dataset: xr.Dataset, variables: Sequence[xr.DataArray], dims: Sequence[str]) -> Grid:
    """The grid on these dimensions, with the variables' grid mapping among its coordinates."""
    coords = {str(n): c.variable for n, c in dataset.coords.items() if set(c.dims) <= set(dims)}
    mapping, names = _grid_mapping(dataset, variables)
    for name in names:
        attributes = dict(dataset[name].attrs)
        if given := attributes.pop("GeoTransform", None):
            attributes |= _geotransform(numbers_in(given), dataset, dims)
        kept = {key: value for key, value in attributes.items() if key not in ENCODING_ATTRIBUTES}
        coords[name] = xr.Variable((), 0, kept)  # Its value means nothing, and may be a character.
    of_arrays = {"grid_mapping": mapping} if names else {}
    if isinstance(crs := variables[0].attrs.get("crs", dataset.attrs.get("crs")), str):
        of_arrays["crs"] = crs  # As some raster libraries keep it.
    return Grid(tuple(dims), coords, of_arrays)


def on_axes_of(first: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Another file's cells may be the same, but in reverse, or rounded to float32."""
    for dim, own in other.indexes.items():
        wanted = first.indexes.get(dim)
        if wanted is None or len(own) != len(wanted) or len(own) < 2 or own.equals(wanted):
            continue
        if own.dtype.kind not in "iuf" or wanted.dtype.kind not in "iuf":
            continue
        error = _ROUNDING * np.abs(wanted).max()
        error = min(error, _CELL_ERROR * np.abs(np.diff(wanted)).min())
        for order in (slice(None), slice(None, None, -1)):
            if np.allclose(own[order], wanted, 0, error):
                other = other.isel({dim: order}).assign_coords({dim: first.variables[dim]})
                break
    return other


def is_x_first(dims: Sequence[str], coords: Any) -> bool:
    """Whether two dimensions are x and y, and not y and x as usual."""
    is_marked = dims[0] in coords and coords[dims[0]].attrs.get("axis") == "X"
    return is_marked or dims[0].lower() in ("x", "lon", "longitude")


def cell_areas(
    dataset: xr.Dataset, variables: Sequence[xr.DataArray], dims: Sequence[str]
) -> xr.DataArray:
    """Return cell areas of mean 1, from `cell_measures` or else from latitudes and longitudes."""
    measures = re.search(r"area:\s*(\S+)", attribute(variables[0], "cell_measures"))
    if measures and measures[1] in dataset.variables:
        stored = dataset[measures[1]]
        values = encoding_of_variable(stored, None).decode(stored.to_numpy())
        areas = xr.DataArray(np.nan_to_num(values, nan=0), dims=stored.dims)
        return (areas / areas.mean()).rename(measures[1])
    latitude, longitude = _geographic_axes(dataset, variables, dims)
    if latitude is None or np.abs(latitude).max() > 90.001:
        raise InputError(
            "The weights 'area' need rows on a grid that has latitude as a dimension, or a "
            "variable of that name. For another grid, name a variable with the cells' areas in "
            "`weights` (--weights). On an equal-area projection, leave the weights out."
        )
    heights = np.ptp(np.sin(np.deg2rad(_edges(dataset, latitude).clip(-90, 90))), axis=1)
    areas = xr.DataArray(heights / heights.mean(), dims=latitude.dims)
    if longitude is not None:
        widths = np.ptp(np.unwrap(_edges(dataset, longitude), period=360), axis=1)
        if not np.allclose(widths, widths[0], 1e-3):  # Else the areas need only one row's memory.
            areas = areas * xr.DataArray(widths / widths.mean(), dims=longitude.dims)
    return areas.rename("area")


def has_latitude(
    dataset: xr.Dataset, variables: Sequence[xr.DataArray], dims: Sequence[str]
) -> bool:
    """Return whether one of these dimensions is latitude."""
    return _geographic_axes(dataset, variables, dims)[0] is not None


def _geographic_axes(
    dataset: xr.Dataset, variables: Sequence[xr.DataArray], dims: Sequence[str]
) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """Return the latitude and the longitude among these dimensions."""
    mappings = (dataset[name].attrs for name in _grid_mapping(dataset, variables)[1])
    is_geographic = any(m.get("grid_mapping_name") == "latitude_longitude" for m in mappings)
    return (
        _axis(dataset, dims, _LATITUDE + "|y" * is_geographic),
        _axis(dataset, dims, _LONGITUDE + "|x" * is_geographic),
    )


def _grid_mapping(dataset: xr.Dataset, variables: Sequence[xr.DataArray]) -> tuple[str, list[str]]:
    """The attribute, and the variables that it names. rioxarray implies `spatial_ref`."""
    for text in [*(attribute(variable, "grid_mapping") for variable in variables), "spatial_ref"]:
        names = re.findall(r"(\S+):", text) or text.split()
        if names and all(name in dataset.variables and name not in dataset.dims for name in names):
            return text, names
    return "", []


def _geotransform(given: list[float], dataset: xr.Dataset, dims: Sequence[str]) -> dict[str, str]:
    """GDAL's six numbers. The grid may have been cut, thinned or joined since they were written."""
    if len(given) != 6:
        return {}
    y, x = dims[-1], dims[-1]
    if len(dims) > 1:
        y, x = dims[:-3:-1] if is_x_first(dims[-2:], dataset.variables) else dims[-2:]
    for dim, corner, size in [(x, 0, 1), (y, 3, 5)] if x != y else []:
        if dim not in dataset.coords or dataset[dim].dtype.kind not in "iuf" or any(given[2:5:2]):
            continue
        centers = dataset[dim].to_numpy().astype(np.float64)
        if not _is_regular(centers, given[corner], given[size]):
            step = np.diff(centers).mean() if len(centers) > 1 else given[size]
            given[corner], given[size] = centers[0] - step / 2, step
        if not _is_regular(centers, given[corner], given[size]):
            return {}
    return {"GeoTransform": " ".join(str(float(number)) for number in given)} if x != y else {}


def _is_regular(centers: np.ndarray, corner: float, step: float) -> bool:
    expected = corner + step * (np.arange(len(centers)) + 0.5)
    return bool(np.allclose(centers, expected, 0, _CELL_ERROR * abs(step)))


def _axis(dataset: xr.Dataset, dims: Sequence[str], words: str) -> xr.DataArray | None:
    """The coordinate of a dimension, known by its units, its standard name or its name."""
    for axis in (dataset[dim] for dim in dims if dim in dataset.coords):
        marks = (attribute(axis, "units"), attribute(axis, "standard_name"), str(axis.name))
        if axis.dtype.kind in "iuf" and any(re.fullmatch(words, mark, re.I) for mark in marks):
            return axis
    return None


def _edges(dataset: xr.Dataset, axis: xr.DataArray) -> np.ndarray:
    """Two for each cell: its bounds, or else the points halfway to its neighbours."""
    bounds = dataset.variables.get(attribute(axis, "bounds"))
    if bounds is not None and bounds.dims[:1] == axis.dims and bounds.shape[1:] == (2,):
        return encoding_of_variable(bounds, None).decode(bounds.to_numpy()).astype(np.float64)
    centers = np.unwrap(axis.to_numpy().astype(np.float64), period=360)
    order = np.argsort(centers)
    steps = np.diff(centers[order]) if len(centers) > 1 else np.ones(1)
    below, above = np.r_[steps[0], steps][: len(centers)], np.r_[steps, steps[-1]][: len(centers)]
    return centers[:, None] + np.c_[-below, above][np.argsort(order)] / 2
