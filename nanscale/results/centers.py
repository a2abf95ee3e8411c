"""`Result.centers`: a typical row of each cluster, in the form of the input."""

from typing import Any

import numpy as np
import pandas as pd

from nanscale.io.categories import level_numbers
from nanscale.io.feature_grid import FeatureGrid
from nanscale.models.model import Model


def centers_of(model: Model) -> Any:
    """Return a DataFrame of clusters by features, or for a grid an xarray Dataset."""
    if model.feature_grid is not None:
        return _on_feature_grid(model, model.feature_grid)
    clusters = pd.RangeIndex(model.k, name="cluster")
    return pd.DataFrame(model.typical_values(), clusters, list(model.columns.features))


def _on_feature_grid(model: Model, grid: FeatureGrid) -> Any:
    """A step that the model does not use is NaN, and a variable without any is left out."""
    import xarray as xr

    by_feature = {}
    for column, values in zip(model.columns.feature_columns, model.typical_rows().T, strict=True):
        if column.levels:
            codes = np.clip(np.rint(values), 0, len(column.levels) - 1).astype(np.intp)
            values = level_numbers(column, np.dtype(np.float64))[codes]
        by_feature[column.name] = values
    taken = {*grid.variables, *grid.coords}
    taken |= {dim for variable in grid.variables.values() for dim in variable.sizes}
    own_name = "input_cluster" if "cluster" in taken else "cluster"

    def free(name: str) -> str:
        return own_name if name == "cluster" else name

    variables, unused = {}, np.full(model.k, np.nan)
    for name, variable in grid.variables.items():
        if not by_feature.keys().isdisjoint(variable.features):
            values = np.column_stack([by_feature.get(each, unused) for each in variable.features])
            variables[free(name)] = xr.Variable(
                ("cluster", *map(free, variable.sizes)),
                values.reshape(model.k, *variable.sizes.values()),
                variable.attributes,
            )
    coords = {
        free(name): xr.Variable(tuple(map(free, each.dims)), each.to_numpy(), each.attrs)
        for name, each in grid.coords.items()
    }
    return xr.Dataset(variables, {"cluster": np.arange(model.k), **coords})
