"""The columns that a model was fitted on, and how they are found among those of new rows."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from nanscale.errors import InputError, listed
from nanscale.io.column_kinds import Column
from nanscale.io.grouping import Grouping
from nanscale.io.table import Table


@dataclass(frozen=True)
class ColumnUse:
    """What a model does with one column of the input."""

    column: Column
    used: bool
    transform: str  # How its values are prepared, in a word or two. Empty if they are not.
    why: str  # The reason for using it or leaving it out, in the user's terms.

    @property
    def reasons(self) -> str:
        """The reasons for the column's kind and for its use, as sentences."""
        reasons = dict.fromkeys(filter(None, (self.column.why, self.why)))
        return " ".join(f"{each[0].upper()}{each[1:].removesuffix('.')}." for each in reasons)


@dataclass(frozen=True)
class ModelColumns:
    """A model's features among the input's columns.

    New rows match them by name, and those of a bare array by position.
    """

    features: tuple[str, ...]
    all_names: tuple[str, ...]  # With dropped features; of an unnamed array, all its columns.
    is_named: bool
    uses: tuple[ColumnUse, ...] = ()  # One for each column of the input, in its order.
    grouping: Grouping | None = None  # With `by`: how the input's rows become those columns.

    @classmethod
    def of(cls, table: Table, features: Iterable[str]) -> "ModelColumns":
        """Describe a model that uses these of the table's columns."""
        return cls(
            tuple(features),
            table.all_columns or table.names,
            table.is_named,
            grouping=table.grouping,
        )

    def as_numbers(self, scale: str) -> "ModelColumns":
        """Fill in `uses` for `cluster`, which knows only the columns that were read as numbers."""
        used = set(self.features)
        uses = (
            ColumnUse(Column(name), True, "" if scale == "none" else scale, "")
            if name in used
            else ColumnUse(Column(name), False, "", "it has no value, or was not asked for")
            for name in self.all_names
        )
        return replace(self, uses=tuple(uses))

    def with_transforms(self, notes: Mapping[str, str]) -> "ModelColumns":
        """Record how each feature is prepared, from `Preparation.notes`."""
        uses = (replace(use, transform=notes.get(use.column.name, "")) for use in self.uses)
        return replace(self, uses=tuple(uses))

    def renamed(self, names: Mapping[str, str]) -> "ModelColumns":
        """Return the same columns, with new names for these."""

        def new(name: str) -> str:
            return names.get(name, name)

        uses = (replace(u, column=replace(u.column, name=new(u.column.name))) for u in self.uses)
        features, all_names = tuple(map(new, self.features)), tuple(map(new, self.all_names))
        return ModelColumns(features, all_names, self.is_named, tuple(uses))

    @cached_property
    def feature_columns(self) -> tuple[Column, ...]:
        """The kind and the levels of each feature."""
        by_name = {use.column.name: use.column for use in self.uses}
        return tuple(by_name.get(name) or Column(name) for name in self.features)

    def with_names(self, table: Table) -> Table:
        """Return the table, with the model's column names if it has none of its own."""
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
        """Select the model's features from a table, in the model's order."""
        return select_by_name(self.with_names(table), self.features)


def stored_uses(uses: Iterable[ColumnUse]) -> list[dict[str, Any]]:
    """Return the uses as JSON holds them."""
    return [asdict(use) for use in uses]


def uses_from_stored(stored: Iterable[Mapping[str, Any]]) -> tuple[ColumnUse, ...]:
    """Rebuild the uses from what `stored_uses` gave."""
    uses = []
    for use in stored:
        column = Column(**use["column"] | {"levels": tuple(use["column"]["levels"])})
        uses.append(ColumnUse(column, use["used"], use["transform"], use["why"]))
    return tuple(uses)


def select_by_name(table: Table, names: tuple[str, ...]) -> Table:
    """Select these columns from a table, and raise if any is absent."""
    position = {name: column for column, name in enumerate(table.names)}
    if lacking := [name for name in names if name not in position]:
        raise InputError(
            f"The input lacks the numeric features {listed(lacking)}. Add them, even empty."
        )
    return table.select([position[name] for name in names])
