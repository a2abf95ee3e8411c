"""Rows of numbers and categories as points, for the methods that need distances."""

from dataclasses import dataclass

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.kernels.columns import rescale
from nanscale.models.mixture.components import Components, Schema


@dataclass(frozen=True)
class Embedding:
    """The numbers come first. Then each level has an axis, and a gap is a gap in all of them."""

    schema: Schema
    center: np.ndarray
    scale: np.ndarray
    level_scale: np.ndarray

    def __call__(self, block: Block) -> np.ndarray:
        if not len(self.schema.categories):
            return rescale(block.values, self.center, 1 / self.scale)
        numbers = (block.values[:, self.schema.numbers] - self.center) / self.scale
        levels = one_hot(block.values, self.schema) / self.level_scale
        return np.ascontiguousarray(np.hstack([numbers, levels]), block.values.dtype)

    def view(self, block: Block) -> Block:
        """For `programs.within`."""
        return Block(self(block), block.weights, block.rows, block.for_branch("points").hints)

    def inverse(self, points: np.ndarray) -> np.ndarray:
        """The rows that these points stand for."""
        values = np.empty((len(points), len(self.schema.n_levels)))
        values[:, self.schema.numbers] = self.numbers_of(points)
        by_category = self.schema.by_category(points[:, len(self.center) :])
        for column, levels in zip(self.schema.categories, by_category, strict=True):
            values[:, column] = np.where(np.isnan(levels[:, 0]), np.nan, levels.argmax(axis=1))
        return values

    def of_components(self, components: Components) -> np.ndarray:
        """The mean point of each."""
        means = (components.means - self.center) / self.scale
        return np.hstack([means, components.level_shares / self.level_scale])

    def numbers_of(self, points: np.ndarray) -> np.ndarray:
        """In their own units."""
        return points[:, : len(self.center)] * self.scale + self.center


def one_hot(values: np.ndarray, schema: Schema) -> np.ndarray:
    """By row and level: 1 or 0, and NaN for a gap."""
    n_levels = np.diff(schema.first_levels)
    codes = np.repeat(values[:, schema.categories], n_levels, axis=1)
    own_codes = np.arange(n_levels.sum()) - np.repeat(schema.first_levels[:-1], n_levels)
    return np.where(np.isnan(codes), np.nan, codes == own_codes)
