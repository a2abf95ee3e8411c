"""What `KMeans`, `KMedians` and `KSpatialMedians` share: all but their prototype."""

import os
import warnings
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from nanscale.cluster.fitting import Plan, fit_plan, survey
from nanscale.cluster.options import MISSING, check_choice, make_plan
from nanscale.data.intake import (
    GapTolerant,
    as_generator,
    check_usable,
    table_as_fitted,
    table_to_fit,
)
from nanscale.data.outputs import for_each_row, store_labels
from nanscale.engines.passes import passes_over
from nanscale.errors import InputError, listed, notify
from nanscale.kernels.columns import count_observed, partial_factors
from nanscale.kernels.pairs import pair_sums
from nanscale.kernels.sums import Loss
from nanscale.relocation.loop import Fit
from nanscale.relocation.prototype import Prototype
from nanscale.sources.block import Block
from nanscale.sources.table import Table


class PrototypeClustering(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, GapTolerant, ABC
):
    """The scikit-learn face of a plan."""

    cluster_centers_: np.ndarray

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "auto",
        n_init: int | str = "auto",
        missing: str = "auto",
        search: str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.missing = missing
        self.search = search
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    @abstractmethod
    def _prototype(self, is_partial: bool) -> Prototype: ...

    def _method(self) -> Prototype:
        check_choice("missing", self.missing, MISSING)
        return self._prototype(self.missing == "partial")

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of `X`: an array, a DataFrame, an xarray object or a `Data`."""
        plan = make_plan(self, self._method())
        table = table_to_fit(self, X, sample_weight)
        shape = (plan.n_clusters, len(table.names))
        if isinstance(plan.init, np.ndarray) and plan.init.shape != shape:
            raise InputError(
                f"init has the shape {plan.init.shape}. Give a centre per cluster: {shape}."
            )
        self.n_passes_ = 0
        self._fit_table(table, plan, as_generator(self.random_state))
        return self

    def _fit_table(self, table: Table, plan: Plan, rng: np.random.Generator) -> None:
        fingerprint = table.source.fingerprint()
        with passes_over(table.source, f"fitting {type(self).__name__}") as passes:
            n_earlier = passes.count
            found = passes.run(survey(table.source, plan, rng))
            _check_rows(table, found.profile.n_usable_rows, plan.n_clusters)
            if (is_observed := found.profile.is_observed).all():
                fit, self.sample_size_ = passes.run(fit_plan(plan, found, rng))
                self._adopt(fit, plan)
                labels_of = plan.method.labels(fit.centers)
                self.labels_ = for_each_row(
                    table, labels_of, np.int32, name="labels", fingerprint=fingerprint
                )
            self.n_passes_ += passes.count - n_earlier
        if not is_observed.all():
            self._fit_observed(table, plan, rng, is_observed)

    def _fit_observed(
        self, table: Table, plan: Plan, rng: np.random.Generator, is_observed: np.ndarray
    ) -> None:
        unobserved = [
            name for name, is_in in zip(table.names, is_observed, strict=True) if not is_in
        ]
        notify(f"Ignored, because they have no observed value: the features {listed(unobserved)}.")
        if isinstance(plan.init, np.ndarray):
            plan = replace(plan, init=plan.init[:, is_observed])
        self._fit_table(table.select(np.flatnonzero(is_observed)), plan, rng)
        centers = np.full((plan.n_clusters, len(is_observed)), np.nan)
        centers[:, is_observed] = self.cluster_centers_
        self.cluster_centers_ = centers

    def _adopt(self, fit: Fit, plan: Plan) -> None:
        self.cluster_centers_, self.inertia_, self.n_iter_ = fit.centers, fit.objective, fit.n_iter
        n_filled = int(np.count_nonzero(fit.tally.weight))
        if n_filled < plan.n_clusters:
            cause = (
                "there are fewer distinct rows" if fit.objective == 0 else "max_iter ended the fit"
            )
            message = f"Only {n_filled} of the {plan.n_clusters} clusters have rows: {cause}."
            warnings.warn(message, ConvergenceWarning, stacklevel=4)

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _observed(self, X: Any, sample_weight: Any = None) -> tuple[Table, np.ndarray]:
        """The rows and the centres, without the features that the fit ignored."""
        table = table_as_fitted(self, X, sample_weight)
        observed = np.flatnonzero(~np.isnan(self.cluster_centers_[0]))
        return table.select(observed), self.cluster_centers_[:, observed]

    def predict(self, X: Any, *, out: str | os.PathLike[str] | None = None) -> Any:
        """Each row's nearest centre, or -1 if it observes nothing.

        The result is lazy if `X` is, and a DataArray for xarray input. With `out`, the workers
        write it to a new Zarr array at that path, which is returned.
        """
        table, centers = self._observed(X)
        labels_of = self._method().labels(centers)
        if out is not None:
            return store_labels(table, labels_of, out)
        return for_each_row(table, labels_of, np.int32, name="labels")

    def transform(self, X: Any) -> Any:
        """Each row's unsquared distance to each centre, or NaN if it observes nothing."""
        table, centers = self._observed(X)
        distances = partial(_distances, self._method().loss, centers)
        columns = {"cluster": len(centers)}
        return for_each_row(table, distances, table.source.dtype, columns, name="distances")

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, then `transform`."""
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, then give `labels_`."""
        return self.fit(X, sample_weight=sample_weight).labels_

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the objective of these rows."""
        table, centers = self._observed(X, sample_weight)
        with passes_over(table.source, "scoring", keep=False) as passes:
            return -float(passes.reduce(self._method().tally(centers)).objective)


def _check_rows(table: Table, n_usable_rows: int, n_clusters: int) -> None:
    check_usable(table, n_usable_rows)
    if n_usable_rows < n_clusters:
        raise InputError(
            f"n_clusters={n_clusters} is more than the usable rows (n_samples={n_usable_rows}): "
            "those with an observed feature and a weight above zero. Ask for fewer clusters."
        )


def _distances(loss: Loss, centers: np.ndarray, block: Block) -> np.ndarray:
    sums = pair_sums(block.values, centers, loss.cityblock)
    if loss.partial:
        sums *= partial_factors(block.values)[:, None]
    sums[count_observed(block.values) == 0] = np.nan
    return (sums if loss.cityblock else np.sqrt(sums)).astype(block.values.dtype)
