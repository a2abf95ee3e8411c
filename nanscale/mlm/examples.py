"""Rows together with their targets, block by block."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from nanscale.engines.blocks import Block, Derived, Reader
from nanscale.errors import InputError
from nanscale.io.array_source import cut_rows
from nanscale.io.data import Data, table_of
from nanscale.io.field import Cut, Field, is_dask_array, with_known_shape
from nanscale.io.readers.dispatch import is_instance
from nanscale.io.table import Table, as_array
from nanscale.io.writers.outputs import for_each_row, values_of
from nanscale.kernels.columns import LARGEST


@dataclass(frozen=True)
class Examples(Block):
    """A block with float64 `targets`, a column for each output. A part of it is a plain block."""

    targets: np.ndarray = field(kw_only=True)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.targets.nbytes


class WithTargets(Derived):
    """A table's source, whose blocks are `Examples`. `y` comes from `_as_array`."""

    def __init__(self, table: Table, y: Any) -> None:
        super().__init__(table.source)
        is_on_grid = table.grid is not None and set(getattr(y, "dims", [0])) <= set(table.grid.dims)
        self.is_flat = is_on_grid or y.shape == self.layout.shape or y.shape[1:] == ()
        if self.is_flat:
            self._targets, self.n_outputs = table.per_row(y, "targets"), 1
        elif y.shape[:-1] == (self.n_rows,):
            self._targets, self.n_outputs = Field.of(as_array(y)), y.shape[1]
        else:
            raise InputError(
                f"y has the shape {y.shape}, and X has {self.n_rows} rows. Give a target for each "
                "row, or a column of them for each output."
            )
        self.is_view = self.base.is_view and not self._targets.is_lazy
        self.is_lazy = self.base.is_lazy or self._targets.is_lazy
        self.row_bytes = self.base.row_bytes + 8 * self.n_outputs

    def reader(self, index: int) -> Reader:
        rows = self.layout.rows(index)
        cut = (
            cut_rows(self._targets, self.layout, index)
            if self.is_flat
            else self._targets.cut((slice(rows.start, rows.stop), slice(0, self.n_outputs)))
        )
        return partial(_read, self.base.reader(index), cut)


class WithClasses(WithTargets):
    """Targets that are numbers for classes. Floats and lazy numbers stand for themselves."""

    def __init__(self, table: Table, y: Any) -> None:
        y = _as_array(y)
        if isinstance(y, np.ndarray) and y.shape != table.source.layout.shape:
            y = column_or_1d(y, warn=True)
        self._dtype, self._names = y.dtype, None
        if y.dtype.kind not in ("f" if isinstance(y, np.ndarray) else "biuf"):
            indices, self._names = pd.factorize(np.ravel(y), sort=True)
            check_classification_targets(np.ravel(y)[indices >= 0])
            numbers = np.where(indices < 0, np.nan, indices).reshape(y.shape)
            y = y.copy(data=numbers) if hasattr(y, "dims") else numbers
        super().__init__(table, y)
        if self.n_outputs > 1:
            raise InputError(f"y has {self.n_outputs} columns. Give one class for each row.")

    def classes(self, numbers: np.ndarray) -> np.ndarray:
        """Return the classes that these class numbers stand for."""
        names = self._names
        return numbers.astype(self._dtype) if names is None else names[numbers.astype(int)]

    def numbers(self, classes: np.ndarray) -> np.ndarray:
        """The reverse. A class that `y` lacks gets a number that no row has."""
        return classes if self._names is None else pd.Index(self._names).get_indexer(classes)


def with_outputs(table: Table, y: Any) -> WithTargets:
    """Targets that are quantities."""
    y = _as_array(y)
    try:
        y = y if y.dtype.kind in "biuf" else y.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("y must hold numbers. For classes, use MLMClassifier.") from error
    return WithTargets(table, y)


def classes_in(block: Block) -> list[float]:
    """The pass that lists the numbers of the classes that count, with repeats."""
    assert isinstance(block, Examples)
    classes = np.unique(block.targets[block.usable_weights() > 0])
    if len(fractions := classes[classes != classes.round()]):
        raise InputError(
            f"Unknown label type: y is continuous, with values such as {fractions[0]:g}. Give "
            "whole numbers or names, or use MLMRegressor."
        )
    return classes.tolist()


def _as_array(y: Any) -> Any:
    """A NumPy, Dask, Zarr or xarray array. What is lazy stays so."""
    if y is None:
        raise InputError("The fit requires y to be passed, but the target y is None.")
    if np.isscalar(y):
        raise InputError(
            f"y must have a target for each row, not be {y!r}. For a stored column, pass "
            "nanscale.open(path, features=name)."
        )
    if isinstance(y, Data):
        table, n_outputs = replace(table_of(y), grid=None), y.shape[1]
        values = for_each_row(table, values_of, table.source.dtype, {"y": n_outputs}, name="y")
        return values.reshape(-1) if n_outputs == 1 else values.reshape(-1, n_outputs)
    if is_dask_array(y) or is_instance(y, "zarr", "Array") or is_instance(y, "xarray", "DataArray"):
        return with_known_shape(y)
    if np.ma.isMaskedArray(y) and y.mask.any():
        return np.ma.filled(y.astype(np.float64), np.nan)
    return check_array(
        y, dtype=None, ensure_2d=False, allow_nd=True, ensure_all_finite=False, input_name="y"
    )


def _read(read: Reader, cut: Cut) -> Examples:
    block = read()
    targets = cut.read().reshape(len(block), -1).astype(np.float64, copy=False)
    is_valid = (np.abs(targets) <= LARGEST).all(axis=1)
    if not is_valid.all() and len(bad := np.flatnonzero(~is_valid & (block.usable_weights() > 0))):
        raise InputError(
            f"Row {block.rows[bad[0]]} (counted from 0) has NaN, infinity or too large a value in "
            "y. Correct it, or give that row the weight 0."
        )
    return Examples(block.values, block.weights, block.rows, targets=targets)
