"""The variable `input_form` of result.zarr: the values and the dimensions that the input had."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from nanscale.io.climatology import Climatology
from nanscale.io.feature_grid import FeatureGrid, GridVariable
from nanscale.io.writers.stored_grid import as_json
from nanscale.models.domains import Domain
from nanscale.models.family import NamedArrays
from nanscale.models.model import Model

_NAME, _CLIMATOLOGY, _FIRST_FORMAT = "input_form", "climatology", 3


def input_form_arrays(model: Model) -> NamedArrays:
    """Return the model's domains and feature grid as one JSON text, if its format has them."""
    if model.format_version < _FIRST_FORMAT:
        return {}
    described: dict[str, Any] = {
        "domains": {name: asdict(domain) for name, domain in model.domains.items()},
        "left_out_sets": model.left_out_sets,
        "grid": model.feature_grid and _stored_grid(model.feature_grid),
    }
    arrays: NamedArrays = {}
    if climatology := model.climatology:
        described[_CLIMATOLOGY] = {k: v for k, v in vars(climatology).items() if k != "means"}
        arrays[_CLIMATOLOGY] = (("climatology_row", "climatology_column"), climatology.means)
    return arrays | {_NAME: ("model_text", np.array([json.dumps(described)], object))}


def with_input_form(model: Model, stored: Mapping[str, Any]) -> Model:
    """Return the model with what `input_form_arrays` has put in the Dataset `stored`."""
    if _NAME not in stored:
        return model
    described = json.loads(stored[_NAME].to_numpy()[0])
    if of_means := described.get(_CLIMATOLOGY):
        if np.isnan(means := stored[_CLIMATOLOGY].to_numpy()).all():
            raise ValueError(f"chunks of {_CLIMATOLOGY} are missing")
        model = replace(model, climatology=Climatology(**of_means, means=means))
    return replace(
        model,
        domains={name: Domain.from_stored(each) for name, each in described["domains"].items()},
        left_out_sets=tuple((tuple(names), flag) for names, flag in described["left_out_sets"]),
        feature_grid=described["grid"] and _read_grid(described["grid"]),
    )


def _stored_grid(grid: FeatureGrid) -> dict[str, Any]:
    return {
        "variables": {name: asdict(each) for name, each in grid.variables.items()},
        "coords": {name: _stored_coordinate(each) for name, each in grid.coords.items()},
    }


def _read_grid(stored: Mapping[str, Any]) -> FeatureGrid:
    return FeatureGrid(
        {name: GridVariable(**each) for name, each in stored["variables"].items()},
        {name: _read_coordinate(each) for name, each in stored["coords"].items()},
    )


def _stored_coordinate(coordinate: Any) -> dict[str, Any]:
    """Dates of any calendar become numbers, and other objects, such as intervals, their text."""
    import xarray as xr

    values = coordinate.to_numpy()
    is_dated = values.dtype == object and all(hasattr(each, "calendar") for each in values.flat)
    if is_dated:
        coordinate = xr.coders.CFDatetimeCoder().encode(coordinate)
        values = coordinate.to_numpy()
    if values.dtype.kind not in "biufmMU":
        values = np.array([str(as_json(each)) for each in values.flat], object).reshape(
            values.shape
        )
    return {
        "dims": coordinate.dims,
        "values": (values.astype(np.int64) if values.dtype.kind in "mM" else values).tolist(),
        "dtype": values.dtype.str,
        "attributes": {str(key): as_json(value) for key, value in coordinate.attrs.items()},
        "is_dated": is_dated,
    }


def _read_coordinate(stored: Mapping[str, Any]) -> Any:
    import xarray as xr

    values = np.array(stored["values"], stored["dtype"])
    coordinate = xr.Variable(stored["dims"], values, stored["attributes"])
    if stored["is_dated"]:
        return xr.coders.CFDatetimeCoder(use_cftime=True).decode(coordinate).load()
    return coordinate
