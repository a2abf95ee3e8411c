"""`Preparation`, and the interface of one of its steps."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.io.column_kinds import Column
from nanscale.models.schema import Schema

Columns = tuple[Column, ...]


class Step(ABC):
    """A fitted change of each row by itself. A subclass is a dataclass, listed in `registry.py`."""

    @abstractmethod
    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the changed rows in the same dtype, shape (n_rows, n_columns_after)."""

    @abstractmethod
    def invert(self, values: np.ndarray) -> np.ndarray:
        """Return the rows that changed ones stand for, shape (n_rows, n_columns_before)."""

    def columns_after(self, columns: Columns) -> Columns:
        """Return the columns that the step makes of these."""
        return columns

    @abstractmethod
    def notes(self, columns: Columns) -> dict[str, str]:
        """Say in a word or two what is done to each of these columns that changes, by its name."""

    def stored(self) -> dict[str, Any]:
        """Return arrays, and values that JSON can hold. Results are stored under these keys."""
        return dict(vars(self))

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild the step from what `stored` gave. Tuples have become lists."""
        return cls(**stored)


@dataclass(frozen=True)
class Preparation:
    """Steps that are applied in order to rows of the `features`."""

    features: Columns
    steps: tuple[Step, ...] = ()

    def then(self, step: Step | None) -> "Preparation":
        """Return the preparation with one more step, if there is one."""
        return self if step is None else replace(self, steps=(*self.steps, step))

    @cached_property
    def columns(self) -> Columns:
        """The columns of the prepared rows."""
        columns = self.features
        for step in self.steps:
            columns = step.columns_after(columns)
        return columns

    @cached_property
    def schema(self) -> Schema:
        return Schema.of(self.columns)

    def __call__(self, block: Block) -> Block:
        """Return the prepared rows, with their weights and positions."""
        values = block.values
        for step in self.steps:
            values = step(values)
        return Block(values, block.weights, block.rows, block.hints)

    def invert(self, prepared: np.ndarray) -> np.ndarray:
        """Return the features that prepared rows stand for, shape (n_rows, n_features)."""
        for step in reversed(self.steps):
            prepared = step.invert(prepared)
        return prepared

    def notes(self) -> dict[str, str]:
        """Say what is done to each feature that is changed, by its name."""
        notes: dict[str, list[str]] = {}
        columns = self.features
        for step in self.steps:
            for name, note in step.notes(columns).items():
                notes.setdefault(name, []).append(note)
            columns = step.columns_after(columns)
        return {name: ", then ".join(each) for name, each in notes.items()}
