"""pandas DataFrames."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from nanscale.errors import InputError, listed
from nanscale.readers.bare import refuse_feature_dims, with_gaps
from nanscale.readers.roles import HEAD_ROWS, Head, choose_columns
from nanscale.readers.sentinels import sample_step, sentinel_notices
from nanscale.sources.arrays import ArraySource, Columns, Weighted
from nanscale.sources.block import Source
from nanscale.sources.field import Field
from nanscale.sources.table import Request, Table, as_array


def read_frame(frame: pd.DataFrame | pd.Series, request: Request) -> Table:
    """The numeric columns, copied into one array."""
    refuse_feature_dims(request)
    frame = pd.DataFrame(frame)
    is_named = all(isinstance(name, str) for name in frame.columns)
    frame = frame.infer_objects().rename(columns=str)
    available = list(frame.columns)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"The columns {listed(twice)} occur twice. Rename or drop them.")

    numeric = [name for name in available if is_numeric(frame[name])]
    whole = [name for name in numeric if request.guess and frame[name].dtype.kind in "iu"]
    head = Head({name: _numbers(frame[name].iloc[:HEAD_ROWS], ()) for name in whole})
    choice = choose_columns(available, numeric, head, request)
    names, notices = choice.names, choice.notices
    is_single = all(_is_single(frame[name]) for name in names)
    values = np.empty((len(frame), len(names)), np.float32 if is_single else np.float64)
    for column, name in enumerate(names):
        values[:, column] = _numbers(frame[name], request.na_values)

    if request.mask is not None and np.shape(request.mask) == frame.shape:
        request = replace(
            request, mask=np.asarray(request.mask)[:, frame.columns.get_indexer(names)]
        )
    field = with_gaps(Field.of(values), replace(request, na_values=()))
    source: Source = ArraySource([field], 1, Columns(tuple(names)))
    if request.weight_name:
        source = Weighted(source, Field.of(_numbers(frame[request.weight_name], request.na_values)))
    if request.guess and request.mask is None:
        notices += sentinel_notices(values[:: sample_step(*values.shape)], names)
    text = frame[choice.carried]
    return Table(source, tuple(names), is_named, text=partial(_one_batch, text), notices=notices)


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds real numbers or booleans, and gaps."""
    if column.dtype == object:
        kind = pd.api.types.infer_dtype(column, skipna=True)
        return kind in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
    is_real = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column)
    return is_real or column.dtype.kind == "b"


def _is_single(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) <= 4


def _numbers(column: pd.Series, na_values: Sequence[float]) -> np.ndarray:
    """Markers are matched in the column's own precision, in which -999.9 was stored."""
    dtype = np.float32 if _is_single(column) else np.float64
    field = Field.of(as_array(column.to_numpy(dtype, na_value=np.nan)))
    return replace(field, gap_values=tuple(na_values)).cut((slice(0, len(column)),)).read()


def _one_batch(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield frame
