"""Short stand-ins for long texts, so that the kind of a column is guessed in little memory."""

import hashlib
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nanscale.io.readers.columns.values import is_words

_KEPT_CHARACTERS, _MOST_BYTES = 100, 256  # No number, date or usual level is longer.
_MARK = " [abridged] "


def abridged(column: Any) -> Any:
    """Replace each long text by its start and a hash, so that different texts stay different."""
    if isinstance(column, pa.ChunkedArray):
        return pa.chunked_array(list(map(abridged, column.chunks)), column.type)
    if pa.types.is_dictionary(column.type):
        if (words := abridged(own := column.dictionary)) is own:
            return column
        return pa.DictionaryArray.from_arrays(column.indices, words, ordered=column.type.ordered)
    if not is_words(column.type) or (pc.max(pc.binary_length(column)).as_py() or 0) <= _MOST_BYTES:
        return column
    return pa.array((_stand_in(cell.as_py()) for cell in column), column.type, size=len(column))


def is_abridged(column: Any) -> bool:
    """Return whether a column holds a stand-in."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return is_words(column.type) and bool(pc.any(pc.match_substring(column, _MARK)).as_py())


def _stand_in(text: str | None) -> str | None:
    if text is None or len(text := text.strip()) <= _MOST_BYTES:
        return text
    digest = hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()[:16]
    return f"{text[:_KEPT_CHARACTERS]}{_MARK}{digest}"
