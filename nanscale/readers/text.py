"""Comma-separated text with a header line."""

import pandas as pd

from nanscale.errors import InputError
from nanscale.readers.frames import read_frame
from nanscale.readers.location import Location
from nanscale.sources.table import Request, Table


def read_csv(location: Location, request: Request) -> Table:
    """The whole file, in memory."""
    try:
        with location.filesystem.open(location.path, "rb", compression="infer") as file:
            frame = pd.read_csv(
                file, low_memory=False, index_col=False, float_precision="round_trip"
            )
    except (ValueError, OSError, EOFError) as error:
        raise InputError(
            f"{location} could not be read as comma-separated UTF-8 text with a header line: "
            f"{str(error).strip()}. Save it in that form."
        ) from error
    return read_frame(frame, request)
