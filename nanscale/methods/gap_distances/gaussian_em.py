"""One Gaussian for all rows, fitted by expectation-maximisation (EM), a pass for each iteration."""

import zlib
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, Summed
from nanscale.errors import InputError
from nanscale.io.profile import Profile, ratio
from nanscale.kernels.conditional import condition

MAX_FEATURES = 1000  # A pass costs features² a row, and each iteration features³.
_CELLS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Gaussian:
    """A multivariate Gaussian. `mean` and `scale` have the shape (n_features,).

    `precision`, shape (n_features, n_features), is that of `(x - mean) / scale`. A feature of scale
    0 is constant.
    """

    mean: np.ndarray
    scale: np.ndarray
    precision: np.ndarray

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.linalg.inv(self.precision) * np.outer(self.scale, self.scale)

    @cached_property
    def checksum(self) -> int:
        """A checksum of the parameters, which keys what is cached for this Gaussian."""
        return zlib.crc32(
            b"".join(part.tobytes() for part in (self.mean, self.scale, self.precision))
        )

    def standardised(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean) * ratio(np.ones(len(self.scale)), self.scale)

    def complete(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows with conditional means in their gaps, and the conditional variances.

        Both have the shape of `values`, (n_rows, n_features). An observed value has the variance 0.
        """
        filled, variances = np.empty_like(values), np.empty(values.shape)
        for part in _parts(values):
            conditioned = condition(self.standardised(values[part]), None, self.precision)
            filled[part] = np.where(
                np.isnan(values[part]), conditioned.rows * self.scale + self.mean, values[part]
            )
            variances[part] = conditioned.variances * self.scale**2
        return filled, variances


@dataclass(frozen=True)
class GaussianMoments(Summed):
    """The sufficient statistics of an E step, over standardised rows with their gaps completed."""

    weight: float
    sums: np.ndarray
    scatter: np.ndarray
    uncertainty: np.ndarray  # The gaps' conditional covariances.
    log_determinant: float

    @classmethod
    def of(cls, gaussian: Gaussian, block: Block) -> "GaussianMoments":
        n_features = len(gaussian.mean)
        square = np.zeros((n_features, n_features))
        moments = cls(0.0, np.zeros(n_features), square, square, 0.0)
        weights = block.usable_weights()
        for part in _parts(block.values):
            counts, weight = weights[part] > 0, weights[part][weights[part] > 0]
            conditioned = condition(
                gaussian.standardised(block.values[part][counts]), weight, gaussian.precision
            )
            rows = conditioned.rows * np.sqrt(weight)[:, None]
            moments += cls(
                weight.sum(),
                weight @ conditioned.rows,
                rows.T @ rows,
                conditioned.covariance,
                conditioned.log_determinant,
            )
        return moments

    @property
    def shift(self) -> np.ndarray:
        """The completed rows' mean less the current mean, standardised, shape (n_features,)."""
        return self.sums / self.weight

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the completed rows, without the uncertainty of their gaps."""
        return self.scatter / self.weight - np.outer(self.shift, self.shift)


@dataclass(frozen=True)
class GaussianFit:
    """The fitted Gaussian, and the mean log-likelihood of a row at each E step."""

    gaussian: Gaussian
    log_likelihoods: list[float]


def check_width(n_features: int, what: str) -> None:
    """Raise `InputError` if `what`, which needs a covariance matrix, is given too many features."""
    if n_features > MAX_FEATURES:
        raise InputError(
            f"{what} takes at most {MAX_FEATURES:,} features, not {n_features:,}. Choose fewer, "
            'or use missing="available" or "partial".'
        )


def fit_gaussian(
    profile: Profile,
    max_iter: int = thresholds.GAUSSIAN_MAX_STEPS,
    tol: float = thresholds.GAUSSIAN_TOL,
    ridge: float = thresholds.GAUSSIAN_RIDGE,
) -> Program[GaussianFit]:
    """Fit a Gaussian by EM, until a row's log-likelihood gains less than `tol` per feature.

    The standardised covariance's eigenvalues are held at `ridge` or above. That is the exact
    maximum under this constraint, so singular data is safe and the likelihood still never falls.
    """
    n_features = len(profile.mean)
    check_width(n_features, "A Gaussian for expected distances or imputation")
    varies = profile.high > profile.low
    scale = np.where(varies, profile.std, 0.0)
    gaussian = Gaussian(profile.mean, scale, np.eye(n_features))
    units = np.log(2 * np.pi * np.where(scale > 0, scale, 1.0) ** 2) @ profile.weight
    history: list[float] = []
    while len(history) < max_iter:
        moments = yield partial(GaussianMoments.of, gaussian)
        # For a completed row, r·P·r is the observed part's own quadratic form.
        deviance = np.sum(gaussian.precision * moments.scatter) + moments.log_determinant + units
        history.append(
            float(np.linalg.slogdet(gaussian.precision)[1] - deviance / moments.weight) / 2
        )
        covariance = moments.covariance + moments.uncertainty / moments.weight
        # A constant feature keeps its unit variance, so it has no say in when EM ends.
        covariance[~varies, ~varies] = 1
        values, vectors = np.linalg.eigh(covariance)
        precision = (vectors / np.maximum(values, ridge)) @ vectors.T
        gaussian = Gaussian(gaussian.mean + moments.shift * scale, scale, precision)
        if not moments.uncertainty[varies, varies].any() or (
            len(history) > 1 and history[-1] - history[-2] <= tol * varies.sum()
        ):
            break
    return GaussianFit(gaussian, history)


def _parts(values: np.ndarray) -> list[slice]:
    """Cut the rows into slices whose float64 copies fit in the CPU's cache."""
    step = max(_CELLS_AT_ONCE // values.shape[1], values.shape[1])
    return [slice(first, first + step) for first in range(0, len(values), step)]
