"""A few principal axes in place of an axis for each of thousands of levels.

This is multiple correspondence analysis, with the levels on the embedding's own scale. It serves
distances alone: a mixture still has a share for every level.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.models.schema import Schema

_POWER_STEPS, _SPARE_AXES = 4, 10  # Of the randomised singular value decomposition.


def has_many_levels(schema: Schema) -> bool:
    """Return whether the levels of these columns are replaced by principal axes."""
    is_wide = len(schema) > thresholds.WIDE_COLUMNS
    return is_wide and bool(schema.first_levels[-1] > thresholds.MAX_LEVELS_AS_AXES)


@dataclass(frozen=True)
class LevelAxes:
    """A row's point is the sum of its levels' points. A gap adds their mean, which is 0."""

    points: np.ndarray  # Shape (n_all_levels, n_axes).
    shares: np.ndarray  # Of each level within its category, shape (n_all_levels,).

    @classmethod
    def fit(cls, rows: Block, schema: Schema, shares: np.ndarray, scale: np.ndarray) -> Self:
        """Find the principal axes of the indicators, each divided by its `scale`."""
        indicators, weights = schema.indicators(rows.values), rows.weighted(np.ones(len(rows)))

        def points_on(axes: np.ndarray) -> np.ndarray:
            """Scale and centre the levels, so that the sparse indicators need neither."""
            scaled = axes.T / scale
            return (scaled - schema.category_totals(scaled * shares)).T

        def covariance_times(axes: np.ndarray) -> np.ndarray:
            sums = (indicators.T @ (weights[:, None] * (indicators @ points_on(axes)))).T
            return ((sums - shares * schema.category_totals(sums)) / scale).T

        # The start is fixed, since the leading axes do not depend on it.
        shape = (len(shares), thresholds.LOW_RANK_MAX + _SPARE_AXES)
        axes = np.random.default_rng(0).normal(size=shape)
        for _ in range(_POWER_STEPS):
            axes = np.linalg.svd(covariance_times(axes), full_matrices=False)[0]
        return cls(np.ascontiguousarray(points_on(axes[:, : thresholds.LOW_RANK_MAX])), shares)

    def __call__(self, values: np.ndarray, schema: Schema) -> np.ndarray:
        """Return the rows' points, shape (n_rows, n_axes). NaN if all categories are missing."""
        indicators = schema.indicators(values)
        points = indicators @ self.points
        points[np.diff(indicators.indptr) == 0] = np.nan
        return points

    def shares_at(self, points: np.ndarray, schema: Schema, scale: np.ndarray) -> np.ndarray:
        """Estimate the levels' shares in rows of these means, shape (n_points, n_all_levels)."""
        offsets = points @ self.points.T * scale**2
        means = schema.category_totals(offsets) / schema.category_totals(np.ones(len(scale)))
        return np.maximum(self.shares + offsets - means, 0)
