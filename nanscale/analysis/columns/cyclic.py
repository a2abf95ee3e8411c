"""Cyclic columns, such as hours and angles: how they are declared and suspected."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nanscale import thresholds
from nanscale.errors import InputError, unknown
from nanscale.io.column_kinds import Column
from nanscale.io.table import Table

# The words of a name that suggest a cycle, and its period. "hours" and "months" are durations.
_USUAL_PERIODS = {
    r"hour|hr|hourofday|time of day": 24,
    r"weekday|dow|wday|day ?of ?week": 7,
    r"month|mnth": 12,
    r"doy|yday|day ?of ?year": 365,
    r"angle|direction|dir|winddir|wd|bearing|heading|azimuth|aspect|hue": 360,
}


def with_periods(table: Table, periods: Mapping[str, float]) -> Table:
    """Return the table with these columns marked as cyclic. Raise unless they hold numbers."""
    by_name = {column.name: column for column in table.input_columns}
    for name in periods:
        if name not in by_name:
            raise unknown("column for `cyclic` (--cyclic) named", name, by_name)
        if (kind := by_name[name].kind) != "number":
            raise InputError(
                f"`cyclic` (--cyclic) is for numbers, and {name!r} is of the kind {kind!r}. Give "
                "it as numbers, such as hours from 0 to 24, or leave it out of `cyclic`."
            )
    columns = (replace(each, period=periods.get(each.name, each.period)) for each in table.columns)
    return replace(table, columns=tuple(columns))


def cyclic_notices(values: np.ndarray, columns: Sequence[Column]) -> list[str]:
    """Return a notice for each plain number whose name and range suggest a cycle."""
    notices = []
    for at, column in enumerate(columns):
        if column.kind != "number" or column.period:
            continue
        words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column.name)).lower()
        for pattern, period in _USUAL_PERIODS.items():
            if not re.search(rf"(?<!per )\b({pattern})\b", words):
                continue
            low, high = np.fmin.reduce(values[:, at]), np.fmax.reduce(values[:, at])
            is_within = -period / 2 <= low and high <= period + 1 and high - low <= period
            if is_within and high - low >= thresholds.CYCLIC_MIN_COVERED * period:
                notices.append(
                    f"{column.name!r} runs from {low:g} to {high:g}, and may be cyclic. If its end "
                    f"meets its start, give `cyclic={{{column.name!r}: {period}}}` "
                    f"(--cyclic {column.name}={period})."
                )
    return notices
