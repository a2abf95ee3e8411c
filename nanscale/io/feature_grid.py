"""Where the features of a grid lie among its variables and their feature dimensions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class GridVariable:
    """The features that one variable makes: one for each step of its feature dimensions."""

    sizes: Mapping[str, int]  # Of those dimensions, in order. Empty if it is a single feature.
    features: Sequence[str]  # In C order.
    attributes: Mapping[str, Any]  # Those that describe its values, such as `units`.


@dataclass(frozen=True)
class FeatureGrid:
    """The variables of a grid, and the coordinates of its feature dimensions."""

    variables: Mapping[str, GridVariable]
    coords: Mapping[str, Any]  # xarray Variables.
