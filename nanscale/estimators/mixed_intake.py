"""How `Mixture` takes its `X`: as the other estimators do, and a DataFrame with its words."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

from sklearn.utils.validation import check_is_fitted, validate_data

from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.estimators.intake import table_as_fitted, table_to_fit
from nanscale.io.categories import as_known, with_categories
from nanscale.io.data import open_table, request_for
from nanscale.io.readers.dispatch import is_instance
from nanscale.io.readers.formats.pandas_frame import text_name
from nanscale.io.table import Table


def mixed_table(estimator: Any, X: Any, categories: Any, sample_weight: Any, run: Run) -> Table:
    """Every column of `X`. It also sets `n_features_in_` and `feature_names_in_`."""
    if not (is_instance(X, "pandas", "DataFrame") and len(X)):
        table = table_to_fit(estimator, X, sample_weight)
        return with_categories(table, _names(categories, table.names), run)
    validate_data(estimator, X.iloc[:0], skip_check_array=True)
    names = tuple(map(text_name, X.columns))
    request = request_for(
        features=names, weights=sample_weight, mixed=True, categories=_names(categories, names)
    )
    return open_table(X.set_axis(names, axis=1), request, run)


def table_of_known(estimator: Any, X: Any, sample_weight: Any = None) -> Table:
    """The columns of the fit, coded by its levels."""
    check_is_fitted(estimator)
    known = estimator._columns
    names = tuple(column.name for column in known)
    if is_instance(X, "pandas", "DataFrame") and not estimator._takes_codes:
        validate_data(estimator, X.iloc[:0], reset=False, skip_check_array=True)
        request = request_for(weights=sample_weight, known=known)
        return open_table(X.set_axis(names, axis=1), request, Run())
    table = table_as_fitted(estimator, X, sample_weight)
    return table if estimator._takes_codes else as_known(replace(table, names=names), known, Run())


def _names(categories: Any, names: tuple[str, ...]) -> list[str]:
    if categories is None:
        return []
    several = isinstance(categories, Iterable) and not isinstance(categories, str)
    given = list(categories) if several else [categories]
    if beyond := [at for at in given if isinstance(at, Integral) and not 0 <= int(at) < len(names)]:
        raise InputError(f"categories has the position {beyond[0]}, and X {len(names)} columns.")
    return [names[each] if isinstance(each, Integral) else text_name(each) for each in given]
