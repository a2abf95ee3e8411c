"""The values that a numeric column can take, as far as the analysed rows show them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nanscale.io.column_kinds import MOST_LEVELS, Column

_MIN_ROWS_PER_VALUE = 10  # Values that recur less often may be few only because the rows are.
_MAX_ROWS_TO_SORT = 5_000


@dataclass(frozen=True)
class Domain:
    """The range of a column of numbers, and which values within that range occur."""

    low: float = -np.inf
    high: float = np.inf
    is_whole: bool = False
    values: tuple[float, ...] = ()  # All of them in ascending order, if there are only a few.

    @classmethod
    def of(cls, column: np.ndarray) -> Self:
        """Describe `column`, shape (n_rows,), which has at least one observed value."""
        observed = column[~np.isnan(column)].astype(np.float64)
        distinct = np.unique(observed[:: -(-len(observed) // _MAX_ROWS_TO_SORT)])
        if len(distinct) <= MOST_LEVELS:
            distinct = np.union1d(distinct, observed[~np.isin(observed, distinct)])
        are_few = len(distinct) <= min(MOST_LEVELS, len(observed) / _MIN_ROWS_PER_VALUE)
        return cls(
            float(observed.min()),
            float(observed.max()),
            bool(np.all(observed == np.rint(observed))),
            tuple(distinct.tolist()) if are_few else (),
        )

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild the domain from its fields, as JSON holds them."""
        return cls(stored["low"], stored["high"], stored["is_whole"], tuple(stored["values"]))

    def nearest(self, numbers: np.ndarray, period: float | None = None) -> np.ndarray:
        """Return the nearest values that the column can take. Those of a cycle wrap around."""
        if period and self.high - self.low < np.inf:
            start = (self.low + self.high - period) / 2
            numbers = start + (numbers - start) % period
        if self.values:
            return nearest_among(np.array(self.values), numbers)
        return np.clip(np.rint(numbers) + 0.0 if self.is_whole else numbers, self.low, self.high)


def nearest_among(values: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Replace each of the `numbers` with the nearest of the ascending `values`. NaN stays."""
    nearest = values[np.searchsorted((values[1:] + values[:-1]) / 2, numbers)]
    return np.where(np.isnan(numbers), np.nan, nearest)


def domains_of(rows: np.ndarray, columns: Sequence[Column]) -> dict[str, Domain]:
    """Return the domain of each numeric column of `rows`, shape (n_rows, n_columns), by name."""
    return {
        column.name: Domain.of(values)
        for column, values in zip(columns, rows.T, strict=True)
        if not column.levels and not np.isnan(values).all()
    }
