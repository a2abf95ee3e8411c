"""Imputation by the conditional mean."""

from functools import partial
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.engines.run import Run
from nanscale.errors import check_count, check_number
from nanscale.estimators.intake import like_input, table_as_fitted
from nanscale.impute.imputer import Fill, Imputer
from nanscale.io.profile import Profile
from nanscale.methods.gap_distances.gaussian_em import Gaussian, fit_gaussian
from nanscale.thresholds import GAUSSIAN_RIDGE


class GaussianImputer(Imputer):
    """Fill each gap with its conditional mean under one Gaussian, fitted by EM.

    An iteration is a pass. It takes at most 1,000 features.

    Parameters
    ----------
    max_iter : int
    tol : float
        EM ends when a row's log-likelihood rises by less than this for each feature.
    ridge : float
        The least variance in any direction, once each feature has variance 1.

    Attributes
    ----------
    mean_ : array of shape (n_features,)
    covariance_ : array of shape (n_features, n_features)
    log_likelihoods_ : array of shape (n_iter_,)
        The mean for a row, at the start of each iteration.
    n_iter_ : int

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Examples
    --------
    >>> rows = [[0, 0], [1, 2], [2, 4], [3, 6], [1.5, np.nan]]
    >>> GaussianImputer().fit_transform(rows)[-1].round(2)
    array([1.5, 3. ])
    """

    def __init__(
        self, *, max_iter: int = 100, tol: float = 1e-3, ridge: float = GAUSSIAN_RIDGE
    ) -> None:
        self.max_iter = max_iter
        self.tol = tol
        self.ridge = ridge

    def _learn(self, profile: Profile, run: Run) -> Program[None]:
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol, 0)
        check_number("ridge", self.ridge, 1e-12)
        fit = yield from fit_gaussian(profile, self.max_iter, self.tol, self.ridge)
        self._gaussian, self.log_likelihoods_ = fit.gaussian, np.array(fit.log_likelihoods)
        self.mean_, self.covariance_ = fit.gaussian.mean, fit.gaussian.covariance
        self.n_iter_ = len(fit.log_likelihoods)

    def _filler(self, is_lazy: bool) -> Fill:
        return partial(conditional_means, self._gaussian)

    def variances(self, X: Any) -> Any:
        """Each gap's conditional variance, and 0 for what is observed.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.

        Returns
        -------
        array or Data
            An array for an array or DataFrame, and a lazy `Data` for anything else.
        """
        return like_input(X, table_as_fitted(self, X).mapped(partial(_variances, self._gaussian)))


def conditional_means(gaussian: Gaussian, values: np.ndarray) -> np.ndarray:
    """The completed rows alone."""
    return gaussian.complete(values)[0]


def _variances(gaussian: Gaussian, block: Block) -> np.ndarray:
    return gaussian.complete(block.values)[1].astype(block.values.dtype)
