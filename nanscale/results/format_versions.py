"""Which format stores which kind of model. A new one is a module `format_N`, and a line here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from nanscale.analysis.centers import CenterModel
from nanscale.analysis.mixed_model import MixedModel
from nanscale.analysis.model import Model
from nanscale.models.columns import ModelColumns
from nanscale.results import format_1, format_2


@dataclass(frozen=True)
class ResultFormat:
    """The part of result.zarr that differs between models. `result_zarr.py` has the rest."""

    version: int
    model_class: type
    model_arrays: Callable[[Any], dict[str, Any]]
    read_model: Callable[[Any, Mapping[str, Any], ModelColumns], Model]


FORMATS = [
    ResultFormat(1, CenterModel, format_1.model_arrays, format_1.read_model),
    ResultFormat(2, MixedModel, format_2.model_arrays, format_2.read_model),
]


def format_of(model: Model) -> ResultFormat:
    """That in which it is written."""
    return next(each for each in FORMATS if isinstance(model, each.model_class))
