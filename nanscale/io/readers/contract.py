"""What a format's reader gives: a table, an array or a grid, as it is stored.

A reader applies no gap marker, packing, weight or mask, and chooses no feature. `tables`, `arrays`
and `grids` do that, alike for all formats.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import call
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pyarrow as pa

from nanscale.errors import InputError
from nanscale.io.request import Request

if TYPE_CHECKING:
    import pandas as pd

Batch = Sequence[Any]  # Arrow arrays of one length, chunked or not.

_BATCH_CELLS, _LEAST_BATCH_ROWS, _MOST_BATCH_ROWS = 2**22, 2**10, 2**16
_BATCH_BYTES = 2**22  # Of text, of which parsing and writing make about ten copies.


class Part(ABC):
    """A run of a table's rows, such as a file, a row group or a partition.

    Where the workers read it, it must be small and picklable.
    """

    n_rows: int

    @abstractmethod
    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        """These columns, of which there is at least one, some thousands of rows at a time.

        A column that this part lacks is all nulls. Any column may be dictionary-encoded.
        """

    def joined(self, later: "Part") -> "Part | None":
        """This part and the next as one, if that is quicker to read."""
        return None

    @property
    def matrix_names(self) -> Collection[str]:
        """The columns that `matrix` has. In a wide table, it spares the cost of each column."""
        return ()

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        """Return the named columns of all rows as one array."""
        raise NotImplementedError

    def as_written(self, schema: pa.Schema) -> Iterator["pd.DataFrame"]:
        """The columns of `schema` as their user knows them, to go beside the labels."""
        import pandas as pd

        if not schema.names:
            yield pd.DataFrame(index=pd.RangeIndex(self.n_rows))
            return
        for batch in self.batches(schema.names):
            for column, array in zip(schema, batch, strict=True):
                _check_exact(array, column)
            whole, step = pa.table(list(batch), schema.names), rows_within_bytes(batch)
            for start in range(0, max(len(whole), 1), step):
                table = whole.slice(start, step).cast(schema, safe=False)
                yield table.to_pandas(ignore_metadata=True, types_mapper=pd.ArrowDtype)


def _check_exact(array: Any, column: pa.Field) -> None:
    """Raise if whole numbers, which may be ids, would change in the type of the whole column."""
    if pa.types.is_integer(array.type) and array.type != column.type:
        try:
            array.cast(column.type)
        except pa.ArrowInvalid:
            raise InputError(
                f"The column {column.name!r} is {array.type} in some parts of the input, with "
                f"values that the {column.type} of the others cannot hold. Give it one type."
            ) from None


def rows_in_batch(n_columns: int) -> int:
    """A good length for a batch."""
    return max(_LEAST_BATCH_ROWS, min(_MOST_BATCH_ROWS, _BATCH_CELLS // n_columns))


def rows_within_bytes(columns: Batch) -> int:
    """Return how many rows like these fit in a batch, judged by their text and lists."""
    per_row = sum(_bytes_per_row(each) for each in columns if not pa.types.is_primitive(each.type))
    return max(int(_BATCH_BYTES / max(per_row, 1)), min(len(columns), _LEAST_BATCH_ROWS))


def _bytes_per_row(column: Any) -> float:
    """Return the mean size of a value, once any dictionary is decoded."""
    chunks = getattr(column, "chunks", [column])
    values = [getattr(chunk, "dictionary", chunk) for chunk in chunks]
    return sum(map(_n_bytes, values)) / max(sum(map(len, values)), 1)


def _n_bytes(array: pa.Array) -> int:
    try:
        return array.nbytes
    except pa.ArrowException:  # Arrow cannot measure a slice of views.
        return array.get_total_buffer_size()


def in_runs(parts: Sequence[Part], most_rows: int = _MOST_BATCH_ROWS) -> list[Part]:
    """The same rows, with short parts joined where they can be."""
    runs: list[Part] = []
    for part in parts:
        if runs and runs[-1].n_rows + part.n_rows <= most_rows and (both := runs[-1].joined(part)):
            runs[-1] = both
        else:
            runs.append(part)
    return runs


@dataclass(frozen=True, kw_only=True)
class Stored:
    """What any reader may add."""

    fingerprint: Callable[[], str] = str  # Gives a text that changes when the stored data does.
    notices: Sequence[str] = ()
    details: Mapping[str, str] = field(default_factory=dict)  # For `nanscale inspect`.


@dataclass(frozen=True)
class StoredTable(Stored):
    """Named columns, in parts. Most formats need only the first two fields."""

    schema: pa.Schema  # With the types of the values, and no dictionaries.
    parts: Sequence[Part]
    # Workers read the parts at each pass: from the input, or from a `Spool` in scratch space.
    # Or the parts are in this process's memory.
    access: Literal["workers", "spool", "memory"] = "workers"
    is_named: bool = True  # False if the columns have only positions.
    index: Collection[str] = ()  # The columns that label the rows.
    # The columns that the format declares to be categories; with their order, if they have one.
    categories: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    questions: Mapping[str, str] = field(default_factory=dict)  # A survey's variable labels.
    # The columns that the user's own table holds under another name, or as other values.
    converted: Collection[str] = ()
    numerals: Collection[str] = ()  # Those whose text may be numbers in the user's own table.
    measured: Collection[str] = ()  # Those that are numbers, however few or odd their values.

    # What only text can tell:
    written_types: Mapping[str, pa.DataType] = field(default_factory=dict)  # Those of `as_written`.
    is_padded: bool = False  # Whether cells begin with spaces, which the reader drops.
    first_whole: Mapping[str, Any] = field(default_factory=dict)  # Of floats written as integers.
    padded: Collection[str] = ()  # Written with leading zeros.
    untitled: Collection[str] = ()  # Left blank by the header.
    # Written with a unit or a limit. None if the reader has not tried to read text as numbers.
    amounts: Collection[str] | None = None
    stray_words: Mapping[str, str] = field(default_factory=dict)  # Where one is among numbers.
    notices_for: Callable[[Sequence[str]], Sequence[str]] | None = None  # The numbers in use.

    @property
    def n_rows(self) -> int:
        return sum(part.n_rows for part in self.parts)

    def of_each_part(self, work: Callable[[Part], Any], request: Request) -> Iterator[Any]:
        """Apply `work` to each run of parts, on the workers unless the parts are in memory."""
        tasks = [partial(work, part) for part in in_runs(self.parts)]
        return map(call, tasks) if self.access == "memory" else request.on_workers(tasks)

    def first_rows(
        self,
        names: Sequence[str],
        n_rows: int,
        at_hand: bool = False,
        view: Callable[[Any], Any] = lambda column: column,
    ) -> dict[str, Any]:
        """So many rows of these columns. If `at_hand`, no more than the first batch has.

        Only the `view` of each column of a batch is kept, which must be of the same type.
        """
        found: list[Batch] = []
        parts = self.parts if at_hand else in_runs(self.parts, n_rows)
        for batch in (batch for part in parts if names for batch in part.batches(names)):
            found.append([view(column.slice(0, n_rows)) for column in batch])
            if (n_rows := n_rows - len(batch[0])) <= 0 or (at_hand and len(batch[0])):
                break
        return {
            name: _joined([batch[at] for batch in found], self.schema.field(name).type)
            for at, name in enumerate(names)
        }


def _joined(pieces: Sequence[Any], kind: pa.DataType) -> Any:
    if len(pieces) == 1:
        return pieces[0]
    chunks = (chunk for piece in pieces for chunk in getattr(piece, "chunks", [piece]))
    return pa.chunked_array([chunk.cast(kind, safe=False) for chunk in chunks], kind)
