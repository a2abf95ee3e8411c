"""What pandas notes in an Arrow schema, because Arrow's or Parquet's own types do not keep it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from nanscale.io.readers.contract import Batch, Part


@dataclass(frozen=True)
class PandasNotes:
    """The columns that were more than plain values in the DataFrame."""

    index: Sequence[str] = ()
    categories: Mapping[str, bool] = field(default_factory=dict)  # Whether each is ordered.
    periods: Mapping[str, str] = field(default_factory=dict)  # The frequency of each.

    @classmethod
    def of(cls, schema: pa.Schema) -> "PandasNotes":
        """Read the notes. Those that are absent or unreadable say nothing."""
        try:
            notes = schema.pandas_metadata
            columns = {column["field_name"]: column for column in notes["columns"]}
            return cls(
                [name for name in notes["index_columns"] if isinstance(name, str)],
                {
                    name: bool(column["metadata"]["ordered"])
                    for name, column in columns.items()
                    if column["pandas_type"] == "categorical"
                },
                {
                    name: found[1]
                    for name, column in columns.items()
                    if (found := re.fullmatch(r"period\[(.+)\]", column["numpy_type"]))
                },
            )
        except (ValueError, KeyError, TypeError):
            return cls()


@dataclass(frozen=True)
class WithPeriods(Part):
    """A part whose periods, which are stored as counts since 1970, are text such as 2024-03."""

    part: Part
    frequencies: Mapping[str, str]
    n_rows: int

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        for batch in self.part.batches(names):
            yield [
                _as_periods(array, self.frequencies[name]) if name in self.frequencies else array
                for name, array in zip(names, batch, strict=True)
            ]

    def joined(self, later: Part) -> Part | None:
        if not isinstance(later, WithPeriods) or later.frequencies != self.frequencies:
            return None
        both = self.part.joined(later.part)
        return both and WithPeriods(both, self.frequencies, both.n_rows)


def _as_periods(counts: pa.Array, frequency: str) -> pa.Array:
    import pandas as pd

    coded = counts.dictionary_encode()
    periods = pd.PeriodIndex.from_ordinals(coded.dictionary.to_numpy(), freq=frequency)
    return pa.array(list(map(str, periods)), pa.string()).take(coded.indices)
