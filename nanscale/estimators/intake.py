"""How estimators take their `X`: as scikit-learn's do, and lazy or gridded besides."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from nanscale.errors import InputError, check_count
from nanscale.io.data import Data, request_for, table_of, to_numpy
from nanscale.io.field import is_dask_array
from nanscale.io.readers.dispatch import is_frame, is_instance, is_path, is_stream, read
from nanscale.io.request import Request
from nanscale.io.table import Table


class GapTolerant(BaseEstimator):
    """The tags that nanscale's estimators share."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        if tags.transformer_tags is not None:
            tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class Transformer(TransformerMixin):
    """scikit-learn's mixin, for inputs that can be read only once too."""

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """`fit`, then `transform`.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : ignored
        **fit_params
            Passed to `fit`, such as `sample_weight`.

        Returns
        -------
        array or Data
            As from `transform`.
        """
        return super().fit_transform(rereadable(X), y, **fit_params)


@dataclass(frozen=True)
class _ReadStream:
    table: Table


def rereadable(X: Any) -> Any:
    """Return `X`, or for a stream its rows, which `as_table` takes any number of times."""
    return _ReadStream(as_table(X)) if is_stream(X) else X


def as_table(X: Any, sample_weight: Any = None) -> Table:
    """Every column of `X`."""
    if is_path(X):
        raise InputError(f"X is a path. Open it first: nanscale.open({str(X)!r}).")
    if isinstance(X, _ReadStream):
        return X.table.weighted(sample_weight)
    if isinstance(X, Data):
        return table_of(X).weighted(sample_weight)
    is_lazy_array = is_dask_array(X) or is_instance(X, "zarr", "Array")
    if (is_lazy_array or is_instance(X, "xarray", "DataArray")) and X.ndim < 2:
        raise InputError("Expected a 2D array, rows by features. Reshape your data: X[:, None].")
    if is_lazy_array or is_frame(X) or is_instance(X, "xarray", "DataArray", "Dataset"):
        return read(X, replace(request_for(weights=sample_weight), guess=False))

    mask = np.ma.getmaskarray(X) if np.ma.isMaskedArray(X) else None
    values = check_array(X, "csr", dtype=[np.float64, np.float32], ensure_all_finite=False)
    return read(values, Request(weights=sample_weight, mask=mask, guess=False))


def table_to_fit(estimator: Any, X: Any, sample_weight: Any = None) -> Table:
    """`as_table`, which also sets `n_features_in_` and `feature_names_in_`."""
    table = as_table(X, sample_weight)
    if table.source.n_rows == 0:
        raise InputError("The data has no rows. Check the input, and any filter before it.")
    validate_data(estimator, _header(table), skip_check_array=True)
    return table


def table_as_fitted(estimator: Any, X: Any, sample_weight: Any = None) -> Table:
    """`as_table`, which also checks that the features are those of the fit."""
    check_is_fitted(estimator)
    table = as_table(X, sample_weight)
    if not table.source.n_rows and is_instance(X, "pyarrow", "RecordBatchReader"):
        raise InputError(
            "The stream has no rows left. To use it more than once, keep them: nanscale.open(X)."
        )
    fitted_names = hasattr(estimator, "feature_names_in_")
    header = _header(table)
    if isinstance(X, Data) and table.is_named != fitted_names:  # Compare their number alone.
        header = np.empty((0, len(table.names)))
        if len(table.names) == estimator.n_features_in_:
            return table
    validate_data(estimator, header, reset=False, skip_check_array=True)
    return table


def like_input(X: Any, table: Table) -> Any:
    """A transformer's result: an array for an array or DataFrame, else a lazy `Data`."""
    stays_lazy = isinstance(X, Data) or table.source.is_lazy or table.grid is not None
    return Data(table) if stays_lazy else to_numpy(table)


def as_generator(random_state: Any) -> np.random.Generator:
    """A generator that can spawn others, from anything that scikit-learn or NumPy takes."""
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state.integers(2**63))
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))
    check_count("random_state", random_state, least=0)
    return np.random.default_rng(random_state)


def _header(table: Table) -> Any:
    """No rows, but the names by which scikit-learn checks features."""
    import pandas as pd

    values = np.empty((0, len(table.names)))
    return pd.DataFrame(values, columns=list(table.names)) if table.is_named else values
