"""The step that takes a grid's filler cells, such as a scene's border of zeros, for empty ones."""

from dataclasses import dataclass

import numpy as np

from nanscale.models.preparation.base import Columns, Step


@dataclass(frozen=True)
class BlankStep(Step):
    """A row in which every observed value is `value` becomes all gaps, and so gets no label."""

    value: float

    def is_blank(self, values: np.ndarray) -> np.ndarray:
        """Return which rows hold nothing else, shape (n_rows,)."""
        return ((values == values.dtype.type(self.value)) | np.isnan(values)).all(axis=1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        is_blank = self.is_blank(values)
        return np.where(is_blank[:, None], np.nan, values) if is_blank.any() else values

    def invert(self, values: np.ndarray) -> np.ndarray:
        return values

    def notes(self, columns: Columns) -> dict[str, str]:
        return {}
