"""The step that puts a cyclic column, such as an hour or an angle, on a circle."""

from dataclasses import dataclass

import numpy as np

from nanscale import thresholds
from nanscale.io.column_kinds import Column
from nanscale.models.preparation.base import Columns, Step


@dataclass(frozen=True)
class CyclicStep(Step):
    """Replace one column by its cosine and sine, so that the end of its period meets the start."""

    position: int
    period: float
    origin: float  # `invert` gives values from here up to one period more.

    def __call__(self, values: np.ndarray) -> np.ndarray:
        at = self.position
        angles = values[:, at].astype(np.float64) * (2 * np.pi / self.period)
        parts = [values[:, :at], np.cos(angles), np.sin(angles), values[:, at + 1 :]]
        return np.ascontiguousarray(np.column_stack(parts), values.dtype)

    def invert(self, values: np.ndarray) -> np.ndarray:
        at = self.position
        turns = np.arctan2(values[:, at + 1], values[:, at]) / (2 * np.pi)
        # Rounding keeps a value that is a hair before the origin from becoming a whole period.
        turns = np.round(turns.astype(np.float64) - self.origin / self.period, 12) % 1
        before = np.delete(values, at + 1, axis=1)
        before[:, at] = self.origin + self.period * turns
        return before

    def columns_after(self, columns: Columns) -> Columns:
        at, name = self.position, columns[self.position].name
        return (*columns[:at], Column(f"cos({name})"), Column(f"sin({name})"), *columns[at + 1 :])

    def notes(self, columns: Columns) -> dict[str, str]:
        return {columns[self.position].name: f"cyclic, period {self.period:g}"}


def unrolled(column: np.ndarray, period: float) -> np.ndarray:
    """Cut the circle where it is emptiest, and return each value's distance from the cut.

    That can be tested for peaks like any number: a peak across midnight is one peak again.
    """
    turns, n_arcs = column.astype(np.float64) / period % 1, thresholds.CYCLIC_ARCS
    counts = np.histogram(turns[~np.isnan(turns)], n_arcs, (0, 1))[0]
    emptiest = np.argmin(np.roll(counts, 1) + 2 * counts + np.roll(counts, -1))
    return (turns - (emptiest + 0.5) / n_arcs) % 1 * period
