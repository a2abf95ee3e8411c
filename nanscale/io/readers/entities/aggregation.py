"""Group the events in DuckDB, which moves to the disk what does not fit in memory.

Every aggregate here has a state of fixed size. For a median, DuckDB would hold all values.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from nanscale import thresholds
from nanscale.errors import InputError
from nanscale.io.column_kinds import Column
from nanscale.io.databases.on_duckdb import batches_of, connected
from nanscale.io.grouping import Grouping, Summary
from nanscale.io.readers.entities.events import Events
from nanscale.io.readers.entities.plan import Plan


@contextlib.contextmanager
def aggregated(events: Events, plan: Plan) -> Iterator["Totals"]:
    """Read the events once, and yield the totals of each entity."""
    keys = ", ".join(f"k{at}" for at in range(len(plan.by)))
    times = range(len(plan.time.levels) if plan.time else 0)
    totals = ["count(*) AS n", *(f"count(CASE WHEN t = {t} THEN 1 END) AS n_{t}" for t in times)]
    for at in range(len(plan.by), len(plan.by) + len(plan.ids)):
        totals += [f"min(k{at}) AS k{at}", f"min(k{at}) <> max(k{at}) AS k{at}_varies"]
    for at, column in enumerate(plan.columns):
        totals += _totals_of(f"v{at}", column, times)
    try:
        # One thread, since one reads the events, and each more would need memory of its own.
        with connected(threads=1) as connection:
            connection.register("events", events)
            query = f"SELECT {keys}, {', '.join(totals)} FROM events GROUP BY {keys}"
            connection.execute(f"CREATE TABLE totals AS {query}")
            yield Totals(connection, events.key_types, plan)
    except (duckdb.Error, OSError) as error:
        if events.error is not None:
            raise events.error from None
        cause = str(error).partition("\n")[0]
        if "Out of Memory" in cause:
            raise InputError(
                f"The rows cannot be grouped ({cause}). Raise `memory` (--memory), give `scratch` "
                "(--scratch) more room, or name fewer `features` (--features)."
            ) from None
        if isinstance(error, duckdb.OutOfRangeException):
            raise InputError(
                f"The rows cannot be grouped ({cause}). Give huge numbers a smaller unit, or name "
                "them in --na if they stand for gaps."
            ) from None
        raise


class Totals:
    """A table in DuckDB, with the counts, means and extremes of each entity."""

    def __init__(self, connection: Any, key_types: Sequence[pa.DataType], plan: Plan) -> None:
        self._connection, self._key_types, self._plan = connection, key_types, plan

    def varying(self) -> tuple[list[bool], list[bool]]:
        """Tell which of the plan's ids, and which of its columns, differ within some entity."""
        plan = self._plan
        names = [f"k{len(plan.by) + at}" for at in range(len(plan.ids))]
        names += [f"v{at}" for at in range(len(plan.columns))]
        found = self._one_row(["1", *(f"bool_or({name}_varies)" for name in names)])[1:]
        return [*map(bool, found[: len(plan.ids)])], [*map(bool, found[len(plan.ids) :])]

    def n_filled_times(self) -> int:
        """Count the pairs of an entity and a time that have a row."""
        times = range(len(self._plan.time.levels) if self._plan.time else 0)
        return sum(self._one_row(["0", *(f"count_if(n_{t} > 0)" for t in times)]))

    def entities(self, grouping: Grouping) -> Iterator[pa.RecordBatch]:
        """Yield the entities' table, in the order of its keys. Text of digits sorts as numbers."""
        keys = [pa.field(f"k{at}", kind) for at, kind in enumerate(self._key_types)]
        order = ", ".join(
            f"TRY_CAST({key.name} AS DOUBLE), {key.name}" if key.type == pa.string() else key.name
            for key in keys[: len(grouping.by)]
        )
        counts = [f"n_{t}" for t in range(len(grouping.count_names))] if grouping.time else ["n"]
        names = [*grouping.by, *grouping.ids, *grouping.count_names]
        names += [name for each in grouping.summaries for name in each.names]
        for batch in batches_of(self._connection.sql(f"FROM totals ORDER BY {order}")):
            totals = dict(zip(batch.schema.names, batch.columns, strict=True))
            arrays = [totals[key.name].cast(key.type) for key in keys]
            arrays += [totals[name] for name in counts]
            for at, summary in enumerate(grouping.summaries):
                arrays += _finished(f"v{at}", summary, totals)
            yield pa.record_batch(arrays, names)

    def _one_row(self, expressions: Sequence[str]) -> tuple[Any, ...]:
        return self._connection.sql(f"SELECT {', '.join(expressions)} FROM totals").fetchall()[0]


def _totals_of(v: str, column: Column, times: range) -> list[str]:
    """Return the SQL for all that any summary of the column `v` may need."""
    totals = [f"min({v}) <> max({v}) AS {v}_varies"]
    if column.levels:
        levels = range(len(column.levels))
        return totals + [f"count(CASE WHEN {v} = {i} THEN 1 END) AS {v}_{i}" for i in levels]
    mean = f"avg({v})"
    if column.period:
        radians = f"{2 * math.pi / column.period!r}::DOUBLE"
        angle = f"atan2(avg(sin({v} * {radians})), avg(cos({v} * {radians})))"
        mean = f"fmod({angle} / {radians}, {column.period!r}::DOUBLE)"
    totals += [f"min({v}) AS {v}_min", f"{mean} AS {v}_mean"]
    if times:
        return totals + [f"avg(CASE WHEN t = {t} THEN {v} END) AS {v}_{t}" for t in times]
    return [*totals, f"stddev_samp({v}) AS {v}_sd"]


def _finished(v: str, summary: Summary, totals: dict[str, pa.Array]) -> list[pa.Array]:
    """Return the columns of a summary, from a batch of the totals of the column `v`."""

    def floats(ending: object) -> np.ndarray:
        return totals[f"{v}_{ending}"].cast(pa.float64()).to_numpy(zero_copy_only=False)

    if levels := summary.column.levels:
        counts = np.array([floats(level) for level in range(len(levels))])
        observed = counts.sum(axis=0)
        if summary.statistic == "value":  # In new rows it may vary, and then is the commonest.
            commonest = pa.array(counts.argmax(axis=0), mask=observed == 0)
            return [pa.array(levels, pa.string()).take(commonest)]
        found = [*counts[-len(summary.names) :] / np.where(observed, observed, np.nan)]
    elif summary.statistic == "series":
        found = [_rounded(floats(time)) for time in range(len(summary.names))]
    else:
        is_constant = floats("varies") == 0
        found = [np.where(is_constant, floats("min"), _rounded(floats("mean")))]
        if summary.statistic == "moments":
            found.append(_rounded(floats("sd")) * ~is_constant)
    return [pa.array(values, from_pandas=True) for values in found]


def _rounded(values: np.ndarray) -> np.ndarray:
    """Drop the last digits, which depend on the order in which the rows were summed."""
    with np.errstate(all="ignore"):
        scale = 10 ** (thresholds.ENTITY_DIGITS - 1 - np.floor(np.log10(np.abs(values))))
        rounded = np.round(values * scale) / scale
    return np.where(np.isfinite(rounded), rounded, values)
