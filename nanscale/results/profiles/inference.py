"""Confidence intervals and tests that treat the weights as sampling weights.

Variances are by linearisation (the sandwich estimator), for rows that were drawn independently.
Scaling all weights by a constant changes nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri, stdtrit

from nanscale.io.profile import ratio
from nanscale.methods.distribution import quantiles_of
from nanscale.results.profiles.contrasts import shares_of
from nanscale.results.profiles.sums import Moments

_UPPER_TAIL = 0.975  # Of a two-sided 95% interval.
_Z = float(ndtri(_UPPER_TAIL))


class Estimates(NamedTuple):
    """Values with their 95% intervals, and the rows that they rest on. NaN if there are too few."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    base: np.ndarray


def estimate_means(by_weight: Moments, by_squared_weight: Moments) -> Estimates:
    """Return weighted means with Student's intervals, in the shape of the moments."""
    variance, size = _mean_variances(by_weight, by_squared_weight)
    mean = np.where(by_weight.count > 0, by_weight.mean, np.nan)
    margin = stdtrit(np.maximum(size - 1, 1), _UPPER_TAIL) * np.sqrt(variance)
    margin[by_weight.count < 2] = np.nan
    return Estimates(mean, mean - margin, mean + margin, by_weight.count)


def estimate_shares(sums: np.ndarray) -> Estimates:
    """Return each level's share, with Wilson's interval at the effective sample size.

    `sums` has shape (3, n_groups, n_levels): rows, weights and squared weights. The results have
    shape (n_groups, n_levels).
    """
    count, weight, squared = np.broadcast_to(sums.sum(axis=2, keepdims=True), sums.shape)
    share = shares_of(sums[1])
    variance = ratio(sums[2] * (1 - share) ** 2 + (squared - sums[2]) * share**2, weight**2)
    is_mixed = (sums[0] > 0) & (sums[0] < count)
    size = np.where(is_mixed, ratio(share * (1 - share), variance), ratio(weight**2, squared))
    size, share = np.minimum(size, count), np.where(count > 0, share, np.nan)
    middle = (size * share + _Z**2 / 2) / (size + _Z**2)
    margin = _Z * np.sqrt(size * share * (1 - share) + _Z**2 / 4) / (size + _Z**2)
    low, high = np.clip(middle - margin, 0, share), np.clip(middle + margin, share, 1)
    return Estimates(share, low, high, count)


def estimate_medians(values: np.ndarray, weights: np.ndarray) -> Estimates:
    """Return the medians of `values` (n_rows, n_columns), with Woodruff's intervals.

    The ends are the quantiles at the ends of an interval for the share one half.
    """
    is_seen = ~np.isnan(values)
    weight, squared = (np.einsum("i,ij->j", each, is_seen) for each in (weights, weights**2))
    margin = np.minimum(_Z / 2 * np.sqrt(ratio(squared, weight**2)), 0.5)
    median, *ends = quantiles_of(values, weights, 0.5 + np.outer([0, -1, 1], margin))
    low, high = np.where(margin < 0.5, ends, np.nan)
    return Estimates(median, low, high, is_seen.sum(axis=0))


def p_value_of_means(by_weight: Moments, by_squared_weight: Moments, at: int) -> float:
    """Test whether column `at` has the same mean in all clusters. NaN if nothing can be compared.

    This is Brown and Forsythe's analysis of variance for unequal variances, with sandwich
    variances, effective sample sizes, and Satterthwaite's degrees of freedom on both sides.
    """
    is_tested = by_weight.count[:, at] > 1
    variance, size = (each[is_tested, at] for each in _mean_variances(by_weight, by_squared_weight))
    means = by_weight.mean[is_tested, at]
    if len(means) < 2 or not variance.any():
        return 0.0 if len(set(means.tolist())) > 1 else np.nan
    unit = variance.max()
    statistic = size @ (means - np.average(means, weights=size)) ** 2 / unit
    expected, freedom = _satterthwaite(size, variance[:, None, None] / unit)
    parts = size * (1 - size / size.sum()) * variance / unit
    error_freedom = expected**2 / np.sum(parts**2 / np.maximum(size - 1, 1))
    return float(fdtrc(freedom, error_freedom, statistic / expected))


def p_value_of_shares(sums: np.ndarray) -> float:
    """Test whether the levels have the same shares in all clusters. NaN if there is only one.

    This is Pearson's chi-squared test with Rao and Scott's second-order correction, whose design
    effects are estimated under the null hypothesis. `sums` is as for `estimate_shares`.
    """
    _, weights, squared = sums[:, sums[0].any(axis=1)][:, :, sums[0].any(axis=0)]
    if min(weights.shape) < 2:
        return np.nan
    totals = weights.sum(axis=1, keepdims=True)
    size, shares = totals[:, 0] ** 2 / squared.sum(axis=1), weights / totals
    pooled = np.average(shares, axis=0, weights=size)
    statistic = size @ ((shares - pooled) ** 2 / pooled).sum(axis=1)
    # Each cell's squared weights, moved to what they would be at the pooled share. With equal
    # weights, this makes the covariance the multinomial one, and the test Pearson's own.
    at_null = np.maximum(squared - totals**2 / size[:, None] * (shares - pooled), 0)
    residuals = (np.eye(len(pooled)) - pooled) / np.sqrt(pooled)
    covariances = residuals.T @ ((at_null / totals**2)[:, :, None] * residuals)
    expected, freedom = _satterthwaite(size, covariances)
    return float(chdtrc(freedom, statistic * freedom / expected))


def _mean_variances(first: Moments, second: Moments) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance of each weighted mean, and Kish's effective sample size."""
    squares = second.squares + second.weight * (second.mean - first.mean) ** 2
    size = ratio(first.weight**2, second.weight)
    return ratio(squares, first.weight**2) * size / np.maximum(size - 1, 1e-9), size


def _satterthwaite(size: np.ndarray, covariances: np.ndarray) -> tuple[float, float]:
    """Return the null mean and the degrees of freedom of a between-cluster sum of squares.

    The clusters' estimates are independent, have `covariances` (k, n, n), and weigh `size` (k,).
    """
    form = np.diag(size) - np.outer(size, size) / size.sum()
    expected = form.diagonal() @ np.trace(covariances, axis1=1, axis2=2)
    flat = covariances.reshape(len(size), -1)
    return float(expected), float(expected**2 / np.sum(form**2 * (flat @ flat.T)))
