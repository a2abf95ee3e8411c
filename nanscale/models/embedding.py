"""Rows of numbers and categories as points, for the methods that need distances."""

from dataclasses import dataclass

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.kernels.columns import embed, rescale
from nanscale.models.family import NamedArrays, StoredComponents
from nanscale.models.level_axes import LevelAxes
from nanscale.models.schema import Schema


@dataclass(frozen=True)
class Embedding:
    """A point has an axis for each scaled number, and then one for each level of each category.

    A missing category is missing on the axes of all its levels. With `level_axes`, those few axes
    stand for all levels.
    """

    schema: Schema
    center: np.ndarray  # Shape (n_numbers,),
    scale: np.ndarray  # and likewise.
    level_scale: np.ndarray  # Shape (n_all_levels,).
    level_axes: LevelAxes | None = None

    @classmethod
    def of_numbers(cls, center: np.ndarray, scale: np.ndarray) -> "Embedding":
        """Return the embedding that only scales columns of numbers."""
        return cls(Schema((0,) * len(center)), center, scale, np.empty(0))

    def __call__(self, block: Block) -> np.ndarray:
        """Return the rows as points, shape (n_rows, n_axes)."""
        values, schema = block.values, self.schema
        if not len(schema.categories):
            return rescale(values, self.center, 1 / self.scale)
        if self.level_axes is None:
            columns = np.append(schema.numbers, schema.categories)
            factor = 1 / np.append(self.scale, self.level_scale)
            return embed(
                values, columns, len(self.center) + schema.first_levels, self.center, factor
            )
        numbers = (values[:, schema.numbers] - self.center) / self.scale
        return np.hstack([numbers, self.level_axes(values, schema)], dtype=values.dtype)

    def view(self, block: Block) -> Block:
        """Return the points as a block, as `programs.within` takes it."""
        return Block(self(block), block.weights, block.rows, block.for_branch("points").hints)

    def inverse(self, points: np.ndarray) -> np.ndarray:
        """Return the rows nearest to these points, shape (n_points, n_columns)."""
        values = np.empty((len(points), len(self.schema)))
        values[:, self.schema.numbers] = self.numbers_of(points)
        by_category = self.schema.by_category(self.levels_of(points))
        for column, levels in zip(self.schema.categories, by_category, strict=True):
            values[:, column] = np.where(np.isnan(levels[:, 0]), np.nan, levels.argmax(axis=1))
        return values

    def levels_of(self, points: np.ndarray) -> np.ndarray:
        """Return the share of each level in rows of these means, shape (n_points, n_all_levels)."""
        on_axes = points[:, len(self.center) :]
        if self.level_axes is None:
            return on_axes * self.level_scale
        return self.level_axes.shares_at(on_axes, self.schema, self.level_scale)

    def numbers_of(self, points: np.ndarray) -> np.ndarray:
        """Return the points' numbers in their own units, shape (n_points, n_numbers)."""
        return points[:, : len(self.center)] * self.scale + self.center

    def stored(self, prefix: str = "embedding") -> NamedArrays:
        """Return the arrays that a result stores."""
        arrays: NamedArrays = {
            f"{prefix}_center": ("number", self.center),
            f"{prefix}_scale": ("number", self.scale),
            f"{prefix}_level_scale": ("level", self.level_scale),
        }
        if self.level_axes is not None:
            arrays[f"{prefix}_level_points"] = (("level", "level_axis"), self.level_axes.points)
            arrays[f"{prefix}_level_shares"] = ("level", self.level_axes.shares)
        return arrays

    @classmethod
    def from_stored(cls, stored: StoredComponents, prefix: str = "embedding") -> "Embedding":
        """Rebuild the embedding from what `stored` gave."""
        n_numbers, n_levels = len(stored.schema.numbers), stored.schema.first_levels[-1]
        level_axes = None
        if (points := stored.arrays.get(f"{prefix}_level_points")) is not None:
            level_axes = LevelAxes(points, stored.array(f"{prefix}_level_shares"))
        return cls(
            stored.schema,
            stored.array(f"{prefix}_center", n_numbers),
            stored.array(f"{prefix}_scale", n_numbers),
            stored.array(f"{prefix}_level_scale", n_levels),
            level_axes,
        )
