"""What each column looks like by itself, on a sample: it sets the priors and the starts' space."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nanscale.engines.blocks import Block
from nanscale.methods.distribution import distribution, quantiles, winsorised
from nanscale.methods.scaling import ColumnStatistics, center_and_scale, is_constant
from nanscale.models.embedding import Embedding
from nanscale.models.mixture.em import Prior
from nanscale.models.mixture.parameters import Background
from nanscale.models.schema import Schema

_LEAST_VARIANCE = 1e-6  # Of a component, as a share of the column's.
_TIES_FACTOR = 2.0
_LEVEL_ROWS = 2.0
_BACKGROUND_WIDTH = 20.0  # In standard deviations.


@dataclass(frozen=True)
class Marginals:
    """Of the numbers, which are `winsorised`, but for the last two."""

    schema: Schema
    center: np.ndarray
    scale: np.ndarray
    span: np.ndarray
    quartile_range: np.ndarray
    tied: np.ndarray  # The share of the variance of its normal scores that ties hide.
    level_shares: np.ndarray
    is_idle: np.ndarray  # Of each column: whether it is known to say nothing of groups.

    @classmethod
    def of(cls, rows: Block, schema: Schema, is_idle: np.ndarray | None = None) -> "Marginals":
        weights = rows.weighted(np.ones(len(rows)))
        described = [_describe(rows.values[:, column], weights) for column in schema.numbers]
        center, scale, span, quartile_range, tied = np.reshape(described, (-1, 5)).T
        counts = (weights @ (schema.one_hot(rows.values) == 1)) / weights.mean() + 0.5
        is_idle = np.zeros(len(schema.n_levels), bool) if is_idle is None else is_idle
        shares = counts / schema.category_totals(counts)
        return cls(schema, center, scale, span, quartile_range, tied, shares, is_idle)

    def prior(self, strength: float = 1.0) -> Prior:
        """A component that sat on one repeated value would have a boundless likelihood.

        So its variance is at least what the ties would have, were they spread out.
        """
        floor = max(strength, 1e-9) * (_LEAST_VARIANCE + _TIES_FACTOR * self.tied) * self.scale**2
        pooled_rows = strength * (len(self.scale) + 2)
        return Prior(floor, pooled_rows, strength * _LEVEL_ROWS)

    def background(self, share: float) -> Background:
        return Background(share, _BACKGROUND_WIDTH * self.scale, self.level_shares)

    def embedding(self, scaling: str = "zscore") -> Embedding:
        """Under "zscore" each column has the variance 1.

        That shrinks the very columns in which clusters lie far apart. "minmax" does not, and gives
        a number the same variance where it is uniform.
        """
        variances = self.schema.category_totals(self.level_shares * (1 - self.level_shares))
        statistics = ColumnStatistics(self.center, self.scale, self.span, self.quartile_range)
        center, scale = center_and_scale(scaling, statistics, like_zscore=True)
        return Embedding(self.schema, center, scale, np.sqrt(np.maximum(variances, 1e-9)))


def _describe(column: np.ndarray, weights: np.ndarray) -> tuple[float, ...]:
    values, shares = distribution(column, weights)
    if not len(values) or is_constant(values[0], values[-1], column.dtype):
        value = values[0] if len(values) else 0.0
        return value, *[max(abs(value), 1.0)] * 3, 1.0
    values = winsorised(values, shares)
    center = shares @ values
    scale = float(np.sqrt(shares @ (values - center) ** 2)) or 1.0
    first, third = quantiles(values, shares, [0.25, 0.75])
    n_seen = np.count_nonzero(~np.isnan(column))
    tied = _hidden_by_ties(shares) - _hidden_by_ties(np.full(n_seen, 1 / n_seen))
    tied = max(tied, 0.0) if len(values) < n_seen else 0.0
    return center, scale, values[-1] - values[0], (third - first) or scale, tied


def _hidden_by_ties(shares: np.ndarray) -> float:
    """A run of ties has the mean normal score: the density's fall across it, over its share."""
    edges = ndtri(np.clip(np.cumsum(shares[:-1]), 0, 1))
    falls = np.diff(np.exp(-(edges**2) / 2), prepend=0, append=0)
    return 1 - float(np.sum(falls**2 / shares)) / (2 * np.pi)
