"""Seasonal means of a grid: the pass that finds them, and the rows with them taken off."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block, Derived, Reader, Source
from nanscale.engines.run import Run
from nanscale.engines.selection import engine_for
from nanscale.errors import InputError, listed
from nanscale.io.dimensions import Dates, month_name, same_steps, steps_of

if TYPE_CHECKING:
    from nanscale.io.table import Table

Season = Literal["month", "dayofyear"]

_N_SEASONS = {"month": 12, "dayofyear": 366}
_COPIES = 4  # The sums, the counts, and both again while two partial results are joined.


@dataclass(frozen=True)
class Climatology:
    """The mean of every cell in every season.

    If time runs along the rows, `means` has a row for each season and place, and a column for each
    feature. If it makes the features, it has a row for each place, and a column for each variable
    and season. A place is a position on the rows' other dimensions.
    """

    season: Season
    seasons: Sequence[int]  # Those that the fit had, counted from 1.
    places: Mapping[str, Sequence[Any]]  # The steps of each dimension of the rows, but for time.
    columns: Sequence[str]
    means: np.ndarray  # NaN where nothing was observed.

    @classmethod
    def of(cls, table: "Table", run: Run) -> Self:
        """Find the means of the table's numeric features, in one pass."""
        dates = _time_of(table)[1]
        is_daily = dates.step <= 1 and (
            np.median(np.unique(dates.day_of_year, return_counts=True)[1]) * dates.step
            >= thresholds.DAILY_CLIMATOLOGY_MIN_YEARS
        )
        season: Season = "dayofyear" if is_daily else "month"
        if len(seasons := np.unique(_seasons_of(dates, season))) == len(dates.year):
            raise InputError(
                "The input has each month only once, so all its anomalies would be 0. Give more "
                "than one year, or leave out `anomalies` (--anomalies)."
            )
        keys = _column_keys(table, season)
        columns = [key for key in dict.fromkeys(keys) if key is not None]
        groups, dtype = _Groups.of(table, season, keys, columns), table.source.dtype
        with engine_for(table.source.is_lazy) as engine:
            n_bytes = _COPIES * groups.n_rows * len(columns) * dtype.itemsize
            engine.require(n_bytes, "The climatology", "Take the anomalies with xarray first")
        count_type = np.min_scalar_type(len(dates.year))
        with run.passes(table.source, "seasonal means", keep=False) as passes:
            found = passes.reduce(partial(_Sums.of, groups, len(columns), count_type))
        means = np.full((groups.n_rows, len(columns)), np.nan, dtype)
        means[found.rows] = found.sums / np.where(found.counts, found.counts, dtype.type(np.nan))
        return cls(season, seasons.tolist(), _places_of(table), columns, means)

    def removed_from(self, table: "Table") -> "Table":
        """Return the lazy table of anomalies. Raise if it has other places or seasons."""
        return replace(
            table, source=_Anomalies(table.source, self.for_rows_of(table)), climatology=self
        )

    def for_rows_of(self, table: "Table") -> "SeasonalMeans":
        """Return the function that gives the seasonal means of a block of this table."""
        own, places = _seasons_of(_time_of(table)[1], self.season), _places_of(table)
        if list(places) != list(self.places) or not all(
            same_steps(steps, self.places[dim]) for dim, steps in places.items()
        ):
            raise InputError(
                f"The result's climatology is for other cells: {_in_words(self.places)}, and the "
                f"input has {_in_words(places)}. Put the input on the same grid."
            )
        has_leap_day = 366 in self.seasons
        keys = _column_keys(table, self.season, has_leap_day)
        groups = _Groups.of(table, self.season, keys, self.columns, has_leap_day)
        if new := sorted(set(np.minimum(own, 365 + has_leap_day).tolist()) - set(self.seasons)):
            what = map(month_name, new) if self.season == "month" else (f"day {d}" for d in new)
            raise InputError(
                f"The result's climatology has no mean for {listed(what)}. Select the seasons "
                "that it was fitted on."
            )
        return SeasonalMeans(groups, self.means, 0)


@dataclass(frozen=True)
class _Groups:
    """Where the rows and the columns of a table find their means."""

    shape: tuple[int, ...]  # Of the rows.
    time_axis: int | None  # None if time makes the features.
    seasons: np.ndarray  # Of each step along that axis, counted from 0.
    n_rows: int  # Of the means.
    columns: np.ndarray  # For each of the table's columns, or -1 if it has no mean.

    @classmethod
    def of(
        cls,
        table: "Table",
        season: Season,
        keys: Sequence[str | None],
        columns: Sequence[str],
        has_leap_day: bool = True,
    ) -> Self:
        assert table.grid is not None
        (dim, dates), shape = _time_of(table), table.source.layout.shape
        position: dict[str | None, int] = {key: at for at, key in enumerate(columns)}
        at = np.array([position.get(key, -1) for key in keys])
        if dim not in table.grid.dims:
            return cls(shape, None, np.empty(0, int), math.prod(shape), at)
        axis, seasons = table.grid.dims.index(dim), _seasons_of(dates, season, has_leap_day) - 1
        return cls(shape, axis, seasons, _N_SEASONS[season] * math.prod(shape) // shape[axis], at)

    def rows_of(self, positions: np.ndarray) -> np.ndarray:
        """Return the row of the means for each of these rows of the table."""
        if self.time_axis is None:
            return positions
        inner, n_steps = math.prod(self.shape[self.time_axis + 1 :]), self.shape[self.time_axis]
        outer, step = np.divmod(positions // inner, n_steps)
        n_places = math.prod(self.shape) // n_steps
        return self.seasons[step] * n_places + outer * inner + positions % inner


@dataclass(frozen=True)
class SeasonalMeans:
    """Gives a block's seasonal means, in its shape. A column that has none gets 0."""

    groups: _Groups
    means: np.ndarray
    first: int  # The row of the climatology with which `means` begins.

    def __call__(self, block: Block) -> np.ndarray:
        columns = self.groups.columns
        means = self.means[self.groups.rows_of(block.positions) - self.first]
        if not np.array_equal(columns, np.arange(means.shape[1])):
            means = means.take(columns, axis=1)
            means[:, columns < 0] = 0
        return means.astype(block.values.dtype, copy=False)

    def within(self, rows: range) -> "SeasonalMeans":
        """Return the same for only these rows, so that a worker is sent no more than it needs."""
        if self.groups.time_axis is not None:
            return self
        return SeasonalMeans(self.groups, self.means[rows.start : rows.stop], rows.start)


class _Anomalies(Derived):
    def __init__(self, base: Source, means: SeasonalMeans) -> None:
        super().__init__(base)
        self._means = means

    def reader(self, index: int) -> Reader:
        means = self._means.within(self.layout.rows(index))
        return partial(_read_anomalies, self.base.reader(index), means)


def _read_anomalies(read: Reader, means: SeasonalMeans) -> Block:
    block = read()
    own = means(block)
    return replace(block, values=np.subtract(block.values, own, out=own))


@dataclass(frozen=True)
class _Sums:
    """The sums and counts for some rows of the means. Both have shape (n_rows, n_columns)."""

    rows: np.ndarray  # Ascending.
    sums: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, groups: _Groups, n_columns: int, count_type: np.dtype, block: Block) -> Self:
        rows, own = np.unique(groups.rows_of(block.positions), return_inverse=True)
        by_row, by_column = _indicators(own, len(rows)), _indicators(groups.columns, n_columns)

        def totals(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
            values = by_row @ values if groups.time_axis is not None else values
            is_plain = np.array_equal(groups.columns, np.arange(n_columns))
            return np.ascontiguousarray(values if is_plain else (by_column @ values.T).T, dtype)

        is_seen = ~np.isnan(block.values)
        sums = totals(np.where(is_seen, block.values, 0), block.values.dtype)
        return cls(rows, sums, totals(is_seen, count_type))

    def __add__(self, other: "_Sums") -> "_Sums":
        if np.array_equal(self.rows, other.rows):
            return _Sums(self.rows, self.sums + other.sums, self.counts + other.counts)
        rows = np.union1d(self.rows, other.rows)
        shape = (len(rows), self.sums.shape[1])
        sums, counts = np.zeros(shape, self.sums.dtype), np.zeros(shape, self.counts.dtype)
        for part in (self, other):
            at = np.searchsorted(rows, part.rows)
            sums[at] += part.sums
            counts[at] += part.counts
        return _Sums(rows, sums, counts)


def _indicators(groups: np.ndarray, n_groups: int) -> Any:
    """Return the sparse matrix that sums items by group, in float64. The group -1 is skipped."""
    from scipy.sparse import csr_array

    items = np.flatnonzero(groups >= 0)
    return csr_array((np.ones(len(items)), (groups[items], items)), (n_groups, len(groups)))


def _time_of(table: "Table") -> tuple[str, Dates]:
    """Return the table's dimension of dates, among those of its features or of its rows."""
    grid, features = table.grid, table.feature_grid
    if grid and features:
        coords = {**grid.coords, **features.coords}
        for dim in (*features.kinds, *grid.dims):
            if dates := Dates.of(coords.get(dim)):
                return dim, dates
    raise InputError(
        "`anomalies` (--anomalies) needs a grid with a dimension of dates, and this input has "
        "none. Give its time a coordinate, with units such as 'days since 2000-01-01'."
    )


def _seasons_of(dates: Dates, season: Season, has_leap_day: bool = True) -> np.ndarray:
    return dates.month if season == "month" else np.minimum(dates.day_of_year, 365 + has_leap_day)


def _places_of(table: "Table") -> dict[str, list[Any]]:
    assert table.grid is not None
    sizes, time = zip(table.grid.dims, table.source.layout.shape, strict=True), _time_of(table)[0]
    return {dim: steps_of(table.grid.coords.get(dim), n) for dim, n in sizes if dim != time}


def _column_keys(table: "Table", season: Season, has_leap_day: bool = True) -> list[str | None]:
    """Name each column's mean. Categories, columns to explain and those without time have none."""
    assert table.grid is not None
    features = table.grid.features
    assert features is not None
    (time, dates), keys = _time_of(table), dict[str, str]()
    for name, variable in features.variables.items():
        if time in table.grid.dims:
            keys |= {feature: feature for feature in variable.features}
        elif time in variable.sizes:
            along = [
                _seasons_of(dates, season, has_leap_day).tolist()
                if dim == time
                else steps_of(features.coords.get(dim), size)
                for dim, size in variable.sizes.items()
            ]
            labels = (", ".join(map(_label, cell)) for cell in product(*along))
            keys |= {f: f"{name}[{at}]" for f, at in zip(variable.features, labels, strict=True)}
    explained = set(table.explained)
    return [
        keys.get(column.name) if column.kind == "number" and column.name not in explained else None
        for column in table.columns
    ]


def _label(step: Any) -> str:
    return step if isinstance(step, str) else f"{step:.6g}"


def _in_words(places: Mapping[str, Sequence[Any]]) -> str:
    spans = (
        f"{len(steps):,} of {dim} from {_label(steps[0])} to {_label(steps[-1])}"
        for dim, steps in places.items()
    )
    return " by ".join(spans) or "no other dimension than time"
