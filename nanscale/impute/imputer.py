"""What all imputers share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.engines.run import Run
from nanscale.errors import listed
from nanscale.estimators.intake import (
    GapTolerant,
    Transformer,
    like_input,
    table_as_fitted,
    table_to_fit,
)
from nanscale.io.profile import Profile
from nanscale.io.usable_rows import check_usable

Fill = Callable[[np.ndarray], np.ndarray]


class Imputer(OneToOneFeatureMixin, Transformer, GapTolerant, ABC):
    """A program that learns, and a picklable function that fills rows."""

    @abstractmethod
    def _learn(self, profile: Profile, run: Run) -> Program[None]: ...

    @abstractmethod
    def _filler(self, is_lazy: bool) -> Fill: ...

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn from the rows.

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
        run, table = Run(), table_to_fit(self, X, sample_weight)
        with run.passes(table.source, f"fitting {type(self).__name__}") as passes:
            profile = passes.reduce(Profile.of)
            check_usable(table, profile.n_usable_rows)
            passes.run(self._learn(profile, run))
        self._is_observed = profile.is_observed
        if never := [table.names[column] for column in np.flatnonzero(~profile.is_observed)]:
            run.notify(
                f"Left as gaps, because they have no observed value: the features {listed(never)}."
            )
        return self

    def transform(self, X: Any) -> Any:
        """The rows with their gaps filled. Observed values never change.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.

        Returns
        -------
        array or Data
            An array for an array or DataFrame, and a lazy `Data` for anything else.
        """
        table = table_as_fitted(self, X)
        fill = self._filler(table.source.is_lazy)
        return like_input(X, table.mapped(partial(_fill_block, fill, self._is_observed)))


def _fill_block(fill: Fill, is_observed: np.ndarray, block: Block) -> np.ndarray:
    values = block.values.copy()
    is_gap = np.isnan(values) & is_observed
    rows = np.flatnonzero(is_gap.any(axis=1))
    if len(rows):
        filled = fill(np.where(is_observed, values[rows], np.nan))
        values[rows] = np.where(is_gap[rows], filled, values[rows])
    return values
