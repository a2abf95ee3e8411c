"""Delimited text and workbooks. Each file is parsed once, a batch at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from nanscale.errors import InputError
from nanscale.readers.contract import Batch, Part, StoredTable
from nanscale.readers.location import Location
from nanscale.readers.spool import Spool
from nanscale.readers.tables import lacking_columns
from nanscale.readers.text.cell_counts import CellCounts
from nanscale.readers.text.cells import Sheet
from nanscale.readers.text.files import sheets_in
from nanscale.readers.text.numbers import EMPTY, WORD, Spelling
from nanscale.sources.request import Request

if TYPE_CHECKING:
    import pandas as pd

_LEAST_BATCH_ROWS, _MOST_BATCH_CELLS = 512, 2**22  # Each column of a batch has a cost of its own.
_MOST_NOTICES = 12  # Of the layout of sheets; a thousand files may each have a title.


@dataclass
class _Extent:
    """The rows of a sheet. Those with nothing but separators are empty."""

    n_rows: int = 0
    n_empty: int = 0
    end: int = 0  # Of the last row that is not empty.


@dataclass
class _Parsed:
    """All cells, before it is known which columns are features."""

    spool: Spool
    counts: CellCounts
    extents: list[_Extent] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)


def read(files: Sequence[Location], request: Request) -> StoredTable:
    """The columns of all sheets of all files, matched by name."""
    request.refuse_feature_dims()
    parsed = _parse(files, request)
    counts, available = parsed.counts, parsed.counts.available()
    if not available:
        raise InputError(f"{files[0]} is empty. Check it, and whatever wrote it.")
    notices = [*parsed.notices, *lacking_columns(counts.sheets())]
    types, stray_words = counts.types(request)

    # An empty row is a row of gaps. Beside text that is not used, it is a spacer.
    keeps_empty = request.has_kinds or pa.string() not in types.values()
    n_rows = sum(e.end if keeps_empty else e.n_rows - e.n_empty for e in parsed.extents)
    if n_dropped := sum(extent.n_rows for extent in parsed.extents) - n_rows:
        notices.append(f"Rows of nothing but empty cells are skipped: {n_dropped:,}.")
    return StoredTable(
        pa.schema(types),
        [_Spooled(parsed, types, keeps_empty, n_rows)],
        "once",
        first_whole=counts.first_whole,
        padded=counts.padded,
        untitled=counts.untitled,
        stray_words=stray_words,
        notices_for=counts.readings,
        notices=notices,
        details=parsed.details,
    )


def _parse(files: Sequence[Location], request: Request) -> _Parsed:
    parsed = _Parsed(Spool(request.new_scratch), CellCounts(request.has_kinds))
    remedy = "It may be damaged or cut short: fetch or save it again."
    for file in files:
        with file.reporting("cannot be read", remedy), file.open() as stream:
            for sheet in sheets_in(stream, str(file), request.parsing):
                if (
                    request.parsing.sheet
                    and "sheet" not in sheet.details
                    and not request.is_for_new_rows
                ):
                    raise InputError(f"{file} has no sheets. Leave out `sheet` (--sheet).")
                _parse_sheet(sheet, parsed, request)
    if (n_more := len(parsed.notices) - _MOST_NOTICES) > 0:
        parsed.notices[_MOST_NOTICES:] = [
            f"Further notices about single files: {n_more:,}. `nanscale inspect FILE` shows them."
        ]
    return parsed


def _parse_sheet(sheet: Sheet, parsed: _Parsed, request: Request) -> None:
    spelling, extent = Spelling(sheet, request.parsing, request.markers.words), _Extent()
    positions = parsed.counts.begin(sheet)
    is_wanted = np.array([request.has_kinds or name in request.ids for name in sheet.names])
    for cells in sheet.batches:
        values, kinds = spelling.read(cells)
        parsed.counts.add(sheet, positions, cells, values, kinds)
        # A single column's "" is written on purpose, since a blank line would be no row.
        is_empty = (kinds == EMPTY).all(axis=0) & (len(positions) > 1 or not sheet.separator)
        # A column of fractions is hardly text, so its spelling is not kept.
        is_kept = (kinds == WORD).any(axis=1) | ~(np.floor(values) < values).any(axis=1) | is_wanted
        parsed.spool.append(
            {
                "origin": [len(parsed.extents), extent.n_rows],
                "positions": positions,
                "values": values.ravel(),
                "is_empty": is_empty,
                "text_positions": positions[is_kept],
                "text": cells.text.filter(np.repeat(is_kept, len(is_empty))),
            }
        )
        if not is_empty.all():
            extent.end = extent.n_rows + int(np.flatnonzero(~is_empty)[-1]) + 1
        extent.n_rows += len(is_empty)
        extent.n_empty += int(is_empty.sum())
    parsed.extents.append(extent)
    parsed.notices += sheet.notices
    parsed.details = parsed.details or sheet.details


@dataclass(frozen=True)
class _Spooled(Part):
    """All rows."""

    parsed: _Parsed
    types: Mapping[str, pa.DataType]
    keeps_empty: bool
    n_rows: int

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        words = [name for name in names if self.types[name] == pa.string()]
        numbers = [name for name in names if self.types[name] != pa.string()]
        for values, text in self._joined(numbers, words):
            arrays = dict(zip(words, text, strict=True))
            for name, column in zip(numbers, values, strict=True):
                is_truth = self.types[name] == pa.bool_()
                arrays[name] = (
                    pa.array(column > 0, mask=np.isnan(column)) if is_truth else pa.array(column)
                )
            yield [arrays[name] for name in names]

    def as_written(self, schema: pa.Schema) -> Iterator["pd.DataFrame"]:
        import pandas as pd

        for values, text in self._joined([], schema.names):
            columns = dict(zip(schema.names, map(pd.arrays.ArrowExtensionArray, text), strict=True))
            yield pd.DataFrame(columns, pd.RangeIndex(values.shape[1]))

    def _joined(
        self, numbers: Sequence[str], words: Sequence[str]
    ) -> Iterator[tuple[np.ndarray, list[Any]]]:
        """`_read`, with short batches joined."""
        least = min(_LEAST_BATCH_ROWS, _MOST_BATCH_CELLS // max(len(numbers) + len(words), 1))
        waiting, n_waiting, n_left = [], 0, self.n_rows
        for batch in self._read(numbers, words):
            waiting.append(batch)
            n_waiting += batch[0].shape[1]
            if n_waiting >= max(1, min(least, n_left)):
                values, text = zip(*waiting, strict=True)
                yield np.hstack(values), [pa.concat_arrays(t) for t in zip(*text, strict=True)]
                waiting, n_waiting, n_left = [], 0, n_left - n_waiting

    def _read(
        self, numbers: Sequence[str], words: Sequence[str]
    ) -> Iterator[tuple[np.ndarray, list[pa.Array]]]:
        """For each batch, the values as columns by rows, and the columns of text."""
        positions, extents = self.parsed.counts.positions, self.parsed.extents
        of_numbers, of_words = ([positions[name] for name in names] for names in (numbers, words))
        for batch in self.parsed.spool:
            (sheet, start), is_empty = batch["origin"].to_pylist(), np.asarray(batch["is_empty"])
            n_rows = len(is_empty)
            is_row = (
                start + np.arange(n_rows) < extents[sheet].end if self.keeps_empty else ~is_empty
            )
            values = np.full((len(positions), n_rows), np.nan)
            values[np.asarray(batch["positions"])] = np.asarray(batch["values"]).reshape(-1, n_rows)
            kept = batch["text_positions"].to_pylist() if words else ()
            starts = {position: at * n_rows for at, position in enumerate(kept)}
            text = [
                batch["text"].slice(starts[at], n_rows) if at in starts else _spell(values[at])
                for at in of_words
            ]
            yield values[of_numbers].compress(is_row, axis=1), [t.filter(is_row) for t in text]


def _spell(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.isnan(values)).cast(pa.string()).fill_null("")
