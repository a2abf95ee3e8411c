"""Comma-separated text with a header line."""

import warnings
from typing import Any

import pandas as pd

from nanscale.errors import InputError, listed
from nanscale.readers.frames import is_numeric, read_frame
from nanscale.readers.location import Location
from nanscale.sources.table import Request, Table

_PADDED = r"\s*0[0-9]+\s*"


def read_csv(location: Location, request: Request) -> Table:
    """The whole file, in memory. Text stays as it is written, and so do ids such as 007."""
    header = _parse(location, header=None, nrows=1, dtype=str, na_filter=False).iloc[0]
    if twice := [name for name in header[header.duplicated()].unique() if name]:
        raise InputError(f"The columns {listed(twice)} occur twice in {location}. Rename them.")
    blanks = {"skip_blank_lines": len(header) > 1}  # In a single column, a blank line is a gap.
    frame = _parse(location, low_memory=False, **blanks)

    text = [name for name in frame if not is_numeric(frame[name])]
    asked = {*(request.features or ()), *request.wanted, request.weight_name}
    whole = [name for name in frame if name not in asked and _is_whole(frame[name])]
    if text or whole:
        written = _parse(location, usecols=[*text, *whole], dtype=str, na_filter=False, **blanks)
        for name in written:
            if name in text or written[name].str.fullmatch(_PADDED).any():
                frame[name] = written[name]
    return read_frame(frame, request)


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and bool((column.dropna().round() == column.dropna()).all())


def _parse(location: Location, **options: Any) -> pd.DataFrame:
    try:
        with (
            location.filesystem.open(location.path, "rb", compression="infer") as file,
            warnings.catch_warnings(action="error", category=pd.errors.ParserWarning),
        ):
            return pd.read_csv(file, index_col=False, **options)
    except (ValueError, OSError, EOFError, pd.errors.ParserWarning) as error:
        raise InputError(
            f"{location} could not be read as comma-separated UTF-8 text with a header line: "
            f"{str(error).strip().rstrip('.')}. Save it in that form."
        ) from error
