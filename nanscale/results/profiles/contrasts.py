"""How far each cluster stands out from the other rows, in each column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.io.profile import ratio
from nanscale.results.profiles.counts import ColumnCounts
from nanscale.results.profiles.rows import LabelledRows

_MAX_BINS = 64
_SECOND_TAIL_WEIGHT = 0.7  # "Higher" says more than "in the middle" at the same contrast.


@dataclass(frozen=True)
class Contrasts:
    """The contrast of each cluster with the other rows. Arrays have shape (k, n_columns)."""

    # From 0 to 1: by how much the cluster's share exceeds that of the other rows, in the range or
    # the levels where it does so most. It shrinks with the gaps, which leave rows undescribed.
    strength: np.ndarray
    direction: np.ndarray  # Of numbers: 1 if they are higher, -1 if lower, 0 if in the middle.

    @classmethod
    def of(cls, rows: LabelledRows, columns: Sequence[Column], k: int) -> "Contrasts":
        """Measure the contrasts in `columns`, which are the first columns of `rows`."""
        strength, direction = np.zeros((2, k, len(columns)))
        for at, column in enumerate(columns):
            counts = ColumnCounts.of(rows, at, column, k)
            own = counts.table(None if column.levels else _MAX_BINS)
            excess = shares_of(own) - shares_of(elsewhere(own))
            if column.levels:
                strength[:, at] = np.maximum(excess, 0).sum(axis=1)
            else:
                below = np.cumsum(excess, axis=1)
                lower, higher = below.max(axis=1, initial=0), -below.min(axis=1, initial=0)
                if column.period:  # Kuiper's statistic, as a circle has no ends.
                    strength[:, at] = lower + higher
                else:
                    first, second = np.maximum(lower, higher), np.minimum(lower, higher)
                    strength[:, at] = first + _SECOND_TAIL_WEIGHT * second
                    direction[:, at] = np.sign(higher - lower) * (second < first / 2)
            seen = np.c_[own.sum(axis=1), counts.gaps]
            strength[:, at] *= np.sqrt(shares_of(seen)[:, 0] * shares_of(elsewhere(seen))[:, 0])
        return cls(strength, direction)

    def leading(self, cluster: int, among: range | None = None) -> list[int]:
        """Return column indices, from the cluster's strongest contrast to its weakest."""
        order = np.argsort(-self.strength[cluster].round(9), kind="stable").tolist()
        return order if among is None else [at for at in order if at in among]


def elsewhere(table: np.ndarray) -> np.ndarray:
    """Sum the other clusters' rows of `table`, for each cluster. Both have shape (k, ...)."""
    return np.maximum(table.sum(axis=0) - table, 0)


def shares_of(table: np.ndarray) -> np.ndarray:
    """Normalise `table` to sum to 1 along its last axis. A row of zeros stays zeros."""
    return ratio(table, np.broadcast_to(table.sum(axis=-1, keepdims=True), table.shape))
