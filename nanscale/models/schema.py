"""Which columns of a block hold numbers, and which hold the codes of categories."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from nanscale.io.column_kinds import Column


@dataclass(frozen=True)
class Schema:
    """The number of levels of each column, which is 0 for a column of numbers.

    An array "by level" has the levels of all categories side by side along its last axis.
    """

    n_levels: tuple[int, ...]

    @classmethod
    def of(cls, columns: Iterable[Column]) -> "Schema":
        """Return the schema of these columns. An ordinal is a number, so that its order counts."""
        return cls(tuple(len(each.levels) * (each.kind != "ordinal") for each in columns))

    def __len__(self) -> int:
        return len(self.n_levels)

    @cached_property
    def numbers(self) -> np.ndarray:
        """The positions of the numeric columns, shape (n_numbers,)."""
        return np.flatnonzero(np.array(self.n_levels) == 0)

    @cached_property
    def categories(self) -> np.ndarray:
        """The positions of the categorical columns, shape (n_categories,)."""
        return np.flatnonzero(self.n_levels)

    @cached_property
    def first_levels(self) -> np.ndarray:
        """The offset of each category in an array by level, and the total: (n_categories + 1,)."""
        return np.cumsum([0, *filter(None, self.n_levels)])

    def select(self, columns: Iterable[int]) -> "Schema":
        """Return the schema of the columns at these positions."""
        return Schema(tuple(self.n_levels[column] for column in columns))

    def by_category(self, by_level: np.ndarray) -> list[np.ndarray]:
        """Split the last axis of an array by level into one array for each category."""
        return np.split(by_level, self.first_levels[1:], axis=-1)[:-1]

    def category_totals(self, by_level: np.ndarray) -> np.ndarray:
        """Replace each entry of an array by level with the sum over its category's levels."""
        if not len(self.categories):
            return by_level
        totals = np.add.reduceat(by_level, self.first_levels[:-1], axis=-1)
        return np.repeat(totals, np.diff(self.first_levels), axis=-1)

    def indicators(self, values: np.ndarray, dtype: type = np.float64) -> csr_array:
        """Return sparse indicators, shape (n_rows, n_all_levels). A gap is 0 at all its levels."""
        codes = values[:, self.categories]
        is_level = (codes >= 0) & (codes < np.diff(self.first_levels)) & (codes == np.floor(codes))
        levels = (codes + self.first_levels[:-1])[is_level].astype(np.int32)
        starts = np.r_[0, np.cumsum(is_level.sum(axis=1))].astype(np.int32)
        shape = (len(values), int(self.first_levels[-1]))
        return csr_array((np.ones(len(levels), dtype), levels, starts), shape)

    def level_totals(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Sum weights of shape (..., n_rows) over the rows of each level: (..., n_all_levels)."""
        if not len(self.categories):
            return np.empty((*weights.shape[:-1], 0))
        return np.ascontiguousarray(weights @ self.indicators(values))

    def one_hot(self, values: np.ndarray) -> np.ndarray:
        """Return indicators of shape (n_rows, n_all_levels): 1 or 0, and NaN at a gap."""
        indicators = np.empty((len(values), self.first_levels[-1]))
        for column, own in zip(self.categories, self.by_category(indicators), strict=True):
            own[:] = values[:, column, None] == np.arange(own.shape[1])
            own[np.isnan(values[:, column])] = np.nan
        return indicators
