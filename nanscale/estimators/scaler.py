"""Put features on one scale, with their gaps and weights."""

from typing import Any, Self

from sklearn.base import OneToOneFeatureMixin
from sklearn.utils.validation import check_is_fitted

from nanscale.engines.run import Run
from nanscale.errors import InputError, unknown
from nanscale.estimators.intake import (
    GapTolerant,
    Transformer,
    as_table,
    like_input,
    table_as_fitted,
    table_to_fit,
)
from nanscale.io.data import profile
from nanscale.io.usable_rows import check_usable
from nanscale.methods.scaling import SCALINGS, find_scaling, scaled


class Scaler(OneToOneFeatureMixin, Transformer, GapTolerant):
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
    >>> Scaler("minmax").fit_transform([[1.0], [float("nan")], [5.0]]).ravel()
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
        run, table = Run(), table_to_fit(self, X, sample_weight)
        with run.passes(table.source, "scaling", keep=self.method == "robust"):
            moments = profile(table, run)
            if table.source.is_weighted:
                check_usable(table, moments.n_usable_rows)
            self.center_, self.scale_ = find_scaling(self.method, table, moments, run)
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
