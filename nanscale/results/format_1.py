"""Result format 1: the model of `cluster` in result.zarr. It is released, and stays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nanscale.models.centers.components import Centers
from nanscale.models.columns import ModelColumns
from nanscale.models.family import NamedArrays, StoredComponents
from nanscale.models.model import Model
from nanscale.models.preparation.base import Preparation
from nanscale.models.schema import Schema
from nanscale.models.tree import ClusterTree

# This format's names for the arrays of `Centers`, and for their dimensions.
_ARRAYS = {
    "embedded_centers": "scaled_centers",
    "embedding_center": "scaling_center",
    "embedding_scale": "scaling_scale",
}
_DIMS = {
    "component": "cluster",
    "number": "feature",
    "axis": "feature",
    "other_axis": "other_feature",
}


def model_arrays(model: Model) -> NamedArrays:
    """Return the dimensions and the values of each array that this format stores."""
    return {
        _ARRAYS.get(name, name): (tuple(_DIMS[dim] for dim in np.atleast_1d(dims)), values)
        for name, (dims, values) in model.components.stored()[1].items()
        if values.size
    }


def read_model(
    arrays: Mapping[str, np.ndarray], options: Mapping[str, Any], columns: ModelColumns
) -> Model:
    """Rebuild the model. Raises KeyError if an array is absent."""
    n_features = len(columns.features)
    renamed = {name: arrays[own] for name, own in _ARRAYS.items()}
    renamed |= {name: arrays[name] for name in arrays if name.startswith("gaussian_")}
    stored = StoredComponents(Schema((0,) * n_features), options, renamed, options)
    centers = Centers.from_stored(stored)
    return Model(
        columns.as_numbers(options["scale"]),
        Preparation(columns.feature_columns),
        centers,
        ClusterTree.flat(len(centers), centers.embedding),
        options,
        format_version=1,
    )
