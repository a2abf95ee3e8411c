"""Store a model in the arrays of result.zarr, in the format that it names, and read it back."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nanscale.models.columns import ModelColumns
from nanscale.models.family import NamedArrays
from nanscale.models.model import Model
from nanscale.results import format_1, format_2, format_3

# Each module has `model_arrays` and `read_model`.
FORMATS = {1: format_1, 2: format_2, 3: format_3}


def model_arrays(model: Model) -> NamedArrays:
    """Return the dimensions and the values of each of the model's arrays."""
    centers = {"centers": (("cluster", "feature"), model.typical_rows())}
    return FORMATS[model.format_version].model_arrays(model) | centers


def model_from(
    stored: Any, version: int, options: Mapping[str, Any], columns: ModelColumns
) -> Model:
    """Read the model from an xarray Dataset. Raises ValueError or KeyError if that is damaged."""
    return FORMATS[version].read_model(_CheckedArrays(stored), options, columns)


class _CheckedArrays(Mapping[str, np.ndarray]):
    """The arrays of a Dataset, each read when it is asked for. An absent chunk reads as NaN."""

    def __init__(self, stored: Any) -> None:
        self._stored = stored

    def __getitem__(self, name: str) -> np.ndarray:
        array: np.ndarray = self._stored[name].to_numpy()
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            raise ValueError(f"chunks of {name} are missing")
        return array

    def __iter__(self) -> Iterator[str]:
        return iter(self._stored.data_vars)

    def __len__(self) -> int:
        return len(self._stored.data_vars)
