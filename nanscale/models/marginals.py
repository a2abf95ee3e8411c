"""Statistics of each column of a sample by itself. They set the priors and the scales."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.methods.distribution import distribution, quantiles, winsorised
from nanscale.methods.scaling import ColumnStatistics, center_and_scale, is_constant
from nanscale.models.embedding import Embedding
from nanscale.models.level_axes import LevelAxes, has_many_levels
from nanscale.models.roles import ColumnRole
from nanscale.models.schema import Schema

_FEW_TIES = 0.001  # If a smaller share of the values are repeats, they hide next to no variance.


@dataclass(frozen=True)
class Marginals:
    """Per-column statistics of a sample. Numeric columns are winsorised first."""

    schema: Schema
    roles: tuple[ColumnRole, ...]  # One for each column.
    # These five have the shape (n_numbers,).
    mean: np.ndarray
    std: np.ndarray
    span: np.ndarray
    quartile_range: np.ndarray
    tied: np.ndarray  # The share of the variance of a column's normal scores that ties hide.
    level_shares: np.ndarray  # Shape (n_all_levels,).
    level_axes: LevelAxes | None = None  # Only if the levels are too many to have an axis each.

    @classmethod
    def of(cls, rows: Block, schema: Schema, roles: Sequence[ColumnRole] = ()) -> "Marginals":
        """Describe the columns of a sample. Without `roles`, all columns are treated alike."""
        weights = rows.weighted(np.ones(len(rows)))
        described = [_describe(rows.values[:, column], weights) for column in schema.numbers]
        mean, std, span, quartile_range, tied = np.reshape(described, (-1, 5)).T
        counts = schema.level_totals(weights, rows.values) / weights.mean() + 0.5
        shares = counts / schema.category_totals(counts)
        roles = tuple(roles) or (ColumnRole(),) * len(schema)
        marginals = cls(schema, roles, mean, std, span, quartile_range, tied, shares)
        if not has_many_levels(schema):
            return marginals
        axes = LevelAxes.fit(rows, schema, shares, marginals.embedding().level_scale)
        return replace(marginals, level_axes=axes)

    def embedding(self, scaling: str = "zscore") -> Embedding:
        """Return the space in which distances are measured, with each column as its role has it.

        Under "zscore" each column has the variance 1. That shrinks the very columns in which
        clusters lie far apart. "minmax" does not, and gives a uniform column the same variance.
        """
        schema = self.schema
        statistics = ColumnStatistics(self.mean, self.std, self.span, self.quartile_range)
        center, scale = center_and_scale(scaling, statistics, like_zscore=True)
        shared = np.array([self.roles[at].shared_scale for at in schema.numbers], object)
        scale = scale.copy()
        for name in set(shared) - {None}:
            varying = scale[(shared == name) & (self.tied < 1)]  # A constant's scale is made up.
            if len(varying):
                scale[shared == name] = np.sqrt(np.mean(varying**2))
        stretch = np.sqrt([_weight_in_distances(role) for role in self.roles])
        by_level = np.repeat(stretch[schema.categories], np.diff(schema.first_levels))
        variances = schema.category_totals(self.level_shares * (1 - self.level_shares))
        level_scale = np.sqrt(np.maximum(variances, 1e-9)) / by_level
        return Embedding(
            schema, center, scale / stretch[schema.numbers], level_scale, self.level_axes
        )


def _weight_in_distances(role: ColumnRole) -> float:
    return role.importance * (thresholds.UNINFORMATIVE_IMPORTANCE if role.is_uninformative else 1)


def _describe(column: np.ndarray, weights: np.ndarray) -> tuple[float, ...]:
    """Return a column's mean, standard deviation, span, quartile range and tied share."""
    values, shares = distribution(column, weights)
    if not len(values) or is_constant(values[0], values[-1], column.dtype):
        value = values[0] if len(values) else 0.0
        return value, *[max(abs(value), 1.0)] * 3, 1.0
    values = winsorised(values, shares)
    mean = shares @ values
    std = float(np.sqrt(shares @ (values - mean) ** 2)) or 1.0
    first, third = quantiles(values, shares, [0.25, 0.75])
    n_seen = np.count_nonzero(~np.isnan(column))
    tied = 0.0
    if len(values) < (1 - _FEW_TIES) * n_seen:
        tied = max(_hidden_by_ties(shares) - _hidden_by_ties(np.full(n_seen, 1 / n_seen)), 0.0)
    return mean, std, values[-1] - values[0], (third - first) or std, tied


def _hidden_by_ties(shares: np.ndarray) -> float:
    """Return the variance that normal scores lose if each run of ties gets its mean score.

    That mean is the fall of the normal density across the run, divided by the run's share.
    """
    edges = ndtri(np.clip(np.cumsum(shares[:-1]), 0, 1))
    falls = np.diff(np.exp(-(edges**2) / 2), prepend=0, append=0)
    return 1 - float(np.sum(falls**2 / shares)) / (2 * np.pi)
