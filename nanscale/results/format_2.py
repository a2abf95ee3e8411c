"""Result format 2: a model of `analyze` whose every component is a cluster. It is released."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nanscale.models.columns import ModelColumns, stored_uses, uses_from_stored
from nanscale.models.embedding import Embedding
from nanscale.models.families import FAMILIES
from nanscale.models.family import NamedArrays, StoredComponents
from nanscale.models.model import Model
from nanscale.models.preparation.base import Preparation
from nanscale.models.preparation.power import PowerStep
from nanscale.models.schema import Schema
from nanscale.models.tree import ClusterTree

_COLUMN_FIELDS = ("name", "kind", "why", "levels", "has_pool")


def model_arrays(model: Model) -> NamedArrays:
    """Return the dimensions and the values of each array. All else is JSON, in `model`."""
    settings, arrays = model.components.stored()
    arrays = model.tree.embedding.stored() | arrays
    described = settings | {
        "method": model.components.method,
        "tails": model.preparation.steps[0].stored()["transforms"],
        "columns": [_as_released(use) for use in stored_uses(model.columns.uses)],
    }
    return {
        name: (
            tuple("cluster" if d == "component" else d for d in np.atleast_1d(dims).tolist()),
            values,
        )
        for name, (dims, values) in arrays.items()
        if values.size
    } | {"model": ("model_text", np.array([json.dumps(described)], object))}


def read_model(
    arrays: Mapping[str, np.ndarray], options: Mapping[str, Any], columns: ModelColumns
) -> Model:
    """Rebuild the model. Raises KeyError if an array is absent."""
    described = json.loads(arrays["model"][0])
    columns = replace(columns, uses=uses_from_stored(described["columns"]))
    stored = StoredComponents(Schema.of(columns.feature_columns), described, arrays, options)
    components = FAMILIES[described["method"]].from_stored(stored)
    power = PowerStep.from_stored({"transforms": described["tails"]})
    preparation = Preparation(columns.feature_columns, (power,))
    tree = ClusterTree.flat(len(components), Embedding.from_stored(stored))
    return Model(columns, preparation, components, tree, options, format_version=2)


def _as_released(use: dict[str, Any]) -> dict[str, Any]:
    """Drop the fields that a column has gained since this format was released."""
    return use | {"column": {name: use["column"][name] for name in _COLUMN_FIELDS}}
