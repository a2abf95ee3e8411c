"""Labelled rows in the driver's memory."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.kernels.chance import uniforms
from nanscale.models.family import Labelling

_KEY_OF_THINNING = 0x7A11


@dataclass(frozen=True)
class LabelledRows:
    """Rows that have a label and a positive weight.

    `values` has shape (n_rows, n_columns), and the other arrays (n_rows,). In a sample, a row's
    weight includes that of the rows which it represents.
    """

    values: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    positions: np.ndarray
    confidence: np.ndarray  # NaN if the model has none,
    outlier_score: np.ndarray  # and likewise.

    @classmethod
    def of(cls, block: Block, assigned: Labelling, chosen: np.ndarray) -> "LabelledRows":
        """Take the rows of `block` at the indices `chosen`, with their labels and scores."""
        rows = block.select(chosen)
        scores = [
            np.full(len(rows), np.nan, np.float32) if each is None else each[chosen]
            for each in (assigned.confidence, assigned.outlier_score)
        ]
        weights = rows.weighted(np.ones(len(rows)))
        return cls(rows.values, assigned.labels[chosen], weights, rows.positions, *scores)

    @classmethod
    def joined(cls, parts: Sequence["LabelledRows"]) -> "LabelledRows":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, chosen: np.ndarray) -> "LabelledRows":
        return LabelledRows(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def thinned(self, max_per_cluster: int) -> "LabelledRows":
        """Subsample each large cluster, and scale its weights up to make up for that."""
        sizes = np.bincount(self.labels)
        order = np.lexsort((uniforms(_KEY_OF_THINNING, self.positions), self.labels))
        turns = np.arange(len(self)) - (np.cumsum(sizes) - sizes)[self.labels[order]]
        kept = self.take(order[turns < max_per_cluster])
        factors = np.maximum(sizes / max_per_cluster, 1)
        return replace(kept, weights=kept.weights * factors[kept.labels])


def is_counted(block: Block, labels: np.ndarray) -> np.ndarray:
    """Return a mask of the rows that have a label and a positive weight, shape (n_rows,)."""
    return labels >= 0 if block.weights is None else (labels >= 0) & (block.weights > 0)
