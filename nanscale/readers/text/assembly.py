"""One table from the sheets of all files. Each file is parsed once, a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from nanscale.errors import InputError
from nanscale.readers.bare import refuse_feature_dims, with_gaps
from nanscale.readers.location import Location
from nanscale.readers.roles import choose_columns, lacking_columns
from nanscale.readers.sentinels import sample_step, sentinel_notices
from nanscale.readers.text.cells import Sheet
from nanscale.readers.text.files import sheets_in
from nanscale.readers.text.numbers import EMPTY, WORD, Spelling
from nanscale.readers.text.spool import Spool, keep_rows
from nanscale.readers.text.survey import Survey
from nanscale.sources.arrays import ArraySource, Columns
from nanscale.sources.table import Request, Table

if TYPE_CHECKING:
    import pandas as pd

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
    survey: Survey = field(default_factory=Survey)
    extents: list[_Extent] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    details: dict[str, str] = field(default_factory=dict)


def read_text(files: Sequence[Location], request: Request) -> Table:
    """The numeric columns of text files and workbooks, matched by name."""
    refuse_feature_dims(request)
    parsed = _parse(files, request)
    survey, available = parsed.survey, parsed.survey.available()
    if not available:
        raise InputError(f"{files[0]} is empty. Check it, and whatever wrote it.")
    notices = [*parsed.notices, *lacking_columns(survey.sheets())]
    numeric = survey.numeric(request)
    try:
        choice = choose_columns(available, numeric, survey.head, request)
    except InputError as error:
        raise InputError(" ".join([str(error), *survey.notices[:1]])) from None
    names, weight = choice.names, request.weight_name

    # Among numbers alone, an empty row is a row of gaps. Beside text, it is a spacer.
    keeps_empty = len(numeric) == len(available)
    n_rows = sum(e.end if keeps_empty else e.n_rows - e.n_empty for e in parsed.extents)
    if n_dropped := sum(extent.n_rows for extent in parsed.extents) - n_rows:
        notices.append(f"Rows of nothing but empty cells are skipped: {n_dropped:,}.")

    stored = [*names, weight] if weight else names
    text, sample = Spool(request.new_scratch), [np.empty((0, len(names)))]
    step = sample_step(n_rows, len(names))

    def batches() -> Iterator[np.ndarray]:
        for values, carried in _rows(parsed, stored, choice.carried, keeps_empty):
            values[np.isin(values, request.na_values)] = np.nan
            sample.append(values[::step, : len(names)].copy())
            text.append({"n_rows": [len(values)], "text": carried})
            yield values

    rows, fingerprint = keep_rows(batches(), (n_rows, len(stored)), request.new_scratch)
    columns = Columns(tuple(names))
    if weight:
        columns = Columns(tuple(names), np.arange(len(names)), len(names))
    if weight and np.shape(request.mask) == (n_rows, len(names)):
        request = replace(request, mask=np.pad(request.mask, ((0, 0), (0, 1))))
    source = ArraySource([with_gaps(rows, replace(request, na_values=()))], 1, columns, fingerprint)
    notices += [*choice.notices, *survey.notices, *survey.readings(stored)]
    notices += sentinel_notices(np.concatenate(sample), names)
    frames = partial(_frames, text, choice.carried)
    return Table(source, tuple(names), text=frames, notices=tuple(notices), details=parsed.details)


def _parse(files: Sequence[Location], request: Request) -> _Parsed:
    parsed = _Parsed(Spool(request.new_scratch))
    remedy = "It may be damaged or cut short: fetch or save it again."
    for file in files:
        with file.reporting("cannot be read", remedy), file.open() as stream:
            for sheet in sheets_in(stream, str(file), request.parsing):
                if (
                    request.parsing.sheet
                    and "sheet" not in sheet.details
                    and not request.model_features
                ):
                    raise InputError(f"{file} has no sheets. Leave out `sheet` (--sheet).")
                _parse_sheet(sheet, parsed, request)
    if (n_more := len(parsed.notices) - _MOST_NOTICES) > 0:
        parsed.notices[_MOST_NOTICES:] = [
            f"Further notices about single files: {n_more:,}. `nanscale inspect FILE` shows them."
        ]
    return parsed


def _parse_sheet(sheet: Sheet, parsed: _Parsed, request: Request) -> None:
    spelling, extent = Spelling(sheet, request.parsing, request.na_words), _Extent()
    places = parsed.survey.begin(sheet)
    for cells in sheet.batches:
        values, kinds = spelling.read(cells)
        parsed.survey.add(sheet, places, cells, values, kinds)
        # A single column's "" is written on purpose, since a blank line would be no row.
        is_empty = (kinds == EMPTY).all(axis=0) & (len(places) > 1 or not sheet.separator)
        # A column of fractions is hardly text, so its spelling is not kept.
        is_kept = (kinds == WORD).any(axis=1) | ~(np.floor(values) < values).any(axis=1)
        parsed.spool.append(
            {
                "position": [len(parsed.extents), extent.n_rows],
                "places": places,
                "values": values.ravel(),
                "is_empty": is_empty,
                "text_places": places[is_kept],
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


def _rows(
    parsed: _Parsed, numeric: Sequence[str], carried: Sequence[str], keeps_empty: bool
) -> Iterator[tuple[np.ndarray, pa.Array]]:
    """For each batch, its values as rows by columns, and its text column after column."""
    places = parsed.survey.places
    numeric_places, carried_places = ([places[name] for name in n] for n in (numeric, carried))
    for batch in parsed.spool:
        (sheet, start), is_empty = batch["position"].to_pylist(), np.asarray(batch["is_empty"])
        n_rows = len(is_empty)
        is_row = start + np.arange(n_rows) < parsed.extents[sheet].end if keeps_empty else ~is_empty
        values = np.full((len(places), n_rows), np.nan)
        values[np.asarray(batch["places"])] = np.asarray(batch["values"]).reshape(-1, n_rows)
        starts = {place: at * n_rows for at, place in enumerate(batch["text_places"].to_pylist())}
        text = [
            batch["text"].slice(starts[place], n_rows) if place in starts else _spell(values[place])
            for place in carried_places
        ]
        columns = [pa.array([], pa.string()), *(column.filter(is_row) for column in text)]
        yield np.ascontiguousarray(values[numeric_places].T[is_row]), pa.concat_arrays(columns)


def _spell(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.isnan(values)).cast(pa.string()).fill_null("")


def _frames(text: Spool, names: Sequence[str]) -> Iterator["pd.DataFrame"]:
    import pandas as pd

    for batch in text:
        n_rows = batch["n_rows"][0].as_py()
        columns = {
            name: pd.arrays.ArrowExtensionArray(batch["text"].slice(at * n_rows, n_rows))
            for at, name in enumerate(names)
        }
        yield pd.DataFrame(columns, pd.RangeIndex(n_rows))
