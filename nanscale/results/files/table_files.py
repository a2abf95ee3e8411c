"""Write a labels table to a stream, and read it again, a batch at a time."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.io.readers.columns.values import is_bytes

Write = Callable[[pd.DataFrame], None]
Opener = Callable[[IO[bytes]], contextlib.AbstractContextManager[Write]]

_FORMULA = r"^(?:[\s\x0b\x1c-\x1f\x85\p{Z}]*[=+\-@]|[\t\r])"
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]"
_NUMBER = r"^[+-]?[0-9]*[.,]?[0-9]+(?:[eE][+-]?[0-9]+)?$"
_TO_QUOTE = r'[",\r\n]'
_MIN_ROWS_OF_A_GROUP, _MAX_BYTES_OF_A_GROUP = 2**17, 2**22
_ROWS_READ_AT_ONCE = 2**15
# Each column holds a page and a dictionary until they are full, which is 1 MiB by default.
_PAGES = {"data_page_size": 2**17, "dictionary_pagesize_limit": 2**17}
_MOSTLY_DISTINCT = ("row", "confidence", "outlier_score")  # A dictionary would only cost time.


@contextlib.contextmanager
def csv_file(stream: IO[bytes], spares_numbers: bool = True) -> Iterator[Write]:
    """Yield a function that appends a batch as CSV.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. With `spares_numbers`,
    signed numbers do not. The lines are built from Arrow's string functions, since its CSV writer
    would put all text in quotes.
    """

    def as_text(cells: Any) -> Any:
        if cells.dtype == np.int64 and spares_numbers:  # Such as `row`. It needs no marks.
            return _numbers_as_text(cells)
        encoded = pc.dictionary_encode(_in_one_piece(_text_of(cells)))
        text = encoded.dictionary
        is_formula = pc.match_substring_regex(text, _FORMULA)
        if spares_numbers:
            is_formula = pc.and_not(is_formula, pc.match_substring_regex(text, _NUMBER))
        text = pc.if_else(is_formula, pc.binary_join_element_wise("'", text, ""), text)
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        return pc.if_else(pc.match_substring_regex(text, _TO_QUOTE), quoted, text).take(
            encoded.indices
        )

    def write(batch: pd.DataFrame) -> None:
        if stream.tell() == 0:
            stream.write(f"{','.join(as_text(batch.columns).to_pylist())}\r\n".encode())
        texts = {*batch.columns[: batch.columns.get_loc("cluster")], "name"}
        cells = [as_text(batch[n]) if n in texts else _numbers_as_text(batch[n]) for n in batch]
        lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        if len(lines):
            whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\r\n")
            stream.write(whole[0].as_buffer().to_pybytes() + b"\r\n")

    yield write


def released_csv_file(stream: IO[bytes]) -> contextlib.AbstractContextManager[Write]:
    """Like `csv_file`, for result format 1, where signed numbers in text get an apostrophe too."""
    return csv_file(stream, spares_numbers=False)


@contextlib.contextmanager
def parquet_file(stream: IO[bytes], metadata: Mapping[str, str] | None = None) -> Iterator[Write]:
    """Yield a function that appends a batch as Parquet. Columns of mixed objects become text."""
    import pyarrow.parquet as pq

    n_rows = n_bytes = 0  # Of the tables that wait.

    def write(batch: pd.DataFrame) -> None:
        nonlocal n_rows, n_bytes
        mixed = [name for name in batch if batch[name].dtype == object and _is_mixed(batch[name])]
        batch = batch.astype(dict.fromkeys(mixed, "string"))
        table = pa.Table.from_pandas(batch, preserve_index=False, nthreads=1)
        if not writers:
            schema = table.schema.with_metadata({**table.schema.metadata, **(metadata or {})})
            repeating = [name for name in schema.names if name not in _MOSTLY_DISTINCT]
            writer = pq.ParquetWriter(stream, schema, use_dictionary=repeating, **_PAGES)
            writers.append(stack.enter_context(writer))
        waiting.append(table.cast(writers[0].schema))
        n_rows, n_bytes = n_rows + len(table), n_bytes + waiting[-1].nbytes
        if n_rows >= _MIN_ROWS_OF_A_GROUP or n_bytes >= _MAX_BYTES_OF_A_GROUP:
            flush()
            n_rows = n_bytes = 0

    def flush() -> None:
        if waiting:
            writers[0].write_table(pa.concat_tables(waiting))
            waiting.clear()

    writers: list[Any] = []
    waiting: list[pa.Table] = []
    with contextlib.ExitStack() as stack:
        yield write
        flush()


def parquet_batches(stream: IO[bytes]) -> Iterator[pa.RecordBatch]:
    """Yield the rows that `parquet_file` wrote, one row group in memory at a time."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(stream, pre_buffer=False)
    for group in range(file.num_row_groups):
        yield from file.iter_batches(_ROWS_READ_AT_ONCE, [group], use_threads=False)


def csv_batches(stream: IO[bytes]) -> Iterator[pa.RecordBatch]:
    """Yield the rows that `released_csv_file` wrote: the text as it was given, and `cluster`."""

    def as_given(cells: Any) -> pa.Array:
        text = pa.array(cells, pa.string(), from_pandas=True)
        is_marked = pc.match_substring_regex(text, f"^'{_FORMULA[1:]}")
        return pc.if_else(is_marked, pc.utf8_slice_codeunits(text, 1), text)

    gaps: dict[str, Any] = {"keep_default_na": False, "na_values": [""]}
    with pd.read_csv(stream, dtype=object, chunksize=_ROWS_READ_AT_ONCE, **gaps) as frames:
        for frame in frames:
            *carried, labels = (as_given(frame[name]) for name in frame)
            yield pa.record_batch(
                [*carried, labels.cast(pa.int32())], as_given(frame.columns).to_pylist()
            )


def _numbers_as_text(cells: pd.Series) -> pa.Array:
    """Spell a column of NumPy numbers as NumPy does, such as 1.0 and 1e-05. A gap is null."""
    values = cells.to_numpy()
    text = pa.array(values, from_pandas=True).cast(pa.string())
    if values.dtype.kind != "f":
        return text
    # Arrow has the same digits, but no ".0", and other limits for using an exponent.
    sizes = np.abs(values)
    differs = (sizes <= 1e-4) | (sizes >= 1e6) | (values == np.floor(values))
    return pc.replace_with_mask(text, differs, pa.array(values[differs].astype(str), pa.string()))


def _in_one_piece(array: Any) -> pa.Array:
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _text_of(cells: Any) -> Any:
    """Return a column as Arrow text. Bytes are hexadecimal, unless all are printable UTF-8."""
    if isinstance(cells.dtype, pd.ArrowDtype):
        holds_bytes = is_bytes(cells.dtype.pyarrow_dtype)
    else:
        holds_bytes = cells.dtype == object and pd.api.types.infer_dtype(cells) == "bytes"
    if not holds_bytes:
        return pa.array(cells.astype("string[pyarrow]")).cast(pa.string())
    values = pa.array(cells, from_pandas=True).cast(pa.binary())
    with contextlib.suppress(pa.ArrowInvalid):
        if not pc.any(pc.match_substring_regex(values.cast(pa.string()), _CONTROL)).as_py():
            return values.cast(pa.string())
    return pa.array([c if c is None else c.hex() for c in values.to_pylist()], pa.string())


def _is_mixed(objects: pd.Series) -> bool:
    return pd.api.types.infer_dtype(objects) not in ("integer", "boolean", "date", "bytes")
