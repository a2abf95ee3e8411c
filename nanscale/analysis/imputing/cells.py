"""Write numbers and level codes into a pandas column, in that column's own type and spelling."""

import decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from nanscale.io.column_kinds import Column
from nanscale.io.readers.columns.values import codes_of, keys_of, spelled
from nanscale.io.stored_form import as_number
from nanscale.models.domains import nearest_among


def filled_column(cells: pd.Series, column: Column, read: np.ndarray, fills: np.ndarray) -> Any:
    """Return the values of `cells` with the `fills` in their places, as a pandas array.

    `read` is the column as a block holds it. `fills`, also of shape (n_rows,), is NaN wherever a
    cell is to stay. The type changes only if it cannot hold the new values, as when a column of
    words is all NaN.
    """
    at = np.flatnonzero(~np.isnan(fills))
    if column.levels:
        codes, of_gap = np.unique(fills[at].astype(np.intp), return_inverse=True)
        spellings = [_spelling(cells, read, column, code) for code in codes.tolist()]
        new = np.array(spellings, object)[of_gap]
    else:
        new = _numbers_like(cells, read, fills[at])
    if isinstance(cells.dtype, pd.CategoricalDtype):
        lacking = pd.Index(pd.unique(new).tolist()).difference(cells.cat.categories)
        cells = cells.cat.add_categories(lacking) if len(lacking) else cells
    if isinstance(cells.dtype, pd.SparseDtype):
        dense = filled_column(cells.sparse.to_dense(), column, read, fills)
        return pd.arrays.SparseArray(np.asarray(dense), cells.dtype.fill_value)
    values = cells.array.copy()
    try:
        values[at] = pd.array(new, dtype=cells.dtype)
    except (TypeError, ValueError, OverflowError, pa.ArrowException):
        values = cells.astype(object).array.copy()
        values[at] = new
    return values


def _spelling(cells: pd.Series, read: np.ndarray, column: Column, code: int) -> Any:
    """Return a level as the column most often holds it, or else as its type would."""
    if len(own := cells[read == code]):
        return own.value_counts(sort=False).idxmax()
    held = cells[~np.isnan(read)]
    if isinstance(cells.dtype, pd.CategoricalDtype) and len(categories := cells.cat.categories):
        keys = keys_of(spelled(pa.array(categories.astype(str), pa.string())))
        if len(same := categories[codes_of(keys, column) == code]):
            return same[0]
        held = categories.to_series()
    level, levels = column.levels[code], column.levels[: len(column.levels) - column.has_pool]
    if len(held):
        is_text = isinstance(held.iloc[0], str)
    elif cells.dtype == object:  # Only the levels can tell, and 007 is no number.
        is_text = any(str(as_number(each)) != each for each in levels)
    else:
        is_text = pd.api.types.is_string_dtype(cells.dtype)
    number = as_number(level)
    return level if is_text or number is None else number


def _numbers_like(cells: pd.Series, read: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Convert `numbers`, shape (n_gaps,), to values of the kind that the column holds."""
    dtype, observed = cells.dtype, np.flatnonzero(~np.isnan(read))
    if isinstance(dtype, pd.CategoricalDtype) and len(observed):
        held, first = np.unique(read[observed], return_index=True)
        nearest = np.searchsorted(held, nearest_among(held, numbers))
        return cells.iloc[observed[first[nearest]]].to_numpy(object)
    if dtype.kind == "m":
        unit = getattr(dtype, "pyarrow_dtype", cells.array).unit
        return pd.to_timedelta(numbers, unit="s").as_unit(unit).to_numpy()
    if dtype.kind in "iub":
        return whole_numbers(numbers, np.dtype(getattr(dtype, "numpy_dtype", dtype)))
    example = cells.iloc[observed[0]] if len(observed) else None
    if isinstance(example, decimal.Decimal):
        return np.array([decimal.Decimal(each).quantize(example) for each in numbers.tolist()])
    if isinstance(example, str) or (dtype != np.dtype(object) and dtype.kind in "OU"):
        return np.array([np.format_float_positional(each, trim="-") for each in numbers], object)
    if dtype.kind == "O" and pd.api.types.is_integer(example):
        return np.array([int(n) if n.is_integer() else n for n in numbers.tolist()], object)
    return numbers


def whole_numbers(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round `numbers` to the nearest values of an integer or boolean `dtype`."""
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.clip(np.rint(numbers), low, high).astype(dtype)
