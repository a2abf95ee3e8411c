"""Put features on one scale, with their gaps and weights."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from nanscale.data.data import profile
from nanscale.data.intake import (
    GapTolerant,
    as_table,
    check_usable,
    like_input,
    table_as_fitted,
    table_to_fit,
)
from nanscale.data.profile import Profile
from nanscale.data.quantiles import one_group, quantiles
from nanscale.engines.passes import passes_over
from nanscale.engines.programs import together
from nanscale.errors import InputError, unknown
from nanscale.kernels.columns import rescale
from nanscale.sources.block import Block
from nanscale.sources.table import Table

SCALINGS = ("zscore", "minmax", "robust")
# Shares of a value. Float32 has few digits to spare; float64 is often written out with 15.
_ROUNDING_IN_FLOAT32, _ROUNDING_IN_FLOAT64 = 2.0**-20, 2.0**-45
_LARGEST_WIDENED = 100  # In larger numbers, such as dates, float32's last digits often count.


class Scaler(OneToOneFeatureMixin, TransformerMixin, GapTolerant):
    """`(X - center_) / scale_`, from the observed values of each feature.

    `transform` gives an array for an array or DataFrame, and a lazy `Data` for anything else.

    Parameters
    ----------
    method : {"zscore", "minmax", "robust"}
        Mean and standard deviation; the range onto [0, 1]; or the exact median and interquartile
        range, with the standard deviation in its place where that is 0.

    Attributes
    ----------
    center_, scale_ : arrays of shape (n_features,)
        A constant feature has scale 1. One that was never observed has centre 0 as well. One that
        differs only by rounding is a constant too, and has its own size as scale if that is more.

    Examples
    --------
    >>> Scaler("minmax").fit_transform([[1.0], [np.nan], [5.0]]).ravel()
    array([ 0., nan,  1.])
    """

    def __init__(self, method: str = "zscore") -> None:
        self.method = method

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the centre and the scale of each feature.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        if self.method not in SCALINGS:
            raise unknown("scaling", self.method, SCALINGS)
        table = table_to_fit(self, X, sample_weight)
        with passes_over(table.source, "scaling", keep=self.method == "robust"):
            moments = profile(table)
            if table.source.is_weighted:
                check_usable(table, moments.n_usable_rows)
            self.center_, self.scale_ = find_scaling(self.method, table, moments)
        return self

    def transform(self, X: Any) -> Any:
        """Scale the rows. Gaps stay gaps, and float32 stays float32.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.

        Returns
        -------
        array or Data
            An array for an array or DataFrame, and a lazy `Data` for anything else.
        """
        return like_input(X, scaled(table_as_fitted(self, X), self.center_, self.scale_))

    def inverse_transform(self, X: Any) -> Any:
        """Bring scaled rows, such as cluster centres, back to the input's units.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Scaled rows.

        Returns
        -------
        array or Data
            An array for an array or DataFrame, and a lazy `Data` for anything else.
        """
        check_is_fitted(self)
        table = as_table(X)
        if len(table.names) != len(self.scale_):
            raise InputError(
                f"X has {len(table.names)} features, and the scaler {len(self.scale_)}."
            )
        return like_input(X, scaled(table, -self.center_ / self.scale_, 1 / self.scale_))


def find_scaling(method: str, table: Table, moments: Profile) -> tuple[np.ndarray, np.ndarray]:
    """The centres and scales of a table whose profile is known."""
    low, high = (np.where(moments.is_observed, end, 0.0) for end in (moments.low, moments.high))
    center, scale, dtype = moments.mean, moments.std, table.source.dtype
    if method == "minmax":
        center, scale = low, high - low
    elif method == "robust":
        with passes_over(table.source, "scaling") as passes:
            programs = [
                quantiles(share, one_group, low[None], high[None], 4096)
                for share in (0.25, 0.5, 0.75)
            ]
            first, center, third = np.nan_to_num(np.concatenate(passes.run(together(programs))))
        scale = np.where(is_constant(first, third, dtype), scale, third - first)
    # Divided by its size, the rounding of a large constant is as harmless as that of a small one.
    unit = np.where(high > low, np.maximum(np.abs(high), 1.0), 1.0)
    return center, np.where(is_constant(low, high, dtype) | ~(scale > 1e-300), unit, scale)


def is_constant(low: np.ndarray, high: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Whether values from `low` to `high` differ only by rounding, as 0.3 and 0.1 + 0.2 do."""
    size = np.maximum(np.abs(low), np.abs(high))
    is_float32 = (np.dtype(dtype) == np.float32) | (
        (size < _LARGEST_WIDENED) & _was_float32(low) & _was_float32(high)
    )
    return high - low <= np.where(is_float32, _ROUNDING_IN_FLOAT32, _ROUNDING_IN_FLOAT64) * size


def _was_float32(values: np.ndarray) -> np.ndarray:
    """Whether float32 values give these, when they are widened or written out as text."""
    with np.errstate(over="ignore"):
        narrow = np.asarray(values).astype(np.float32)
    return (narrow == values) | (narrow.astype(str).astype(np.float64) == values)


def scaled(table: Table, center: np.ndarray, scale: np.ndarray) -> Table:
    """`(table - center) / scale`, lazily."""
    return table.mapped(rescaling(center, scale))


def rescaling(center: np.ndarray, scale: np.ndarray) -> Callable[[Block], np.ndarray]:
    """What `scaled` does to a block."""
    return partial(_rescale, center, 1 / scale)


def _rescale(offset: np.ndarray, factor: np.ndarray, block: Block) -> np.ndarray:
    return rescale(block.values, offset, factor)
