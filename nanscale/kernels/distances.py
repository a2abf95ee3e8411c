"""The distances that the kernels can measure, as the objects that methods are given."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Distance:
    """How the differences in the features that two rows observe become one number.

    A kernel gives the *sum* of their sizes, each raised to `power`. A *length* is that sum's root,
    in the features' own units. The distance is the length, or its square if it `is_squared`.
    """

    name: str  # As `metric=` takes it.
    power: int  # 1 or 2.
    is_squared: bool = False
    is_partial: bool = False  # Whether a sum is scaled from the observed features up to all.

    @property
    def is_rooted(self) -> bool:
        """Whether the distance is the root of the sum, and not the sum itself."""
        return self.power == 2 and not self.is_squared

    @property
    def has_expectation(self) -> bool:
        """Whether its mean under a Gaussian is known, as `missing="expected"` needs."""
        return self.power == 2

    def of(self, sums: np.ndarray) -> np.ndarray:
        """The distances with these sums."""
        return np.sqrt(sums) if self.is_rooted else sums

    def lengths(self, sums: np.ndarray) -> np.ndarray:
        """The lengths with these sums."""
        return self.unsquared().of(sums)

    def unsquared(self) -> "Distance":
        """The distance that is this one's length."""
        return EUCLIDEAN.with_partial(self.is_partial) if self.is_squared else self

    def unrooted(self) -> "Distance":
        """The distance that is this one's sum."""
        return SQUARED_EUCLIDEAN.with_partial(self.is_partial) if self.is_rooted else self

    def with_partial(self, is_partial: bool = True) -> "Distance":
        """The same, with or without the scaling up to all features."""
        return self if is_partial == self.is_partial else replace(self, is_partial=is_partial)


EUCLIDEAN = Distance("euclidean", 2)
SQUARED_EUCLIDEAN = Distance("sqeuclidean", 2, is_squared=True)
CITY_BLOCK = Distance("cityblock", 1)
DISTANCES = {each.name: each for each in (EUCLIDEAN, SQUARED_EUCLIDEAN, CITY_BLOCK)}
