"""Result format 3: a model of `analyze`, with any preparation, family and tree."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nanscale.io.grouping import Grouping
from nanscale.models.columns import ModelColumns, stored_uses, uses_from_stored
from nanscale.models.families import FAMILIES
from nanscale.models.family import NamedArrays, StoredComponents
from nanscale.models.model import Model
from nanscale.models.preparation.base import Preparation, Step
from nanscale.models.preparation.registry import STEPS
from nanscale.models.tree import ClusterTree


def model_arrays(model: Model) -> NamedArrays:
    """Return the dimensions and the values of each array. All else is JSON, in `model`."""
    settings, arrays = model.components.stored()
    of_tree, tree_arrays = model.tree.stored()
    steps = []
    for number, step in enumerate(model.preparation.steps):
        described, own_arrays = _stored_step(step, f"step_{number}")
        steps.append(described)
        arrays |= own_arrays
    described = (
        settings
        | of_tree
        | {
            "method": model.components.method,
            "steps": steps,
            "columns": stored_uses(model.columns.uses),
        }
    )
    if model.columns.grouping is not None:
        described["grouping"] = model.columns.grouping.stored()
    arrays |= tree_arrays | {"model": ("model_text", np.array([json.dumps(described)], object))}
    return {name: array for name, array in arrays.items() if array[1].size}


def read_model(
    arrays: Mapping[str, np.ndarray], options: Mapping[str, Any], columns: ModelColumns
) -> Model:
    """Rebuild the model. Raises KeyError if an array is absent."""
    described = json.loads(arrays["model"][0])
    columns = replace(columns, uses=uses_from_stored(described["columns"]))
    if "grouping" in described:
        columns = replace(columns, grouping=Grouping.from_stored(described["grouping"]))
    steps = tuple(_read_step(each, arrays) for each in described["steps"])
    preparation = Preparation(columns.feature_columns, steps)
    stored = StoredComponents(preparation.schema, described, arrays, options)
    components = FAMILIES[described["method"]].from_stored(stored)
    return Model(columns, preparation, components, ClusterTree.from_stored(stored), options, 3)


def _stored_step(step: Step, prefix: str) -> tuple[dict[str, Any], NamedArrays]:
    """Return a step's JSON, which names its arrays, and those arrays."""
    kind = next(name for name, each in STEPS.items() if type(step) is each)
    described: dict[str, Any] = {"kind": kind, "values": {}, "arrays": {}}
    arrays: NamedArrays = {}
    for field, value in step.stored().items():
        if isinstance(value, np.ndarray):
            described["arrays"][field] = name = f"{prefix}_{field}"
            arrays[name] = ([f"{name}_{axis}" for axis in range(value.ndim)], value)
        else:
            described["values"][field] = value
    return described, arrays


def _read_step(described: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Step:
    own_arrays = {field: arrays[name] for field, name in described["arrays"].items()}
    return STEPS[described["kind"]].from_stored(described["values"] | own_arrays)
