"""What a dimension of a grid stands for, and where its dates lie in the year."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

# Along a "list", such as the bands of a scene, each position measures something else.
DimensionKind = Literal["time", "cycle", "x", "y", "vertical", "axis", "list"]

_PATTERNS: dict[DimensionKind, str] = {
    "list": r"band|feature",
    "time": r"t|time|valid_time|date|year|.* since .*",
    "cycle": r"month|season|quarter|week|weekofyear|dayofyear|doy|day|hour",
    "x": r"x|r?lon|(grid_)?longitude|degrees?_?e(ast)?",
    "y": r"y|r?lat|(grid_)?latitude|degrees?_?n(orth)?",
    "vertical": r"z|p?lev(el)?|(air_)?pressure|depth\w?|height|altitude",
}
_DAYS_IN_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_MONTHS = "January February March April May June July August September October November December"


def kind_of(dim: str, coordinate: Any) -> DimensionKind:
    """Tell what a dimension is, from its name and its coordinate, an xarray Variable or None."""
    attributes = {} if coordinate is None else coordinate.attrs
    if coordinate is not None and has_dates(coordinate):
        return "time"
    marks = [dim, *(str(attributes.get(key, "")) for key in ("axis", "standard_name", "units"))]
    for mark in marks[:3]:
        for kind, pattern in _PATTERNS.items():
            if re.fullmatch(pattern, mark, re.IGNORECASE):
                return kind
    for kind in ("time", "x", "y"):  # A unit such as "T" or "day" names no dimension.
        if len(marks[3]) > 4 and re.fullmatch(_PATTERNS[kind], marks[3], re.IGNORECASE):
            return kind
    if "positive" in attributes:
        return "vertical"
    if coordinate is None or coordinate.dtype.kind not in "iufm":
        return "list"
    is_numbering = coordinate.dtype.kind in "iu" and "units" not in attributes
    return "list" if is_numbering and np.all(np.diff(coordinate.to_numpy()) == 1) else "axis"


def runs_downwards(dim: str, coordinate: Any) -> bool:
    """Return whether a vertical coordinate grows downwards, as depth and pressure do."""
    attributes = {} if coordinate is None else coordinate.attrs
    if "positive" in attributes:
        return str(attributes["positive"]).lower() == "down"
    is_height = re.search("height|altitude", f"{dim} {attributes.get('standard_name')}", re.I)
    return not is_height and (coordinate is None or bool(np.all(coordinate.to_numpy() >= 0)))


def has_dates(coordinate: Any) -> bool:
    """Return whether a coordinate holds dates of any calendar, and no missing one."""
    values = coordinate.to_numpy()
    if values.dtype.kind == "M":
        return bool(values.size) and not np.isnat(values).any()
    is_dated = values.dtype == object and all(hasattr(each, "month") for each in values.flat)
    return bool(values.size) and is_dated


def steps_of(coordinate: Any, size: int) -> list[Any]:
    """Return a dimension's steps as numbers or as text. Without a coordinate, they count from 0."""
    if coordinate is None:
        return list(range(size))
    values = coordinate.to_numpy()
    if values.dtype.kind in "iuf":
        return list(values.tolist())
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values, unit="auto").tolist())
    return [str(each).removesuffix(" 00:00:00") for each in values]


def same_steps(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Return whether two results of `steps_of` are equal, but for rounding to float32."""
    if len(first) != len(second) or any(isinstance(each, str) for each in (*first, *second)):
        return list(first) == list(second)
    error = min(1e-6 * np.abs(first).max(), 0.01 * np.abs(np.diff(first)).min(initial=np.inf))
    return bool(np.allclose(first, second, 0, error))


def month_name(month: int) -> str:
    """Return the English name of a month from 1 to 12, whatever the locale."""
    return _MONTHS.split()[month - 1]


@dataclass(frozen=True)
class Dates:
    """The dates along one dimension, in any calendar. Each array has the shape (n_steps,)."""

    year: np.ndarray
    month: np.ndarray
    day: np.ndarray
    day_of_year: np.ndarray
    second: np.ndarray  # Of the day.
    elapsed: np.ndarray  # Days since the first.
    days_in_a_year: float

    @classmethod
    def of(cls, coordinate: Any) -> Self | None:
        """Return the dates of an xarray Variable, or None if it holds anything else."""
        import pandas as pd
        import xarray as xr

        if coordinate is None or coordinate.ndim != 1 or not has_dates(coordinate):
            return None
        values = coordinate.to_numpy()
        calendar = getattr(values[0], "calendar", None)
        index: Any = xr.CFTimeIndex(values) if calendar else pd.DatetimeIndex(values)
        in_year = "day_of_year" if hasattr(type(index), "day_of_year") else "dayofyear"
        fields = ("year", "month", "day", in_year, "hour", "minute", "second")
        year, month, day, of_year, hour, minute, second = (
            np.asarray(getattr(index, field), np.int64) for field in fields
        )
        if calendar:
            elapsed = np.array([(each - values[0]).total_seconds() for each in values]) / 86400
        else:
            elapsed = np.asarray((index - index[0]).total_seconds()) / 86400
        seconds, length = 3600 * hour + 60 * minute + second, _DAYS_IN_A_YEAR.get(str(calendar))
        return cls(year, month, day, of_year, seconds, elapsed, length or 365.25)

    @property
    def step(self) -> float:
        """The usual days from one date to the next. NaN if there is only one."""
        steps = np.diff(np.unique(self.elapsed))
        return float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else np.nan

    @property
    def step_unit(self) -> tuple[float, str]:
        """The usual step as a number of years, months, days or hours, such as (6, "hour")."""
        for unit, days in (("year", self.days_in_a_year), ("month", self.days_in_a_year / 12)):
            count = np.rint(self.step / days)
            if count >= 1 and abs(self.step / days - count) < 0.1:
                return float(count), unit
        return (24 * self.step, "hour") if self.step < 1 else (self.step, "day")
