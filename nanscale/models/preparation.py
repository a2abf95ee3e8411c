"""The steps that turn a model's features, as they are read, into the rows that it clusters."""

from dataclasses import dataclass

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.methods.power_transform import PowerTransforms


@dataclass(frozen=True)
class Preparation:
    """A power transform for each skewed column."""

    transforms: PowerTransforms

    @classmethod
    def none(cls, n_features: int) -> "Preparation":
        """Return the preparation that leaves rows as they are."""
        return cls(PowerTransforms((None,) * n_features))

    def __call__(self, block: Block) -> Block:
        """Return the prepared rows, with their weights and positions."""
        return self.transforms.view(block)

    def invert(self, prepared: np.ndarray) -> np.ndarray:
        """Return the features that prepared rows stand for, shape (n_rows, n_features)."""
        return self.transforms.inverse(prepared)
