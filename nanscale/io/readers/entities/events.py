"""The events as one stream of Arrow batches: exact keys, and all else as numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from nanscale.errors import InputError, listed
from nanscale.io.column_kinds import Column
from nanscale.io.parsing import GapMarkers
from nanscale.io.readers.columns.values import Distinct, codes_of, floats_of
from nanscale.io.readers.contract import StoredTable, in_runs
from nanscale.io.readers.entities.keys import key_schema, may_be_rounded, with_keys
from nanscale.io.readers.entities.plan import Plan

_MAX_UNSEEN = 100  # Of one column's values, for a notice.


class Events:
    """The rows that have a key, under names that need no quoting.

    They are k0, k1, … for the plan's `by` and then its `ids`; v0, v1, … for its columns; and t for
    its time. A level is its number. The stream can be read once, and counts what it loses.
    """

    def __init__(self, stored: StoredTable, plan: Plan, markers: GapMarkers) -> None:
        self._stored, self._plan, self._markers = stored, plan, markers
        self._keys = key_schema(stored, [*plan.by, *plan.ids])
        self._columns = [*plan.columns, *filter(None, [plan.time])]
        names = [*(f"v{at}" for at in range(len(plan.columns))), *["t"] * bool(plan.time)]
        types = (pa.int16() if column.levels else pa.float64() for column in self._columns)
        self.key_types: list[pa.DataType] = self._keys.types
        keys = [  # DuckDB would round times to microseconds, and make intervals of durations.
            (f"k{at}", pa.int64() if isinstance(kind, pa.TimestampType | pa.DurationType) else kind)
            for at, kind in enumerate(self.key_types)
        ]
        self.schema = pa.schema([*keys, *zip(names, types, strict=True)])
        self.error: BaseException | None = None  # Its reader would keep only the text of it.
        self.n_rows = self.n_timed = 0
        self._unseen: dict[str, dict[str, None]] = {}

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        return pa.RecordBatchReader.from_batches(self.schema, self._batches()).__arrow_c_stream__()

    def notices(self) -> list[str]:
        """Say what was lost, once the stream has been read. Raise if nothing is left."""
        plan, notices = self._plan, []
        if not self.n_rows:
            raise InputError(f"No row has a value in {listed(plan.by)}. Check `by` (--by).")
        if n_keyless := self._stored.n_rows - self.n_rows:
            notices.append(
                f"Rows without a value in {listed(plan.by)} are left out: {n_keyless:,}."
            )
        if plan.time and not self.n_timed:
            raise InputError(
                f"No row has one of the result's times in {plan.time.name!r}, which are "
                f"{listed(plan.time.levels)}. Give times that recur, such as the month of the year."
            )
        if plan.time and (n_untimed := self.n_rows - self.n_timed):
            notices.append(
                f"Rows without a known time in {plan.time.name!r} are in no series: {n_untimed:,}."
            )
        for name, values in self._unseen.items():
            notices.append(
                f"Values of {name!r} that the fit did not see are gaps: {listed(values)}."
            )
        return notices

    def _batches(self) -> Iterator[pa.RecordBatch]:
        names, is_text = [column.name for column in self._columns], bool(self._stored.written_types)
        try:
            for part in in_runs(self._stored.parts):
                for keys, arrays in with_keys(part, self._keys, is_text, names):
                    yield self._keyed([*keys, *map(self._as_numbers, arrays, self._columns)])
        except GeneratorExit:
            raise
        except BaseException as error:
            self.error = error
            raise

    def _keyed(self, arrays: list[pa.Array]) -> pa.RecordBatch:
        batch = pa.record_batch(
            list(map(pa.Array.cast, arrays, self.schema.types)), schema=self.schema
        )
        for at, name in enumerate(self._plan.by):
            if may_be_rounded(batch.column(at)):
                raise InputError(
                    f"{name!r} holds floats that are too large to keep their last digits, so "
                    "different entities may look alike. Give it as integers or as text."
                )
            if batch.column(at).null_count:
                batch = batch.filter(batch.column(at).is_valid())
        self.n_rows += len(batch)
        self.n_timed += len(batch) - batch["t"].null_count if self._plan.time else 0
        return batch

    def _as_numbers(self, array: pa.Array, column: Column) -> pa.Array:
        if not column.levels:
            values = floats_of(array, column, self._markers).astype(np.float64, copy=False)
            if np.isinf(values).any():
                raise InputError(
                    f"The column {column.name!r} holds an infinite value. If that stands for a "
                    "gap, give --na=inf,-inf (na_values); else correct it."
                )
            return pa.array(values, from_pandas=True)
        distinct = Distinct.of(array, self._markers)
        codes = codes_of(distinct.keys, column)
        for text in distinct.spellings.filter(np.isnan(codes) & (distinct.counts() > 0))[
            :_MAX_UNSEEN
        ]:
            if len(unseen := self._unseen.setdefault(column.name, {})) < _MAX_UNSEEN:
                unseen[text.as_py()[:60]] = None
        return pa.array(distinct.for_rows(codes), from_pandas=True).cast(pa.int16())
