"""The step that gives skewed numbers a power transform."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.methods.power_transform import PowerTransform, fit_power
from nanscale.models.preparation.base import Columns, Step
from nanscale.models.roles import ColumnRole

_CELLS_AT_ONCE = 2**17  # So that the float64 copies stay in the cache.


@dataclass(frozen=True)
class PowerStep(Step):
    """The power transform of each column, or None for a column that is left as it is."""

    transforms: tuple[PowerTransform | None, ...]

    @classmethod
    def fit(cls, rows: Block, roles: Sequence[ColumnRole]) -> Self | None:
        """Fit a transform to each skewed column that may have one. Return None if none has."""
        weights = rows.weighted(np.ones(len(rows)))
        transforms = tuple(
            fit_power(column, weights) if role.has_own_transform else None
            for column, role in zip(rows.values.T, roles, strict=True)
        )
        return cls(transforms) if any(transforms) else None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values, by_transform = values.copy(), dict[PowerTransform, list[int]]()
        for at, transform in enumerate(self.transforms):
            if transform is not None:
                by_transform.setdefault(transform, []).append(at)
        step = max(_CELLS_AT_ONCE // max(len(values), 1), 1)
        for transform, columns in by_transform.items():
            for first in range(0, len(columns), step):
                some = columns[first : first + step]
                values[:, some] = transform(values[:, some].astype(np.float64))
        return values

    def invert(self, values: np.ndarray) -> np.ndarray:
        pairs = zip(self.transforms, values.T, strict=True)
        return np.column_stack([t.inverse(column) if t else column for t, column in pairs])

    def notes(self, columns: Columns) -> dict[str, str]:
        return {c.name: t.name for c, t in zip(columns, self.transforms, strict=True) if t}

    def stored(self) -> dict[str, Any]:
        return {"transforms": [each and asdict(each) for each in self.transforms]}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(tuple(each and PowerTransform(**each) for each in stored["transforms"]))
