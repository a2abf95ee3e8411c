"""Fill gaps with their conditional means under a precision matrix, at (gaps)³ a row."""

from typing import NamedTuple

import numpy as np

from nanscale.kernels.compile import kernel, routine
from nanscale.kernels.rows import STRIP, frozen, pad_features, weights_or_none
from nanscale.kernels.vectors import fma, load, splat, total


class Conditioned(NamedTuple):
    """With P the precision and G a row's gaps."""

    rows: np.ndarray  # Completed.
    variances: np.ndarray  # The diagonal of inv(P[G, G]) at the gaps, else 0.
    covariance: np.ndarray  # Σ w inv(P[G, G]), in place.
    log_determinant: float  # Σ w log det P[G, G].


def condition(
    centred: np.ndarray, weights: np.ndarray | None, precision: np.ndarray
) -> Conditioned:
    """For rows about a mean of 0, and a positive definite `precision`."""
    n_features = centred.shape[1]
    rows, variances = pad_features(centred), np.zeros(centred.shape)
    covariance = np.zeros((n_features, n_features))
    padded = frozen(pad_features(precision))
    factors, pulls = np.zeros((2, n_features, n_features)), np.zeros(n_features)
    work = np.zeros(n_features + 1, np.intp), pulls, *factors
    weights = weights_or_none(weights)
    log_determinant = _condition(rows, weights, padded, variances, covariance, *work)
    return Conditioned(rows[:, :n_features], variances, covariance, log_determinant)


@kernel
def _condition(
    rows: np.ndarray,
    weights: np.ndarray,
    precision: np.ndarray,
    variances: np.ndarray,
    covariance: np.ndarray,
    gaps: np.ndarray,
    pulls: np.ndarray,
    factor: np.ndarray,
    inverse: np.ndarray,
) -> float:
    n_features, width = precision.shape
    log_determinant = 0.0
    for row in range(len(rows)):
        n_gaps = np.intp(0)  # For a literal, numba would compile the routine below once more.
        for feature in range(n_features):
            is_gap = np.isnan(rows[row, feature])
            gaps[n_gaps], n_gaps = feature, n_gaps + is_gap
        for a in range(n_gaps):
            rows[row, gaps[a]] = 0.0
        for a in range(n_gaps):
            sums = splat(np.float64(0), STRIP)
            for feature in range(0, width, STRIP):
                line = load(precision, gaps[a] * width + feature, STRIP)
                sums = fma(line, load(rows, row * width + feature, STRIP), sums)
            pulls[a] = total(sums)

        weight = weights[row] if len(weights) else 1.0
        log_determinant += weight * _invert_cholesky(precision, gaps, n_gaps, factor, inverse)
        for a in range(n_gaps):
            for b in range(a + 1):
                cell = 0.0
                for c in range(a, n_gaps):
                    cell += inverse[a, c] * inverse[b, c]
                rows[row, gaps[a]] -= cell * pulls[b]
                covariance[gaps[a], gaps[b]] += weight * cell
                if a == b:
                    variances[row, gaps[a]] = cell
                else:
                    rows[row, gaps[b]] -= cell * pulls[a]
                    covariance[gaps[b], gaps[a]] += weight * cell
    return log_determinant


@routine
def _invert_cholesky(
    precision: np.ndarray, gaps: np.ndarray, size: int, factor: np.ndarray, inverse: np.ndarray
) -> float:
    """With P[G, G] = L Lᵀ: put the transposed inverse of L in `inverse`, and give log det."""
    log_determinant, product = 0.0, 1.0
    for a in range(size):
        for b in range(a + 1):
            cell = precision[gaps[a], gaps[b]]
            for c in range(b):
                cell -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = cell * inverse[b, b]
            else:
                pivot = max(cell, 1e-14 * precision[gaps[a], gaps[a]])
                inverse[a, a], product = 1 / np.sqrt(pivot), product * pivot
        if not 1e-100 < product < 1e100:
            log_determinant, product = log_determinant + np.log(product), 1.0
        for b in range(a):
            cell = 0.0
            for c in range(b, a):
                cell -= factor[a, c] * inverse[b, c]
            inverse[b, a] = cell * inverse[a, a]
    return log_determinant + np.log(product)
