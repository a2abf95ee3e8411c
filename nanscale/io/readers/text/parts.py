"""The spooled rows of a sheet, as parts of a table whose columns' types are known."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.io.parsing import GAP_WORDS
from nanscale.io.readers.contract import Batch, Part
from nanscale.io.readers.spool import Piece
from nanscale.io.readers.text.cells import with_nulls
from nanscale.io.readers.text.sheets import ParsedSheet

if TYPE_CHECKING:
    import pandas as pd

_LEAST_ROWS, _MOST_CELLS = 512, 2**22  # Each column of a batch has a cost of its own.


def parts_of(
    sheets: Sequence[ParsedSheet],
    types: Mapping[str, pa.DataType],
    carried_types: Mapping[str, pa.DataType],
    keeps_empty: bool,
) -> list[Part]:
    """Empty rows at the end of a sheet are never kept."""
    parts: list[Part] = []
    numbers = frozenset(name for name, kind in types.items() if kind != pa.string())
    for parsed in sheets:
        positions = {name: at for at, name in enumerate(parsed.sheet.names)}
        last = max((at for at, rows in enumerate(parsed.rows) if rows.end), default=-1)
        for at, rows in enumerate(parsed.rows[: last + 1]):
            n_rows = rows.n_rows - rows.n_empty
            if keeps_empty:
                n_rows = rows.end if at == last else rows.n_rows
            kept = _Kept(rows.piece, positions, n_rows, drops_empty=not keeps_empty)
            parts += [_TextPart((kept,), types, carried_types, numbers, n_rows)] * bool(n_rows)
    return parts


@dataclass(frozen=True)
class _Kept:
    """The rows of a piece that count."""

    piece: Piece
    positions: Mapping[str, int]
    n_rows: int
    drops_empty: bool

    def read(self, numbers: Sequence[str], words: Sequence[str]) -> tuple[np.ndarray, list[Any]]:
        """The values as columns by rows, and the columns of text."""
        fields = ["values", "is_empty", *["text_positions", "text"] * bool(words)]
        batch = self.piece.read(fields)
        stored = {name: batch[name].flatten() for name in fields}
        is_empty = stored["is_empty"].to_numpy(zero_copy_only=False)
        values = stored["values"].to_numpy().reshape(-1, length := len(is_empty))

        def column(name: str) -> np.ndarray:
            at = self.positions.get(name)
            return np.full(length, np.nan) if at is None else values[at]

        where = [self.positions.get(name, -1) for name in numbers]
        first = where[0] if where else 0
        if first >= 0 and where == list(range(first, first + len(where))):
            found = values[first : first + len(where)]
        else:
            found = values[where]
            found[np.array(where) < 0] = np.nan
        kept = stored["text_positions"].to_pylist() if words else ()
        starts = {position: at * length for at, position in enumerate(kept)}

        def spelling(name: str) -> pa.Array:
            if (start := starts.get(self.positions.get(name))) is None:
                return _spell(column(name))
            cells = stored["text"].slice(start, length)
            return cells.fill_null(_spell(column(name))) if cells.null_count else cells

        text = list(map(spelling, words))
        if self.drops_empty and self.n_rows < length:
            return found.compress(~is_empty, axis=1), [array.filter(~is_empty) for array in text]
        return found[:, : self.n_rows], [array[: self.n_rows] for array in text]


@dataclass(frozen=True)
class _TextPart(Part):
    pieces: Sequence[_Kept]
    types: Mapping[str, pa.DataType]
    carried_types: Mapping[str, pa.DataType]  # Any other column is carried as it is written.
    numbers: Collection[str]
    n_rows: int

    def joined(self, later: Part) -> Part | None:
        n_rows = self.n_rows + later.n_rows
        is_short = self.n_rows < _LEAST_ROWS and n_rows * len(self.types) <= _MOST_CELLS
        if not (is_short and isinstance(later, _TextPart)):
            return None
        return replace(self, pieces=(*self.pieces, *later.pieces), n_rows=n_rows)

    @property
    def matrix_names(self) -> Collection[str]:
        return self.numbers

    def matrix(self, names: Sequence[str]) -> np.ndarray:
        return self._read(names, [])[0]

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        words = [name for name in names if name not in self.numbers]
        numbers = [name for name in names if name in self.numbers]
        values, text = self._read(numbers, words)
        arrays = dict(zip(words, text, strict=True))
        for name, column in zip(numbers, values, strict=True):
            is_truth = self.types[name] == pa.bool_()
            arrays[name] = (
                pa.array(column > 0, mask=np.isnan(column)) if is_truth else pa.array(column)
            )
        yield [arrays[name] for name in names]

    def as_written(self, schema: pa.Schema) -> Iterator["pd.DataFrame"]:
        import pandas as pd

        types = {name: self.carried_types.get(name) for name in schema.names}
        words = [name for name, kind in types.items() if kind in (None, pa.string())]
        numbers = [name for name, kind in types.items() if kind not in (None, pa.string())]
        values, text = self._read(numbers, words)
        arrays = {}
        for name, cells in zip(words, text, strict=True):
            arrays[name] = _gaps_as_nulls(cells) if types[name] else cells
        for name, column in zip(numbers, values, strict=True):
            arrays[name] = pa.array(column, from_pandas=True).cast(types[name])
        columns = {name: pd.arrays.ArrowExtensionArray(arrays[name]) for name in types}
        yield pd.DataFrame(columns, pd.RangeIndex(self.n_rows))

    def _read(self, numbers: Sequence[str], words: Sequence[str]) -> tuple[np.ndarray, list[Any]]:
        values, text = zip(*(piece.read(numbers, words) for piece in self.pieces), strict=True)
        if len(values) == 1:
            return values[0], text[0]
        return np.hstack(values), [pa.concat_arrays(column) for column in zip(*text, strict=True)]


def _gaps_as_nulls(cells: pa.Array) -> pa.Array:
    is_gap = pc.is_in(pc.ascii_lower(pc.ascii_trim_whitespace(cells)), pa.array(GAP_WORDS))
    return with_nulls(cells, is_gap.to_numpy(zero_copy_only=False))


def _spell(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.isnan(values)).cast(pa.string()).fill_null("")
