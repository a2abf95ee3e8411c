"""A model's id, by which labels are traced to the result that gave them."""

import hashlib
import json

import numpy as np

from nanscale.models.model import Model
from nanscale.results.format_versions import FORMATS

MODEL_ID = "model_id"  # Its key in summary.json, and in the metadata of the label files.
_N_DIGITS = 16


def model_id_of(model: Model) -> str:
    """Return the first hexadecimal digits of a SHA-256 of the stored model and its features."""
    arrays = FORMATS[model.format_version].model_arrays(model)
    digest = hashlib.sha256(json.dumps([model.columns.features, sorted(arrays)]).encode())
    for _, (_, values) in sorted(arrays.items()):
        is_text = values.dtype == object
        digest.update("".join(values).encode() if is_text else np.asarray(values, "<f8").tobytes())
    return digest.hexdigest()[:_N_DIGITS]
