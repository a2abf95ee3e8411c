"""Refuse JSON that is small as a file but would be huge as a table, before it is built."""

import contextlib
import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pyarrow as pa

from nanscale.errors import InputError, readable_bytes

# A table of more cells than this may have at most so many for each value that the records give.
_FEW_CELLS, _MOST_CELLS_PER_VALUE = 2**23, 500
# Records unpack to 5 to 50 times their size. A file that goes far beyond that repeats itself.
_FEW_BYTES, _MOST_UNPACKING = 2**25, 250
_SAMPLED_LINES = 128


def check_keys(n_records: int, n_keys: int, n_values: int) -> None:
    """Refuse records that hardly share their keys, since each key becomes a column."""
    if n_records * n_keys > max(_FEW_CELLS, _MOST_CELLS_PER_VALUE * n_values):
        raise InputError(
            f"{n_records:,} JSON records have {n_keys:,} different keys, and fewer than one cell "
            f"in {_MOST_CELLS_PER_VALUE} of their table would have a value. If the keys are ids or "
            'dates, write them as values: {"id": "a17", "size": 2}, not {"a17": {"size": 2}}.'
        )


def with_keys_checked(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Pass the parts of a table on, and apply `check_keys` to all of them so far."""
    names, n_records, n_values = set[str](), 0, 0
    for table in tables:
        names.update(table.schema.names)
        n_records += len(table)
        n_values += sum(max(len(each) - each.null_count, 1) for each in table.columns)
        check_keys(n_records, len(names), n_values)
        yield table


def may_have_own_keys(text: str, keys_of: Callable[[dict[str, Any]], Iterable[str]]) -> bool:
    """Judge from some of the lines whether keys that occur once would make their table large.

    The other lines bring new keys at about the rate at which the sampled ones have keys of their
    own (Good and Turing).
    """
    lines = text.split("\n")
    some, counts = lines[:: max(len(lines) // _SAMPLED_LINES, 16)], Counter[str]()
    for line in some:
        with contextlib.suppress(ValueError, AttributeError):  # The reader reports a bad line.
            counts.update(keys_of(json.loads(line)))
    n_keys = sum(count == 1 for count in counts.values()) * len(lines) / len(some)
    return len(some) > 1 and n_keys * len(lines) > _FEW_CELLS


def check_unpacking(n_packed: int, n_unpacked: int, title: str) -> None:
    """Refuse a compressed file whose first bytes have unpacked to far more than records do."""
    if n_unpacked > max(_FEW_BYTES, _MOST_UNPACKING * n_packed):
        raise InputError(
            f"The first {readable_bytes(n_packed)} of {title} unpack to "
            f"{readable_bytes(n_unpacked)}, and the limit is {_MOST_UNPACKING} times their size. "
            "Check whatever wrote it. If it is sound, decompress it."
        )
