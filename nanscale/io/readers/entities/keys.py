"""Columns that name rows: their exact values, and whether any occurs twice."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.errors import listed
from nanscale.io.readers.contract import Batch, Part, StoredTable
from nanscale.io.request import Request

# In a longer table, a share of the ids is checked. It is chosen by their hash, so with all repeats.
_MAX_CHECKED_IDS = 2**20


def key_schema(stored: StoredTable, names: Sequence[str]) -> pa.Schema:
    """Return types that keep all the digits of these columns, and their leading zeros."""
    types = (stored.written_types.get(name, stored.schema.field(name).type) for name in names)
    return pa.schema(zip(names, (pa.string() if t == pa.null() else t for t in types), strict=True))


def with_keys(
    part: Part, keys: pa.Schema, is_text: bool, names: Sequence[str]
) -> Iterator[tuple[Batch, Batch]]:
    """Yield each batch's keys, with nulls for NaN and empty text, and its columns of `names`."""
    if not is_text:
        for batch in part.batches([*keys.names, *names]):
            yield list(map(_as_key, batch, keys.types)), batch[len(keys) :]
        return
    written = pa.concat_tables(pa.table(frame) for frame in part.as_written(keys))
    exact = [_as_key(written[key.name].combine_chunks(), key.type) for key in keys]
    start = 0
    for batch in part.batches(names) if names else [()]:
        length = len(batch[0]) if names else part.n_rows
        yield [column.slice(start, length) for column in exact], batch
        start += length


def repeated_id_notices(stored: StoredTable, request: Request) -> list[str]:
    """Return a notice if two rows agree in all the columns of `ids`."""
    there = set(stored.schema.names)
    keys = key_schema(stored, [name for name in dict.fromkeys(request.ids) if name in there])
    if not len(keys) or any(map(pa.types.is_nested, keys.types)):
        return []
    step = stored.n_rows // _MAX_CHECKED_IDS + 1
    work = partial(_sampled_hashes, keys, bool(stored.written_types), step)
    seen: list[np.ndarray] = [np.empty(0, np.uint64)]
    for hashes in stored.of_each_part(work, request):
        if hashes is None:
            break
        seen.append(hashes)
    else:
        if not _has_repeats(np.concatenate(seen)):
            return []
    command = "" if request.has_kinds else " to `analyze`"
    return [
        f"The ids in {listed(keys.names)} repeat, so each row gets its own cluster, and one id may "
        f"get several. For one cluster for each id, give `by` (--by){command} in place of `ids`."
    ]


def may_be_rounded(keys: pa.Array) -> bool:
    """Whether these are floats so large that two whole numbers may have become one."""
    if not pa.types.is_floating(keys.type):
        return False
    values = keys.to_numpy(zero_copy_only=False)
    return bool((np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)).any())


def _as_key(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    array = array.cast(kind, safe=False)
    if pa.types.is_floating(kind):
        return pc.if_else(pc.is_nan(array), None, array)
    return pc.if_else(pc.equal(array, ""), None, array) if kind == pa.string() else array


def _sampled_hashes(keys: pa.Schema, is_text: bool, step: int, part: Part) -> np.ndarray | None:
    """Return the hashes of one in `step` of a part's ids, or None if some repeat within it."""
    from pandas.util import hash_pandas_object

    found = [np.empty(0, np.uint64)]
    for columns, _ in with_keys(part, keys, is_text, ()):
        if any(map(may_be_rounded, columns)):
            continue
        whole = pa.table(list(columns), keys.names).drop_null().to_pandas(use_threads=False)
        hashes = hash_pandas_object(whole, index=False, categorize=False).to_numpy()
        if _has_repeats(hashes):
            return None
        found.append(hashes[hashes % np.uint64(step) == 0])
    return np.concatenate(found)


def _has_repeats(hashes: np.ndarray) -> bool:
    return not np.diff(np.sort(hashes)).all()
