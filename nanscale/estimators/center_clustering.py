"""The scikit-learn face of any clustering by centres."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from nanscale.engines.blocks import Block
from nanscale.engines.passes import Passes
from nanscale.engines.programs import Pass
from nanscale.engines.run import Run
from nanscale.engines.tiles import tiles
from nanscale.errors import check_count
from nanscale.estimators.intake import (
    GapTolerant,
    as_generator,
    rereadable,
    table_as_fitted,
    table_to_fit,
)
from nanscale.io.profile import Profile
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_enough_rows, notify_of_unobserved
from nanscale.io.writers.outputs import for_each_row, predicted_labels
from nanscale.kernels.columns import count_observed
from nanscale.methods.gap_distances.measures import Measure
from nanscale.methods.relocation.relocate import Fit
from nanscale.methods.relocation.tally import LabelsOf


class CenterClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, GapTolerant, ABC
):
    """A subclass finds the centres, and says how rows are measured against them.

    Features that the fit never observed are left out before rows and centres meet.
    """

    n_clusters: int
    random_state: Any
    cluster_centers_: np.ndarray

    @abstractmethod
    def _fit_table(self, table: Table, passes: Passes, rng: np.random.Generator, run: Run) -> None:
        """Call `_check_rows` on the table's profile, and `_adopt` on the fit."""

    @abstractmethod
    def _labels_of(self, centers: np.ndarray) -> LabelsOf: ...

    @abstractmethod
    def _tally(self, centers: np.ndarray) -> Pass: ...

    @abstractmethod
    def _distance(self) -> Measure: ...

    def _columns(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.cluster_centers_[0]))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows.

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
        run = Run()
        check_count("n_clusters", self.n_clusters)
        return self._fit_by(self._fit_table, X, sample_weight, run)

    def _fit_by(
        self,
        fit_table: Callable[[Table, Passes, np.random.Generator, Run], None],
        X: Any,
        sample_weight: Any,
        run: Run,
    ) -> Self:
        rng, table = as_generator(self.random_state), table_to_fit(self, X, sample_weight)
        fingerprint = table.source.fingerprint()
        with run.passes(table.source, f"fitting {type(self).__name__}") as passes:
            n_earlier = passes.count
            fit_table(table, passes, rng, run)
            observed, centers = self._observed(table)
            self.labels_ = for_each_row(
                observed,
                self._labels_of(centers),
                np.int32,
                name="labels",
                fingerprint=fingerprint,
                run=run,
            )
            self.n_passes_ = (
                passes.count - n_earlier + (observed is not table and not table.source.is_lazy)
            )
        return self

    def _check_rows(self, table: Table, profile: Profile, run: Run) -> None:
        check_enough_rows(table, profile.n_usable_rows, self.n_clusters)
        notify_of_unobserved(table, profile.is_observed, run)

    def _adopt(self, fit: Fit, run: Run) -> None:
        self.cluster_centers_, self.inertia_, self.n_iter_ = fit.centers, fit.objective, fit.n_iter
        n_filled = int(np.count_nonzero(fit.tally.weight))
        if n_filled < self.n_clusters:
            cause = "there are fewer distinct rows" if fit.is_settled else "max_iter ended the fit"
            message = f"Only {n_filled} of the {self.n_clusters} clusters have rows: {cause}."
            run.notify(message, ConvergenceWarning)

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _observed(self, table: Table) -> tuple[Table, np.ndarray]:
        columns = self._columns()
        return table.select(columns), self.cluster_centers_[:, columns]

    def predict(
        self,
        X: Any,
        *,
        out: str | os.PathLike[str] | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> Any:
        """Each row's nearest centre, or -1 if it observes nothing.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.
        out : path or URL, optional
            Where the workers write the labels, as a new Zarr array.
        storage_options : dict, optional
            For the file system of `out`.

        Returns
        -------
        int32 array of shape (n_rows,)
            Lazy if `X` is, and a DataArray for xarray input. With `out`, that Zarr array.
        """
        table, centers = self._observed(table_as_fitted(self, X))
        return predicted_labels(table, self._labels_of(centers), out, storage_options)

    def transform(self, X: Any) -> Any:
        """Each row's unsquared distance to each centre, or NaN if it observes nothing.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.

        Returns
        -------
        array of shape (n_rows, n_clusters)
            Lazy if `X` is, and a DataArray for xarray input.
        """
        table, centers = self._observed(table_as_fitted(self, X))
        distances, columns = (
            partial(_distances, self._distance(), centers),
            {"cluster": len(centers)},
        )
        return for_each_row(table, distances, table.source.dtype, columns, name="distances")

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, then `transform`.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        array of shape (n_rows, n_clusters)
            Lazy if `X` is, and a DataArray for xarray input.
        """
        X = rereadable(X)
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, then give `labels_`.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        int32 array of shape (n_rows,)
            Lazy if `X` is, and a DataArray for xarray input.
        """
        return self.fit(X, sample_weight=sample_weight).labels_

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the objective of these rows.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        float
            Higher is better. For the rows of the fit it is `-inertia_`.
        """
        table, centers = self._observed(table_as_fitted(self, X, sample_weight))
        with Run().passes(table.source, "scoring", keep=False) as passes:
            return -float(passes.reduce(self._tally(centers)).objective)


def _distances(measure: Measure, centers: np.ndarray, block: Block) -> np.ndarray:
    against = measure.against(centers)
    distances = np.empty((len(block), len(centers)), block.values.dtype)
    for tile in tiles(len(block), max(centers.shape)):
        distances[tile] = against(block.values[tile])
    distances[count_observed(block.values) == 0] = np.nan
    return distances
