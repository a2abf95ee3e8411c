"""Imputation by a low-rank matrix, with no state for any row.

Both methods look for gaps that stay as they are when the centred, completed matrix is replaced by
one with smaller singular values. For given right singular vectors V, and shares q by which the
values shrink, such gaps are conditional means under the precision V diag(q) Vᵀ. So an iteration
is one pass that completes the rows and sums their products, as in EM.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from nanscale.engines.programs import Program
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_count, check_number
from nanscale.impute.gaussian import conditional_means
from nanscale.impute.imputer import Fill, Imputer
from nanscale.io.profile import Profile
from nanscale.methods.gap_distances.gaussian_em import Gaussian, GaussianMoments, check_width

_LEAST_SHARE = 1e-8  # Keeps a row solvable that observes fewer features than the rank.

# From the singular values, largest first, and the iteration: the shares, and if they are final.
_Shrink = Callable[[np.ndarray, int], tuple[np.ndarray, bool]]


class SoftImputer(Imputer):
    """Low-rank completion by soft-thresholding the singular values, with a threshold that cools.

    It centres the features, does not scale them, and takes at most 1,000.

    Parameters
    ----------
    threshold : float
        The last threshold, as a share of the largest singular value of the mean-filled rows.
    cooling : float
        The threshold begins at that singular value, and each pass multiplies it by this.
    max_iter : int
    tol : float
        The fit ends when the completed rows' covariance changes by less than this share.

    Attributes
    ----------
    n_iter_ : int

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Examples
    --------
    >>> rows = [[0, 0], [1, 2], [2, 4], [4, 8], [3, np.nan]]
    >>> SoftImputer().fit_transform(rows)[-1].round()
    array([3., 6.])
    """

    def __init__(
        self,
        *,
        threshold: float = 0.02,
        cooling: float = 0.5,
        max_iter: int = 100,
        tol: float = 1e-3,
    ) -> None:
        self.threshold = threshold
        self.cooling = cooling
        self.max_iter = max_iter
        self.tol = tol

    def _learn(self, profile: Profile, run: Run) -> Program[None]:
        check_number("threshold", self.threshold, 0, 1)
        check_number("cooling", self.cooling, 0, 0.999)
        largest: list[float] = []

        def shrink(values: np.ndarray, n_iter: int) -> tuple[np.ndarray, bool]:
            largest.append(values[0])
            share = max(self.cooling**n_iter, self.threshold, _LEAST_SHARE)
            threshold = max(share * largest[0], 1e-300)
            return threshold / np.maximum(values, threshold), share > self.cooling ** (n_iter - 1)

        self._model, self.n_iter_ = yield from _fit_low_rank(
            profile, shrink, self.max_iter, self.tol
        )

    def _filler(self, is_lazy: bool) -> Fill:
        return partial(conditional_means, self._model)


class SVDImputer(Imputer):
    """Regress each row's gaps on the leading singular vectors, and repeat.

    A row that observes little can land far out, so filled values are kept within the feature's
    observed range. It does not scale the features, and takes at most 1,000.

    Parameters
    ----------
    rank : int or float
        How many singular vectors, or their share of the features, rounded up.
    max_iter : int
    tol : float
        The fit ends when the completed rows' covariance changes by less than this share.

    Attributes
    ----------
    rank_, n_iter_ : int

    References
    ----------
    Troyanskaya et al. (2001). Missing value estimation methods for DNA microarrays. Bioinformatics
    17, 520-525.

    Examples
    --------
    >>> rows = [[0, 0], [1, 2], [2, 4], [4, 8], [3, np.nan]]
    >>> SVDImputer(1).fit_transform(rows)[-1].round()
    array([3., 6.])
    """

    def __init__(self, rank: float = 0.1, *, max_iter: int = 20, tol: float = 1e-3) -> None:
        self.rank = rank
        self.max_iter = max_iter
        self.tol = tol

    def _learn(self, profile: Profile, run: Run) -> Program[None]:
        n_features = len(profile.mean)
        if isinstance(self.rank, float) and 0 < self.rank < 1:
            self.rank_ = math.ceil(self.rank * n_features - 1e-9)
        else:
            check_count("rank", self.rank)
            self.rank_ = int(self.rank)
        if self.rank_ > n_features:
            raise InputError(f"rank={self.rank} is more than n_features={n_features}. Lower it.")
        shares = np.where(np.arange(n_features) < self.rank_, _LEAST_SHARE, 1.0)
        self._model, self.n_iter_ = yield from _fit_low_rank(
            profile, lambda *_: (shares, True), self.max_iter, self.tol
        )
        self._range = profile.low, profile.high

    def _filler(self, is_lazy: bool) -> Fill:
        return partial(_within_range, self._model, *self._range)


def _fit_low_rank(
    profile: Profile, shrink: _Shrink, max_iter: int, tol: float
) -> Program[tuple[Gaussian, int]]:
    check_count("max_iter", max_iter)
    check_number("tol", tol, 0)
    n_features = len(profile.mean)
    check_width(n_features, "Low-rank imputation")
    model = Gaussian(profile.mean, np.ones(n_features), np.eye(n_features))
    before = np.zeros((n_features, n_features))
    for n_iter in range(1, max_iter + 1):
        moments = yield partial(GaussianMoments.of, model)
        variances, vectors = (part[..., ::-1] for part in np.linalg.eigh(moments.covariance))
        shares, is_final = shrink(np.sqrt(np.maximum(variances, 0)), n_iter)
        precision = (vectors * np.maximum(shares, _LEAST_SHARE)) @ vectors.T
        model = Gaussian(model.mean + moments.shift, model.scale, precision)
        if is_final and np.linalg.norm(moments.covariance - before) <= tol * np.linalg.norm(before):
            break
        before = moments.covariance
    return model, n_iter


def _within_range(
    model: Gaussian, low: np.ndarray, high: np.ndarray, values: np.ndarray
) -> np.ndarray:
    return np.clip(conditional_means(model, values), low, high)
