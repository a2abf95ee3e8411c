"""How the rows of a log or a panel become one row for each entity. A model stores this."""

import contextlib
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.io.feature_grid import FeatureGrid, GridVariable

# value: the entity's own, as an age is. moments: the mean and the standard deviation. circle: the
# circular mean. series: the mean at each time. shares: of each level, or of a flag's second.
Statistic = Literal["value", "moments", "circle", "series", "shares"]


@dataclass(frozen=True)
class Summary:
    """What one column of the input becomes."""

    column: Column
    statistic: Statistic
    names: tuple[str, ...]  # Of the entities' columns.


@dataclass(frozen=True)
class Grouping:
    """The columns of the entities' table, and where each comes from."""

    by: tuple[str, ...]
    ids: tuple[str, ...]  # Further columns that name the entities.
    time: Column | None  # Its levels are the times of a series, in order.
    count_names: tuple[str, ...]  # Of the number of rows. With `time`, one for each time, or none.
    summaries: tuple[Summary, ...]

    @property
    def made_names(self) -> set[str]:
        """The names that the entities' table has, and the input has not."""
        made = (name for each in self.summaries for name in each.names if name != each.column.name)
        return {*self.count_names, *made}

    @cached_property
    def series(self) -> FeatureGrid | None:
        """The series of a panel, as variables along its time. None without `time`."""
        if self.time is None:
            return None
        made = {c.column.name: c.names for c in self.summaries if c.statistic == "series"}
        made |= {"the number of rows": self.count_names} if self.count_names else {}
        sizes = {self.time.name: len(self.time.levels)}
        variables = {name: GridVariable(sizes, names, {}) for name, names in made.items()}
        return FeatureGrid(variables, {self.time.name: _time_coordinate(self.time)})

    def only_for(self, names: Collection[str | None]) -> "Grouping":
        """Keep the summaries of these columns of the input, and those that give these names."""
        kept = (
            each
            for each in self.summaries
            if any(n in names for n in (each.column.name, *each.names))
        )
        return replace(self, summaries=tuple(kept))

    def is_done(self, names: Collection[str]) -> bool:
        """Whether a table with these columns has a row for each entity already."""
        sources = {
            each.column.name for each in self.summaries if each.column.name not in each.names
        }
        return sources.isdisjoint(names) and not self.made_names.isdisjoint(names)

    def stored(self) -> dict[str, Any]:
        """Return this as JSON holds it."""
        return asdict(self)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Grouping":
        """Rebuild what `stored` gave."""
        summaries = (
            Summary(_column(each["column"]), each["statistic"], tuple(each["names"]))
            for each in stored["summaries"]
        )
        time = _column(stored["time"]) if stored["time"] else None
        by, ids, count_names = (tuple(stored[key]) for key in ("by", "ids", "count_names"))
        return cls(by, ids, time, count_names, tuple(summaries))


def _time_coordinate(time: Column) -> Any:
    """Return the times as an xarray Variable of numbers or of dates, or else of their text."""
    import xarray as xr

    values = np.array(time.levels, object)
    are_dates = all(re.fullmatch(r"\d{4}(-\d\d){1,2}([ T][\d:]+)?", t) for t in time.levels)
    with contextlib.suppress(ValueError):
        values = np.array(time.levels, "datetime64[s]" if are_dates else "float64")
    return xr.Variable(time.name, values, {"axis": "T"})


def _column(stored: Mapping[str, Any]) -> Column:
    return Column(**{**stored, "levels": tuple(stored["levels"])})
