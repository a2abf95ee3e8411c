"""pandas DataFrames and Series."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nanscale.errors import InputError, listed
from nanscale.io.readers.columns.values import is_bytes, is_list, is_numeric
from nanscale.io.readers.contract import Batch, Part, StoredTable, rows_within_bytes
from nanscale.io.request import Request

_BATCH_CELLS, _LEAST_BATCH_ROWS = 2**22, 2**14
_TRIAL_ROWS = 64
_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")


def read(frame: pd.DataFrame | pd.Series, request: Request) -> StoredTable:
    """An index that says more than the position becomes a column, where ids are wanted."""
    frame = pd.DataFrame(frame)
    is_named = has_names(frame)
    conversions = conversions_of(frame)
    frame = with_text_names(frame)
    index = _index_columns(frame)
    index = index[[name for name in index if request.has_kinds or name in request.ids]]
    if len(index.columns):
        frame = pd.concat([index, frame.reset_index(drop=True)], axis=1)
    part = FramePart(frame)
    categories = {
        name: dtype.categories.astype(str).tolist() if dtype.ordered else ()
        for name, dtype in frame.dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
    }
    fields: dict[str, Any] = {"index": list(index), "categories": categories, **conversions}
    return StoredTable(part.schema, [part], "memory", is_named, **fields)


def conversions_of(frame: pd.DataFrame) -> dict[str, set[str]]:
    """Return the fields `converted` and `numerals` of the `StoredTable` that reads `frame`."""
    converted, numerals = {text_name(name) for name in frame if not isinstance(name, str)}, set()
    for at, (name, dtype) in enumerate(frame.dtypes.items()):
        if isinstance(dtype, pd.CategoricalDtype):
            held = pd.api.types.infer_dtype(dtype.categories)
            if held in ("integer", "floating", "boolean") and dtype.categories.dtype != np.float32:
                numerals.add(text_name(name))
            elif held not in ("string", "empty"):
                converted.add(text_name(name))
        elif dtype.kind in "Oc":
            held = pd.api.types.infer_dtype(frame.iloc[:, at], skipna=True)
            if held not in ("string", "boolean", *_NUMBERS) or held == "decimal":
                converted.add(text_name(name))
    return {"converted": converted, "numerals": numerals}


def has_names(frame: Any) -> bool:
    """Return whether the columns are known by their names, and not only by their positions."""
    return all(isinstance(name, str | tuple) for name in frame.columns)


def text_name(label: Any) -> str:
    """Return a column's name. The levels of a label such as ("sales", 2024) give sales_2024."""
    levels = label if isinstance(label, tuple) else (label,)
    return "_".join(filter(None, map(str, levels)))


def with_text_names(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with text names and the plainest types. Refuse repeated names."""
    frame = frame.infer_objects().set_axis([text_name(name) for name in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"The columns {listed(twice)} occur twice. Rename or drop them.")
    return frame


def arrow_table(frame: pd.DataFrame, names: Sequence[str]) -> pa.Table:
    """Convert the named columns that the frame has. An all-missing object column has no type."""
    columns = {name: frame[name] for name in names if name in frame}
    return pa.table(
        {
            name: pa.nulls(len(column))
            if column.dtype == object and column.isna().all()
            else _as_arrow(column, _type_of(column))
            for name, column in columns.items()
        }
    )


class FramePart(Part):
    """A DataFrame with distinct names, whose columns are converted as they are asked for."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame, self.n_rows = frame, len(frame)
        self._types = {str(name): _type_of(column) for name, column in frame.items()}
        self.schema = pa.schema(self._types)

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        step = max(_BATCH_CELLS // len(names), _LEAST_BATCH_ROWS)
        if words := [name for name in names if self._types[name] == pa.string()]:
            first = self._frame.iloc[:_TRIAL_ROWS]
            step = min(step, rows_within_bytes([_as_arrow(first[n], pa.string()) for n in words]))
        for start in range(0, self.n_rows, step):
            rows = self._frame.iloc[start : start + step]
            yield [_as_arrow(rows[name], self._types[name]) for name in names]

    def as_written(self, schema: pa.Schema) -> Iterator[pd.DataFrame]:
        yield self._frame[schema.names]


def _index_columns(frame: pd.DataFrame) -> pd.DataFrame:
    index, columns = frame.index, {}
    if index.names == [None] and index.equals(pd.RangeIndex(len(frame))):
        return pd.DataFrame()
    for level, title in enumerate(index.names):
        values = pd.Series(index.get_level_values(level))
        name = (
            str(title) if title is not None else f"level_{level}" if index.nlevels > 1 else "index"
        )
        if name in frame and values.equals(frame[name].reset_index(drop=True)):
            continue
        while name in frame or name in columns:
            name = f"index_{name}"
        columns[name] = values
    return pd.DataFrame(columns)


def _type_of(column: pd.Series) -> pa.DataType:
    """Whatever is no number, truth value or time counts as text."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype) and is_list(dtype.pyarrow_dtype):
        return dtype.pyarrow_dtype
    if isinstance(dtype, pd.ArrowDtype) and is_bytes(dtype.pyarrow_dtype) and not _is_utf8(column):
        return pa.binary()
    if dtype.kind == "O" and not isinstance(dtype, pd.StringDtype | pd.CategoricalDtype):
        vectors = _vector_type(column)
        if vectors is not None:
            return vectors
    if column.dtype == object:
        found = pd.api.types.infer_dtype(column, skipna=True)
        if found == "bytes" and not _is_utf8(column):
            return pa.binary()
        return (
            pa.float64() if found in _NUMBERS else pa.bool_() if found == "boolean" else pa.string()
        )
    if dtype.kind == "f" and getattr(dtype, "itemsize", 8) <= 4:
        return pa.float32()
    if plain := {"b": pa.bool_(), "i": pa.int64(), "u": pa.uint64()}.get(dtype.kind):
        return plain
    if pd.api.types.is_numeric_dtype(dtype) and dtype.kind != "c":
        return pa.float64()
    return pa.array(column.iloc[:0]).type if dtype.kind in "Mm" else pa.string()


def _is_utf8(column: pd.Series) -> bool:
    try:
        pa.array(column, from_pandas=True).cast(pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _vector_type(column: pd.Series) -> pa.DataType | None:
    first = next((v for v in column if v is not None and not isinstance(v, float)), None)
    if not isinstance(first, list | tuple | np.ndarray):
        return None
    try:
        kind = pa.array(list(column), from_pandas=True).type
    except (pa.ArrowException, OverflowError):
        return None
    return kind if is_list(kind) and is_numeric(kind.value_type) else None


def _as_arrow(column: pd.Series, kind: pa.DataType) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.cat.codes.to_numpy(), column.cat.categories.astype(str)
        return pa.DictionaryArray.from_arrays(
            codes, pa.array(values, kind), mask=codes < 0, ordered=bool(column.cat.ordered)
        )
    if is_list(kind):
        is_arrow = isinstance(column.dtype, pd.ArrowDtype)
        return pa.array(column if is_arrow else list(column), kind, from_pandas=True)
    if kind == pa.string():
        return pa.array(column.astype("string[pyarrow]"))
    if kind == pa.binary():
        return pa.array(column, from_pandas=True).cast(kind)
    if pa.types.is_temporal(kind):
        return pa.array(column)
    dtype = kind.to_pandas_dtype()
    if pa.types.is_floating(kind):
        return pa.array(column.to_numpy(dtype, na_value=np.nan))
    if not column.hasnans:
        return pa.array(column.to_numpy(dtype))
    return pa.array(column.to_numpy(dtype, na_value=dtype(0)), mask=column.isna().to_numpy())
