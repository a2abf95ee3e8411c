"""The step that merges each set of one-hot columns into one category."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.models.preparation.base import Columns, Step


@dataclass(frozen=True)
class OneHotSet:
    """Columns of 0 and 1, of which at most one is 1 in any row."""

    members: tuple[int, ...]  # Their positions, rising. Level i stands for a 1 in `members[i]`.
    has_baseline: bool  # Whether a further level stands for all 0, as when a level was dropped.

    def codes(self, values: np.ndarray) -> np.ndarray:
        """Return each row's level, shape (n_rows,). It is NaN unless just one level is possible."""
        cells = values[:, self.members]
        is_on = cells == 1
        is_possible = np.where(is_on.any(axis=1, keepdims=True), is_on, cells != 0)
        if self.has_baseline:
            is_possible = np.column_stack([is_possible, ~is_on.any(axis=1)])
        return np.where(is_possible.sum(axis=1) == 1, is_possible.argmax(axis=1), np.nan)

    def column(self, columns: Columns) -> Column:
        """Return the category that the members among `columns` stand for."""
        names = tuple(columns[at].name for at in self.members)
        levels = names + ("(none)",) * self.has_baseline
        return Column(f"{names[0]} … {names[-1]}", "category", "one-hot columns", levels)


@dataclass(frozen=True)
class OneHotStep(Step):
    """Put each set's category in the place of its first member, and drop the other members."""

    sets: tuple[OneHotSet, ...]
    n_columns: int  # Before the step.

    @property
    def sources(self) -> list[tuple[int, ...]]:
        """For each column after the step, the positions of the columns that it is made of."""
        merged = {at for each in self.sets for at in each.members}
        alone = [(at,) for at in range(self.n_columns) if at not in merged]
        return sorted([*alone, *(each.members for each in self.sets)])

    def _places(self) -> tuple[list[int], dict[int, OneHotSet]]:
        """Return the first source of each column after the step, and the sets by their column."""
        firsts = [source[0] for source in self.sources]
        return firsts, {firsts.index(each.members[0]): each for each in self.sets}

    def __call__(self, values: np.ndarray) -> np.ndarray:
        firsts, sets = self._places()
        merged = values.take(firsts, axis=1)
        for at, each in sets.items():
            merged[:, at] = each.codes(values)
        return merged

    def invert(self, values: np.ndarray) -> np.ndarray:
        firsts, sets = self._places()
        before = np.empty((len(values), self.n_columns), values.dtype)
        before[:, firsts] = values
        for at, each in sets.items():
            codes = values[:, at, None]
            is_on = codes == np.arange(len(each.members))
            before[:, each.members] = np.where(np.isnan(codes), np.nan, is_on)
        return before

    def columns_after(self, columns: Columns) -> Columns:
        firsts, sets = self._places()
        return tuple(
            sets[at].column(columns) if at in sets else columns[first]
            for at, first in enumerate(firsts)
        )

    def notes(self, columns: Columns) -> dict[str, str]:
        return {columns[at].name: "merged one-hot" for each in self.sets for at in each.members}

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        sets = (OneHotSet(tuple(each["members"]), each["has_baseline"]) for each in stored["sets"])
        return cls(tuple(sets), stored["n_columns"])
