"""`Mixture`, the scikit-learn face of the mixture."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.exceptions import ConvergenceWarning

from nanscale import thresholds
from nanscale.engines.passes import Passes
from nanscale.engines.programs import BlockPasses
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_choice, check_count, check_number
from nanscale.estimators.intake import GapTolerant, as_generator
from nanscale.estimators.mixed_intake import mixed_table, table_of_known
from nanscale.io.column_kinds import Column
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_enough_rows, check_usable
from nanscale.io.writers.outputs import for_each_row, predicted_labels
from nanscale.methods.sampling.sample import draw_sample
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.em import (
    COVARIANCE_TYPES,
    CovarianceType,
    Expectations,
    MixtureFit,
    Prior,
    run_em,
)
from nanscale.models.mixture.fitting import MixtureFitter
from nanscale.models.mixture.parameters import MixtureParameters
from nanscale.models.schema import Schema


class Mixture(ClusterMixin, GapTolerant):
    """A mixture of Gaussians times categories, with gaps integrated out.

    Each cluster has a Gaussian of the numbers and, independent of it, shares for the levels of
    each category. It starts from the split-and-merge search, is fitted on a sample, and finishes on
    all rows. It needs no scaling. It takes every column as it is; `analyze` also screens them and
    draws in long tails.

    Parameters
    ----------
    n_clusters : int
    covariance : {"auto", "diagonal", "tied", "full"}
        "auto" takes the one with the least BIC. Beyond 64 numbers it is "diagonal".
    categories : names or positions, optional
        Columns to take as categories whatever they hold. In a DataFrame, words, categoricals and
        columns of two values are categories anyway.
    outlier_share : float in [0, 0.5)
        The share of a flat background, which takes rows that are far from all clusters, so that
        they pull none. 0 leaves it out.
    regularization : float
        1 draws a covariance towards the pooled one as by features + 2 rows, and a category's
        shares towards those of all rows as by 2. It also keeps a cluster from shrinking onto a
        repeated value. 0 is plain maximum likelihood.
    max_iter : int
        The most iterations on all rows.
    tol : float
        The fit ends when the mean log-likelihood of a row changes by less.
    random_state : int, Generator or RandomState, optional

    Attributes
    ----------
    weights_ : array of shape (n_clusters,)
    means_ : array of shape (n_clusters, n_numbers)
        Of the columns that are no categories, in their order.
    covariances_ : array of shape (n_clusters, n_numbers, n_numbers)
        Of shape (n_clusters, n_numbers) if they are diagonal.
    covariance_ : str
        The kind that was taken.
    category_shares_ : dict of DataFrame
        For each category, the shares of its levels (columns) in each cluster (rows).
    labels_ : int32 array
        As `predict` gives them.
    n_iter_, n_passes_ : int
        The iterations on all rows, and all passes over all rows.

    References
    ----------
    Hunt and Jorgensen (2003). Mixture model clustering for mixed data with missing information.
    Computational Statistics & Data Analysis 41, 429–440.

    Hennig (2004). Breakdown points for maximum likelihood estimators of location-scale mixtures.
    The Annals of Statistics 32, 1313–1340.

    Examples
    --------
    >>> import pandas as pd
    >>> pets = pd.DataFrame({"kg": [4, 5, None, 30, 33, 28], "says": ["mew"] * 3 + ["woof"] * 3})
    >>> labels = Mixture(2, random_state=0).fit(pets).labels_
    >>> labels == labels[0]
    array([ True,  True,  True, False, False, False])
    """

    _takes_codes = False  # Whether `X` has the codes of categories, and not their values.

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        covariance: str = "auto",
        categories: Any = None,
        outlier_share: float = thresholds.MIXTURE_OUTLIER_SHARE,
        regularization: float = 1.0,
        max_iter: int = 100,
        tol: float = 1e-4,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.covariance = covariance
        self.categories = categories
        self.outlier_share = outlier_share
        self.regularization = regularization
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the rows of `X`.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
        y : ignored
        sample_weight : array, optional

        Returns
        -------
        self

        Examples
        --------
        >>> Mixture(1).fit([[1.0], [2.0], [6.0]]).means_.round(1)
        array([[3.]])
        """
        check_count("n_clusters", self.n_clusters)
        check_count("max_iter", self.max_iter)
        check_choice("covariance", self.covariance, ("auto", *COVARIANCE_TYPES))
        for name in ("outlier_share", "regularization", "tol"):
            check_number(name, getattr(self, name), 0)
        if self.outlier_share >= 0.5:
            raise InputError(f"outlier_share must be below 0.5, not {self.outlier_share}.")
        run = Run()
        table = mixed_table(self, X, self.categories, sample_weight, run)
        fingerprint = table.source.fingerprint()
        with run.passes(table.source, "fitting Mixture") as passes:
            n_earlier = passes.count
            fit = self._fit_table(table, passes, as_generator(self.random_state))
            self._adopt(fit.parameters, fit.covariance_type, table.columns)
            self.labels_ = for_each_row(
                table,
                fit.parameters.labels,
                np.int32,
                name="labels",
                fingerprint=fingerprint,
                run=run,
            )
            self.n_iter_, self.n_passes_ = fit.n_iter, passes.count - n_earlier
        if not fit.has_converged:
            message = f"The mixture was still changing after max_iter={self.max_iter} iterations."
            run.notify(message, ConvergenceWarning)
        return self

    def _fit_table(self, table: Table, passes: Passes, rng: np.random.Generator) -> MixtureFit:
        sample = passes.run(draw_sample(self.n_clusters, table.source, rng))
        check_enough_rows(table, sample.profile.n_usable_rows, self.n_clusters)
        marginals = Marginals.of(sample.rows, Schema.of(table.columns))
        fitter = MixtureFitter.of(sample.rows, marginals, self.n_clusters, rng)
        prior = Prior.of(fitter.marginals, self.regularization)
        fitter = replace(fitter, prior=prior, outlier_share=self.outlier_share)
        types = None if self.covariance == "auto" else [COVARIANCE_TYPES[self.covariance]]
        chosen_type = fitter.best(self.n_clusters, types).covariance_type
        fit = min(fitter.search(self.n_clusters, chosen_type), key=fitter.rank)
        largest_first = np.argsort(-fit.parameters.weights, kind="stable")
        fit = replace(fit, parameters=fit.parameters.select(largest_first))
        total_weight = sample.profile.total_weight
        if not sample.is_whole:
            prior = replace(prior, rows_per_weight=len(sample.rows) / total_weight)
            on_sample = run_em(fit.parameters, fit.covariance_type, prior, self.max_iter, self.tol)
            fit = BlockPasses(sample.rows).run(on_sample)
        prior = replace(prior, rows_per_weight=sample.profile.n_usable_rows / total_weight)
        return passes.run(
            run_em(fit.parameters, fit.covariance_type, prior, self.max_iter, self.tol)
        )

    def _adopt(
        self,
        components: MixtureParameters,
        covariance_type: CovarianceType,
        columns: tuple[Column, ...],
    ) -> None:
        import pandas as pd

        self._components, self._columns, self.covariance_ = (
            components,
            columns,
            covariance_type.name,
        )
        self.weights_, self.means_ = components.weights, components.means
        self.covariances_, schema = np.array(components.covariances), components.schema
        self.category_shares_ = {
            columns[at].name: pd.DataFrame(shares, columns=list(columns[at].levels))
            for at, shares in zip(
                schema.categories, schema.by_category(components.level_shares), strict=True
            )
        }

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, then give `labels_`.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        int32 array

        Examples
        --------
        >>> Mixture(1).fit_predict([[1.0], [float("nan")], [6.0]])
        array([ 0, -1,  0], dtype=int32)
        """
        return self.fit(X, sample_weight=sample_weight).labels_

    def predict(
        self,
        X: Any,
        *,
        out: str | os.PathLike[str] | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> Any:
        """Each row's likeliest cluster, or -1 if it observes nothing.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            A category that the fit did not see is a gap.
        out : path or URL, optional
            Have the workers write the labels to a new Zarr array there.
        storage_options : dict, optional
            For its file system.

        Returns
        -------
        int32 array
            Lazy if `X` is, and a DataArray for xarray input. With `out`, the Zarr array.

        Examples
        --------
        >>> model = Mixture(2, random_state=0).fit([[1], [2], [3], [50], [52]])
        >>> model.predict([[49]]) == model.labels_[-1]
        array([ True])
        """
        table = table_of_known(self, X)
        return predicted_labels(table, self._components.labels, out, storage_options)

    def predict_proba(self, X: Any) -> Any:
        """The probability of each cluster, given what a row observes.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data

        Returns
        -------
        array of shape (n_rows, n_clusters)
            NaN for a row that observes nothing. Lazy if `X` is.

        Examples
        --------
        >>> model = Mixture(2, random_state=0).fit([[1], [2], [3], [50], [52]])
        >>> model.predict_proba([[49]]).max().round(2)
        np.float64(1.0)
        """
        table, columns = table_of_known(self, X), {"cluster": len(self.weights_)}
        probabilities = self._components.probabilities
        return for_each_row(table, probabilities, np.float64, columns, name="probabilities")

    def score_samples(self, X: Any) -> Any:
        """The log density of what each row observes.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data

        Returns
        -------
        array of shape (n_rows,)
            Lazy if `X` is. Rows with different gaps have densities in different dimensions.

        Examples
        --------
        >>> near, far = Mixture(1).fit([[1], [2], [4]]).score_samples([[2], [9]])
        >>> bool(near > far)
        True
        """
        table = table_of_known(self, X)
        return for_each_row(table, self._components.log_densities, np.float64, name="log_density")

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log-likelihood of the rows that observe something.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`.

        Returns
        -------
        float

        Examples
        --------
        >>> round(Mixture(1, outlier_share=0, regularization=0).fit([[-1], [1]]).score([[0]]), 3)
        -0.919
        """
        found = self._evaluate(X, sample_weight).expectations
        return found.log_likelihood / found.n_rows

    def bic(self, X: Any, sample_weight: Any = None) -> float:
        """Schwarz's information criterion. Lower is better.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
        sample_weight : array, optional
            Read as numbers of rows.

        Returns
        -------
        float

        Examples
        --------
        >>> rows = [[1], [2], [3], [50], [52], [53]]
        >>> Mixture(2, random_state=0).fit(rows).bic(rows) < Mixture(1).fit(rows).bic(rows)
        True
        """
        return self._evaluate(X, sample_weight).bic

    def _evaluate(self, X: Any, sample_weight: Any) -> MixtureFit:
        table = table_of_known(self, X, sample_weight)
        with Run().passes(table.source, "scoring", keep=False) as passes:
            found = passes.reduce(partial(Expectations.of, self._components))
        check_usable(table, int(found.n_rows > 0))
        return MixtureFit(self._components, COVARIANCE_TYPES[self.covariance_], found)
