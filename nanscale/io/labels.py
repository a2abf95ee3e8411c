"""Labels that come with the rows: given as an array of any kind, or found by a function."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block, Derived, Reader, Source
from nanscale.errors import InputError
from nanscale.io.array_source import cut_rows
from nanscale.io.field import Cut, Field
from nanscale.io.table import Table, as_array

MOST_CLUSTERS = 1_000_000


@dataclass(frozen=True)
class LabelledBlock(Block):
    """Rows with their int32 labels. A row of label -1 has weight 0."""

    labels: np.ndarray = field(default_factory=partial(np.empty, 0, np.int32))

    @classmethod
    def of(cls, block: Block, labels: np.ndarray) -> "LabelledBlock":
        weights = (
            block.weights if labels.min(initial=0) >= 0 else block.weighted(1.0 * (labels >= 0))
        )
        return cls(block.values, weights, block.rows, labels=labels)

    def for_branch(self, name: Any) -> "LabelledBlock":
        return replace(self, hints=super().for_branch(name).hints)


def given_labels(block: Block) -> np.ndarray:
    """The `labels_of` for a table from `with_labels` or `labelled_by`."""
    assert isinstance(block, LabelledBlock)
    return block.labels


def with_labels(table: Table, labels: Any, n_clusters: int = MOST_CLUSTERS) -> Table:
    """The rows with labels from 0 up to `n_clusters`, flat or on their grid. NaN is -1."""
    found = table.per_row(labels, "labels")
    return replace(table, source=_Stored(table.source, found, n_clusters))


def labelled_by(table: Table, labels_of: Callable[[Block], np.ndarray]) -> Table:
    """The rows with the labels that a function gives."""
    return replace(table, source=_Computed(table.source, labels_of))


def numbered(labels: Any) -> Any:
    """Labels of any type in memory become numbers from 0, and -1 or a gap becomes -1."""
    import pandas as pd

    values = labels.data if hasattr(labels, "dims") else labels
    if hasattr(values, "chunks"):
        return labels
    values = np.asarray(values)
    if values.ndim == 0:
        raise InputError("Labels must be an array with one for each row.")
    if values.dtype.kind in "iu" and values.size and -1 <= values.min() <= values.max() < 1000:
        return labels
    numbers, names = pd.factorize(values.ravel())
    is_none = np.append([name == -1 for name in names.tolist()], True).astype(bool)
    numbers = np.where(is_none[numbers], -1, numbers).reshape(values.shape)
    return labels.copy(data=numbers) if hasattr(labels, "dims") else numbers


def label_field(labels: Any) -> Field:
    """`numbered` labels, without a grid."""
    return Field.of(as_array(numbered(labels)))


class _Stored(Derived):
    def __init__(self, base: Source, labels: Field, n_clusters: int) -> None:
        super().__init__(base)
        self._labels, self._n_clusters = labels, n_clusters
        self.is_lazy, self.is_view = base.is_lazy or labels.is_lazy, base.is_view

    def reader(self, index: int) -> Reader:
        stored = partial(_read_labels, cut_rows(self._labels, self.layout, index), self._n_clusters)
        return partial(_read_labelled, self.base.reader(index), stored)


class _Computed(Derived):
    def __init__(self, base: Source, labels_of: Callable[[Block], np.ndarray]) -> None:
        super().__init__(base)
        self._labels_of, self.is_view = labels_of, base.is_view

    def reader(self, index: int) -> Reader:
        return partial(_read_labelled, self.base.reader(index), self._labels_of)


def _read_labelled(read: Reader, labels_of: Callable[[Block], np.ndarray]) -> Block:
    block = read()
    return LabelledBlock.of(block, labels_of(block))


def _read_labels(cut: Cut, n_clusters: int, block: Block) -> np.ndarray:
    stored = cut.read().ravel()
    labels = np.fmin(np.fmax(stored, -1), n_clusters - 1).astype(np.int32)
    is_wrong = (labels != stored) & ~np.isnan(stored)
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise InputError(
            f"Row {block.rows[row]} (counted from 0) has the label {stored[row]:g}. Labels must be "
            f"whole numbers from 0 to {n_clusters - 1:,}, or -1 for a row to leave out."
        )
    return labels
