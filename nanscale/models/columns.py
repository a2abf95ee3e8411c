"""The columns that a model was fitted on, and how they are found among those of new rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from nanscale.errors import InputError, listed
from nanscale.io.table import Table


@dataclass(frozen=True)
class ModelColumns:
    """Columns match by name, and those of a bare array by position."""

    features: tuple[str, ...]
    all_names: tuple[str, ...]  # With dropped features; of an unnamed array, all its columns.
    is_named: bool

    @classmethod
    def of(cls, table: Table, features: Iterable[str]) -> "ModelColumns":
        """For a model that uses these of the table's columns."""
        return cls(tuple(features), table.all_columns or table.names, table.is_named)

    def with_names(self, table: Table) -> Table:
        """The table, with the model's names if it has none of its own."""
        is_selection = table.all_columns not in ((), table.names)  # Its names tell the columns.
        if table.is_named or (is_selection and not self.is_named):
            return table
        for names in (self.all_names, self.features):
            if len(names) == len(table.names):
                return replace(table, names=names, all_columns=(), is_named=self.is_named)
        raise InputError(
            f"The input has {len(table.names)} unnamed columns, and the result "
            f"{len(self.features)} features. Give these, in order: {listed(self.features)}."
        )

    def features_of(self, table: Table) -> Table:
        """The model's features, in its order, with their values as they were read."""
        return select_by_name(self.with_names(table), self.features)


def select_by_name(table: Table, names: tuple[str, ...]) -> Table:
    """These columns, all of which must be there."""
    position = {name: column for column, name in enumerate(table.names)}
    if lacking := [name for name in names if name not in position]:
        raise InputError(
            f"The input lacks the numeric features {listed(lacking)}. Add them, even empty."
        )
    return table.select([position[name] for name in names])
