"""Where the features of a grid lie among its variables and their feature dimensions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nanscale.io.dimensions import DimensionKind, kind_of


@dataclass(frozen=True)
class GridVariable:
    """The features that one variable makes: one for each step of its feature dimensions."""

    sizes: Mapping[str, int]  # Of those dimensions, in order. Empty if it is a single feature.
    features: Sequence[str]  # In C order.
    attributes: Mapping[str, Any]  # Those that describe its values, such as `units`.


@dataclass(frozen=True)
class Quantity:
    """Features that measure one thing: a variable's steps, cells or levels.

    A variable with bands has a quantity for each band.
    """

    name: str
    sizes: Mapping[str, int]  # Of its dimensions that are longer than 1, in order.
    features: Sequence[str]  # In C order.
    units: str
    areas: np.ndarray  # The weight of each feature, shape (n_features,). All are 1 without areas.

    def among(self, position: Mapping[str, int]) -> np.ndarray:
        """Return each feature's position, or -1 if it has none, in the shape of `sizes`."""
        found = [position.get(feature, -1) for feature in self.features]
        return np.array(found).reshape(*self.sizes.values())


@dataclass(frozen=True)
class FeatureGrid:
    """The variables of a grid, and the coordinates of its feature dimensions."""

    variables: Mapping[str, GridVariable]
    coords: Mapping[str, Any]  # xarray Variables.
    areas: Any = None  # An xarray Variable that weighs the features. A result does not store it.

    @cached_property
    def kinds(self) -> dict[str, DimensionKind]:
        """What each feature dimension stands for."""
        dims = dict.fromkeys(dim for each in self.variables.values() for dim in each.sizes)
        return {dim: kind_of(dim, self.coords.get(dim)) for dim in dims}

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """The quantities that have several features."""
        found = []
        for name, variable in self.variables.items():
            long = {dim: size for dim, size in variable.sizes.items() if size > 1}
            sizes = {dim: size for dim, size in long.items() if self.kinds[dim] != "list"}
            if not sizes:
                continue
            lists = [dim for dim in long if dim not in sizes]
            order = [list(long).index(dim) for dim in (*lists, *sizes)]
            flat = np.arange(len(variable.features)).reshape(*long.values()).transpose(order)
            areas, units = self._areas_of(variable), variable.attributes.get("units", "")
            for at in np.ndindex(*flat.shape[: len(lists)]):
                own, labels = flat[at].ravel(), map(self._label, lists, at)
                title = f"{name}[{', '.join(labels)}]" if lists else name
                features = [variable.features[each] for each in own.tolist()]
                found.append(Quantity(title, sizes, features, units, areas[own]))
        return tuple(found)

    def map_dims(self, quantity: Quantity) -> tuple[str, str] | None:
        """Return the dimensions of a quantity that run up and across a map, if it has both."""
        by_kind = {self.kinds[dim]: dim for dim in quantity.sizes}
        return (by_kind["y"], by_kind["x"]) if by_kind.keys() >= {"x", "y"} else None

    def renamed(self, names: Mapping[str, str]) -> "FeatureGrid":
        """Return the same grid, with new names for these features."""
        variables = {
            name: replace(each, features=[names.get(old, old) for old in each.features])
            for name, each in self.variables.items()
        }
        return replace(self, variables=variables)

    def _label(self, dim: str, at: int) -> str:
        return str(self.coords[dim].to_numpy()[at] if dim in self.coords else at)

    def _areas_of(self, variable: GridVariable) -> np.ndarray:
        if self.areas is None or not set(self.areas.dims) <= set(variable.sizes):
            return np.ones(math.prod(variable.sizes.values()))
        return self.areas.set_dims(dict(variable.sizes)).to_numpy().astype(np.float64).ravel()
