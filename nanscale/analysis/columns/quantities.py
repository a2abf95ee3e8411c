"""Treat the steps, cells or levels of a grid's variable as one thing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nanscale import thresholds
from nanscale.io.table import Table


@dataclass(frozen=True)
class QuantityColumns:
    """Which of a table's columns measure one quantity. Arrays have the shape (n_columns,)."""

    names: tuple[str, ...]  # Of the quantities that have several columns.
    owners: np.ndarray  # Each column's index in `names`, or -1 if it stands alone.
    areas: np.ndarray

    @classmethod
    def of(cls, table: Table) -> Self:
        """Find the quantities among the table's columns. Only a grid has any."""
        position = {name: at for at, name in enumerate(table.names)}
        names, owners, areas = list[str](), np.full(len(position), -1), np.ones(len(position))
        for quantity in table.feature_grid.quantities if table.feature_grid else ():
            own = quantity.among(position).ravel()
            if np.count_nonzero(is_there := own >= 0) > 1:
                owners[own[is_there]], areas[own[is_there]] = len(names), quantity.areas[is_there]
                names.append(quantity.name)
        return cls(tuple(names), owners, areas)

    def select(self, columns: Sequence[int]) -> Self:
        """Return the same for the columns at these positions."""
        return replace(self, owners=self.owners[columns], areas=self.areas[columns])

    def n_numbers(self, table: Table) -> int:
        """Count the numeric columns that belong to a quantity."""
        return sum(table.columns[at].kind == "number" for at in np.flatnonzero(self.owners >= 0))

    def name_of(self, at: int) -> str | None:
        """Return the name of a column's quantity, or None if it stands alone."""
        return self.names[self.owners[at]] if self.owners[at] >= 0 else None

    def representatives(self, among: np.ndarray) -> np.ndarray:
        """Thin the positions `among` to those that stand alone, and a few of each quantity."""
        kept = [among[self.owners[among] < 0]]
        for owner in range(len(self.names)):
            own = among[self.owners[among] == owner]
            kept.append(own[:: len(own) // thresholds.SCREEN_STEPS_OF_A_VARIABLE + 1])
        return np.sort(np.concatenate(kept))

    def factors(self, used: np.ndarray) -> np.ndarray:
        """Return the factors that make all quantities and lone columns count equally.

        A quantity's part is divided among its `used` columns by their areas. The result has the
        shape of `used`, and the columns of the shortest quantity have a mean of 1.
        """
        owners, factors, lengths = self.owners[used], np.ones(len(used)), []
        for owner in np.unique(owners).tolist():
            areas = self.areas[used[owners == owner]]
            lengths.append(1 if owner < 0 else len(areas))
            if owner >= 0:
                areas = np.maximum(areas, thresholds.MIN_RELATIVE_AREA * (areas.max() or 1))
                factors[owners == owner] = areas / areas.sum()
        return factors * min(lengths)
