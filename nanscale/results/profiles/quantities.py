"""Each cluster's mean series, profile or map of a grid's variables, over all its rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.io.dimensions import Dates, steps_of
from nanscale.io.feature_grid import FeatureGrid, Quantity
from nanscale.io.profile import ratio
from nanscale.results.profiles.contrasts import elsewhere
from nanscale.results.profiles.sums import Moments

_MIN_STEPS = 3  # Two steps are described as well one by one.


@dataclass(frozen=True)
class QuantityProfile:
    """A quantity by cluster. The arrays end in its own dimensions, and are NaN without a value."""

    quantity: Quantity
    grid: FeatureGrid
    positions: np.ndarray  # Of its features among the columns, or -1.
    means: np.ndarray  # Shape (k, ...),
    elsewhere: np.ndarray  # and the means of all other clusters.
    overall: np.ndarray

    @property
    def columns(self) -> np.ndarray:
        """The positions of the columns that it has, shape (n_columns,)."""
        return self.positions[self.positions >= 0]

    @property
    def map_dims(self) -> tuple[str, str] | None:
        return self.grid.map_dims(self.quantity)

    @property
    def main_dim(self) -> str:
        """The dimension along which it is a series: time if it has that, and else its first."""
        dims = list(self.quantity.sizes)
        return next((dim for dim in dims if self.grid.kinds[dim] in ("time", "cycle")), dims[0])

    @cached_property
    def dates(self) -> Dates | None:
        return Dates.of(self.grid.coords.get(self.main_dim))

    def steps(self, dim: str) -> list[Any]:
        return steps_of(self.grid.coords.get(dim), self.quantity.sizes[dim])

    def along(self, values: np.ndarray, *dims: str) -> np.ndarray:
        """Average an array that ends in the quantity's dimensions over all of them but `dims`."""
        own = list(self.quantity.sizes)
        first = values.ndim - len(own)
        values = np.moveaxis(values, [first + own.index(d) for d in dims], range(-len(dims), 0))
        return mean_of_known(values, tuple(range(first, values.ndim - len(dims))))


def quantity_profiles(
    grid: FeatureGrid | None, features: Sequence[Column], moments: Moments
) -> list[QuantityProfile]:
    """Profile each numeric quantity among the `features`, which are the first columns."""
    if grid is None:
        return []
    position = {c.name: at for at, c in enumerate(features) if not (c.levels or c.period)}
    weight, sums = moments.weight, moments.weight * moments.mean
    figures = [
        np.where(weight > 0, moments.mean, np.nan),
        np.where(elsewhere(weight) > 0, ratio(sums.sum(0) - sums, elsewhere(weight)), np.nan),
        np.where(weight.any(axis=0), ratio(sums.sum(axis=0), weight.sum(axis=0)), np.nan),
    ]
    found = []
    for quantity in grid.quantities:
        if np.count_nonzero((at := quantity.among(position)) >= 0) >= _MIN_STEPS:
            own = (np.where(at >= 0, each[..., at], np.nan) for each in figures)
            found.append(QuantityProfile(quantity, grid, at, *own))
    return found


def mean_of_known(values: np.ndarray, axes: int | tuple[int, ...]) -> np.ndarray:
    """Return the mean over these axes without NaN, and NaN where there is nothing else."""
    counts = np.count_nonzero(~np.isnan(values), axis=axes)
    return np.asarray(np.nansum(values, axis=axes) / np.where(counts, counts, np.nan))
