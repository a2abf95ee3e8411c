"""Result format 1: the arrays of a model of centres in result.zarr. It is released, and stays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nanscale.analysis.centers import CenterModel
from nanscale.methods.gap_distances.gaussian_em import Gaussian
from nanscale.models.columns import ModelColumns

_GAUSSIAN_DIMS = {"mean": "feature", "scale": "feature", "precision": ("feature", "other_feature")}


def model_arrays(model: CenterModel) -> dict[str, Any]:
    """Each as its dimensions and its values."""
    gaussian = {
        f"gaussian_{name}": (dims, getattr(model.gaussian, name))
        for name, dims in _GAUSSIAN_DIMS.items()
        if model.gaussian is not None
    }
    return gaussian | {
        "centers": (("cluster", "feature"), model.centers),
        "scaled_centers": (("cluster", "feature"), model.scaled_centers),
        "scaling_center": ("feature", model.scaling_center),
        "scaling_scale": ("feature", model.scaling_scale),
    }


def read_model(stored: Any, options: Mapping[str, Any], columns: ModelColumns) -> CenterModel:
    """From the xarray Dataset. Raises ValueError or KeyError if that is damaged."""
    names = ("scaling_center", "scaling_scale", "scaled_centers")
    arrays = {name: stored[name].to_numpy() for name in names}
    is_expected = options["missing"] == "expected"
    gaussian = [stored[f"gaussian_{name}"].to_numpy() for name in _GAUSSIAN_DIMS if is_expected]
    if not all(np.isfinite(array).all() for array in [*arrays.values(), *gaussian]):
        raise ValueError("chunks are missing")
    return CenterModel(
        options, columns, **arrays, gaussian=Gaussian(*gaussian) if is_expected else None
    )
