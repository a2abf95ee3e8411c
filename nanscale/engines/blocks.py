"""A block of rows, and the contract of a source of blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nanscale.engines.layout import Layout
from nanscale.engines.spill import Spill
from nanscale.kernels.columns import count_observed


@dataclass(frozen=True)
class Hints:
    """What passes remember about a block. Losing a hint costs time, never the result."""

    room: int = 0
    kept: dict[Hashable, tuple[Any, int]] = field(default_factory=dict)  # Each with its bytes.
    branch: tuple[Hashable, ...] = ()

    def take(self, name: Hashable) -> Any:
        """Remove a hint and give it, or None. Whoever has taken it may change it."""
        return self.kept.pop((*self.branch, name), (None, 0))[0]

    def keep(self, name: Hashable, hint: Any) -> None:
        """Remember `hint`, which has `nbytes`, and forget the oldest ones that leave it no room."""
        if (n_bytes := hint.nbytes) > self.room:
            return
        self.kept[*self.branch, name] = hint, n_bytes
        newest_first, used = list(self.kept.items())[::-1], 0
        for key, (_, n_bytes) in newest_first:
            used += n_bytes
            if used > self.room:
                self.kept.pop(key, None)


@dataclass(frozen=True)
class Block:
    """Some rows: float32 or float64 `values`, and float64 `weights` unless all are 1."""

    values: np.ndarray
    weights: np.ndarray | None = None
    rows: range | np.ndarray = range(0)  # Their positions among all rows.
    hints: Hints = field(default_factory=Hints)

    def __len__(self) -> int:
        return len(self.values)

    def __sizeof__(self) -> int:
        """Dask weighs a move to another worker by this."""
        return self.nbytes

    @property
    def nbytes(self) -> int:
        arrays = (self.values, self.weights, self.rows)
        return sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))

    @property
    def positions(self) -> np.ndarray:
        rows = self.rows
        return np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows

    def weighted(self, amounts: np.ndarray) -> np.ndarray:
        """An amount per row, times the row's weight."""
        return amounts if self.weights is None else amounts * self.weights

    def usable_weights(self) -> np.ndarray:
        """The weights, with 0 for rows that observe nothing."""
        return self.weighted((count_observed(self.values) > 0).astype(np.float64))

    def select(self, chosen: np.ndarray) -> "Block":
        """The rows that an index array or a mask names."""
        weights = None if self.weights is None else self.weights[chosen]
        return Block(self.values[chosen], weights, self.positions[chosen])

    def for_branch(self, name: Hashable) -> "Block":
        """The same rows, with hints apart from those of other work in the same pass."""
        hints = Hints(self.hints.room, self.hints.kept, (*self.hints.branch, name))
        return Block(self.values, self.weights, self.rows, hints)


Reader = Callable[[], Block]


class Source(ABC):
    """Rows that come in blocks. The blocks follow from the data's shape and chunks alone."""

    layout: Layout
    n_features: int
    dtype: np.dtype
    is_weighted: bool = False
    is_lazy: bool = True  # Otherwise the rows are in this process's memory.
    is_view: bool = False  # Whether its blocks are views of that memory, and cost none.
    fingerprint: Callable[[], str] = str  # Gives a text that changes when the stored data does.
    check_unchanged: Callable[[], object] = str  # Raises if that has changed since it was opened.

    @abstractmethod
    def reader(self, index: int) -> Reader:
        """A small picklable description of one block, which reads the block when called."""

    def restaging(self, spill: Callable[[], Spill]) -> list[tuple[Callable[[], None], int]]:
        """Tasks, with their bytes, that must have run before blocks are cheap to read."""
        return []

    def forget_restaging(self) -> None:  # noqa: B027
        """Undo `restaging`, whose tasks did not all finish."""

    @property
    def n_rows(self) -> int:
        return self.layout.n_rows

    @cached_property
    def row_bytes(self) -> int:
        return self.n_features * self.dtype.itemsize + 8 * self.is_weighted


class Derived(Source):
    """Another source, with a function applied to each block as it is read."""

    def __init__(self, base: Source, n_features: int | None = None) -> None:
        self.base, self.layout, self.dtype = base, base.layout, base.dtype
        self.n_features = base.n_features if n_features is None else n_features
        self.is_weighted, self.is_lazy = base.is_weighted, base.is_lazy
        self.fingerprint, self.check_unchanged = base.fingerprint, base.check_unchanged

    def restaging(self, spill: Callable[[], Spill]) -> list[tuple[Callable[[], None], int]]:
        return self.base.restaging(spill)

    def forget_restaging(self) -> None:
        self.base.forget_restaging()


class Mapped(Derived):
    """A source whose values are `change(block)`."""

    def __init__(
        self, base: Source, change: Callable[[Block], np.ndarray], n_features: int
    ) -> None:
        super().__init__(base, n_features)
        self._change = change

    def reader(self, index: int) -> Reader:
        return partial(_read_mapped, self.base.reader(index), self._change)


def _read_mapped(read: Reader, change: Callable[[Block], np.ndarray]) -> Block:
    block = read()
    return replace(block, values=np.ascontiguousarray(change(block)))
