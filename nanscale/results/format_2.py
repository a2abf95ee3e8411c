"""Result format 2: the arrays of `analyze`'s model in result.zarr."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from nanscale.analysis.mixed_model import MixedModel
from nanscale.analysis.model import ColumnUse
from nanscale.io.column_kinds import Column
from nanscale.methods.gap_distances.gaussian_em import Gaussian
from nanscale.methods.power_transform import PowerTransform, PowerTransforms
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.models.columns import ModelColumns
from nanscale.models.embedding import Embedding
from nanscale.models.groups import Centers, Groups
from nanscale.models.mixture.components import Background, Components, Schema
from nanscale.models.mixture.em import SHAPES, Prior

_GAUSSIAN_DIMS = {"mean": "axis", "scale": "axis", "precision": ("axis", "other_axis")}


def model_arrays(model: MixedModel) -> dict[str, Any]:
    """Each as its dimensions and its values. All that is no array is JSON, in `model`."""
    groups, components = model.groups, model.groups.components
    described = {
        "method": model.method,
        "covariance": groups.shape.name,
        "outlier_share": components.background.share,
        "pooled_rows": groups.prior.pooled_rows,
        "level_rows": groups.prior.level_rows,
        "tails": [tail and asdict(tail) for tail in groups.tails.by_column],
        "columns": [asdict(use) for use in model.uses],
    }
    matrix = ("cluster", "number", "other_number")[: components.covariances.ndim]
    arrays = {
        "model": ("model_text", np.array([json.dumps(described)], object)),
        "centers": (("cluster", "feature"), groups.typical_values()),
        "mixture_shares": ("cluster", components.shares),
        "mixture_means": (("cluster", "number"), components.means),
        "mixture_covariances": (matrix, np.array(components.covariances)),
        "mixture_level_shares": (("cluster", "level"), components.level_shares),
        "background_widths": ("number", components.background.widths),
        "background_level_shares": ("level", components.background.level_shares),
        "least_variances": ("number", groups.prior.floor),
        "embedding_center": ("number", groups.embedding.center),
        "embedding_scale": ("number", groups.embedding.scale),
        "embedding_level_scale": ("level", groups.embedding.level_scale),
    }
    if groups.centers is not None:
        arrays["embedded_centers"] = (("cluster", "axis"), groups.centers.points)
        if (gaussian := groups.centers.prototype.gaussian) is not None:
            for name, dims in _GAUSSIAN_DIMS.items():
                arrays[f"gaussian_{name}"] = (dims, getattr(gaussian, name))
    return {name: array for name, array in arrays.items() if array[1].size}


def read_model(stored: Any, options: Mapping[str, Any], columns: ModelColumns) -> MixedModel:
    """From the xarray Dataset. Raises ValueError or KeyError if that is damaged."""
    described = json.loads(stored["model"].to_numpy()[0])
    uses = tuple(_column_use(**each) for each in described["columns"])
    by_name = {use.column.name: use.column for use in uses}
    schema, shape = (
        Schema.of(by_name[name] for name in columns.features),
        SHAPES[described["covariance"]],
    )
    k, n_numbers, n_levels = stored.sizes["cluster"], len(schema.numbers), schema.first_levels[-1]

    def read(name: str, *sizes: int) -> np.ndarray:
        """An array that would have no cell is not stored."""
        array = stored[name].to_numpy() if all(sizes) else np.empty(sizes)
        if not np.isfinite(array).all():
            raise ValueError("chunks are missing")
        return array

    components = Components(
        schema,
        read("mixture_shares"),
        read("mixture_means", k, n_numbers),
        read("mixture_covariances", k, *[n_numbers] * (1 if shape.is_diagonal else 2)),
        read("mixture_level_shares", k, n_levels),
        Background(
            described["outlier_share"],
            read("background_widths", n_numbers),
            read("background_level_shares", n_levels),
        ),
    )
    embedding = Embedding(
        schema,
        read("embedding_center", n_numbers),
        read("embedding_scale", n_numbers),
        read("embedding_level_scale", n_levels),
    )
    centers = None
    if described["method"] != "mixture":
        prototype = PROTOTYPES[described["method"]].with_partial(options["missing"] == "partial")
        if options["missing"] == "expected":
            gaussian = Gaussian(*(read(f"gaussian_{name}") for name in _GAUSSIAN_DIMS))
            prototype = replace(prototype, gaussian=gaussian)
        centers = Centers(prototype, read("embedded_centers"))
    tails = PowerTransforms(tuple(each and PowerTransform(**each) for each in described["tails"]))
    floor = read("least_variances", n_numbers)
    prior = Prior(floor, described["pooled_rows"], described["level_rows"])
    groups = Groups(tails, embedding, components, shape, prior, centers)
    return MixedModel(options, columns, uses, groups, described["method"])


def _column_use(column: dict[str, Any], **use: Any) -> ColumnUse:
    levels = tuple(column.pop("levels"))
    return ColumnUse(Column(**column, levels=levels), **use)
