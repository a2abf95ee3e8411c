"""The step that splits an amount which is often 0 into whether there is any, and how much."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.io.column_kinds import Column
from nanscale.methods.distribution import distribution
from nanscale.models.preparation.base import Columns, Step
from nanscale.models.roles import ColumnRole


@dataclass(frozen=True)
class ZeroSpikeStep(Step):
    """A hurdle: each such amount is missing where it is 0, and a new flag says where that is.

    No Gaussian fits a spike, so a mixture would spend a cluster on each pattern of zeros.
    """

    amounts: np.ndarray  # The positions of those columns. Their flags follow all other columns.

    @classmethod
    def fit(cls, rows: Block, roles: Sequence[ColumnRole]) -> Self | None:
        """Find the measured columns with a spike at 0. Return None if there is none."""
        weights = rows.weighted(np.ones(len(rows)))
        amounts = [
            at
            for at, role in enumerate(roles)
            if role.has_own_transform and _has_spike(rows.values[:, at], weights)
        ]
        per_row = np.count_nonzero(rows.values[:, amounts] == 0) / len(rows)
        return cls(np.array(amounts)) if 0 < per_row <= thresholds.SPIKE_MAX_PER_ROW else None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        amounts = values[:, self.amounts]
        result = np.hstack([values, np.abs(np.sign(amounts))])
        result[:, self.amounts] = np.where(amounts == 0, np.nan, amounts)
        return result

    def invert(self, values: np.ndarray) -> np.ndarray:
        result, flags = np.split(values.copy(), [-len(self.amounts)], axis=1)
        result[:, self.amounts] = np.where(flags == 0, 0, result[:, self.amounts])
        return result

    def columns_after(self, columns: Columns) -> Columns:
        names = (f"{columns[at].name} is not 0" for at in self.amounts)
        return (*columns, *(Column(name, "flag", levels=("no", "yes")) for name in names))

    def roles_after(self, roles: Sequence[ColumnRole]) -> tuple[ColumnRole, ...]:
        flags = (replace(roles[at], is_measured=False, shared_scale=None) for at in self.amounts)
        return (*roles, *flags)

    def notes(self, columns: Columns) -> dict[str, str]:
        return {columns[at].name: "zeros set apart" for at in self.amounts}


def _has_spike(column: np.ndarray, weights: np.ndarray) -> bool:
    if np.count_nonzero(column == 0) < thresholds.SPIKE_MIN_VALUES:
        return False
    values, shares = distribution(column, weights)
    if len(values) < thresholds.SPIKE_MIN_VALUES:
        return False
    at_zero, elsewhere = shares[values == 0].sum(), shares[values != 0].max()
    return at_zero >= max(thresholds.SPIKE_MIN_SHARE, thresholds.SPIKE_MIN_RATIO * elsewhere)
