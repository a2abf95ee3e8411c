"""Slow and obvious NumPy versions of what the kernels compute, and data to try them on."""

import numpy as np
from hypothesis import strategies as st


def distances(rows, centers, cityblock=False, partial=False):
    """(row, centre) sums over the observed features, before any root."""
    differences = np.asarray(rows, float)[:, None] - centers
    sums = np.nansum(np.abs(differences) if cityblock else differences**2, axis=2)
    return sums * factors(rows)[:, None] if partial else sums


def factors(rows):
    return rows.shape[1] / np.maximum((~np.isnan(rows)).sum(axis=1), 1)


def labels(rows, centers, cityblock=False):
    nearest = distances(rows, centers, cityblock).argmin(axis=1)
    return np.where(np.isnan(rows).all(axis=1), -1, nearest)


def objective(rows, centers, method, weights=1.0, partial=False):
    least = distances(rows, centers, method == "median", partial).min(axis=1)
    return np.sum(weights * (np.sqrt(least) if method == "spatial-median" else least))


def blobs(n_rows=600, n_features=4, n_clusters=3, gaps=0.1, seed=0, apart=8.0):
    """Rows, their classes, and the true centres."""
    rng = np.random.default_rng(seed)
    centers = apart * rng.normal(size=(n_clusters, n_features))
    classes = rng.integers(n_clusters, size=n_rows)
    rows = centers[classes] + rng.normal(size=(n_rows, n_features))
    rows[rng.random(rows.shape) < gaps] = np.nan
    return rows, classes, centers


@st.composite
def problems(draw, most_rows=500, most_features=70, most_clusters=40):
    """Rows with gaps, centres and weights, of sizes on both sides of every tile and strip."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_rows, n_features = rng.integers(1, most_rows + 1), rng.integers(1, most_features + 1)
    rows = rng.normal(size=(n_rows, n_features))
    centers = rng.normal(size=(rng.integers(1, most_clusters + 1), n_features))
    if draw(st.booleans()):  # Many exact ties.
        rows, centers = rows.round(), centers.round()
    rows[rng.random(rows.shape) < draw(st.sampled_from([0.1, 0.5, 0.95, 0.0]))] = np.nan
    weights = rng.integers(0, 4, n_rows).astype(float) if draw(st.booleans()) else None
    return rows.astype(draw(st.sampled_from([np.float32, np.float64]))), centers, weights


def correlated(n_rows, n_features, gaps=0.2, seed=0):
    """Rows from one Gaussian, away from the origin."""
    rng = np.random.default_rng(seed)
    rows = 5 + rng.normal(size=(n_rows, n_features)) @ rng.normal(size=(n_features, n_features))
    return np.where(rng.random(rows.shape) < gaps, np.nan, rows)


def conditioned(rows, mean, covariance):
    """The rows with their gaps' conditional means, and the conditional variances."""
    filled, variances = rows.copy(), np.zeros(rows.shape)
    for row, variance, gap in zip(filled, variances, np.isnan(rows), strict=True):
        slopes = np.linalg.solve(covariance[~gap][:, ~gap], covariance[~gap][:, gap]).T
        row[gap] = mean[gap] + slopes @ (row - mean)[~gap]
        variance[gap] = np.diag(covariance[gap][:, gap] - slopes @ covariance[~gap][:, gap])
    return filled, variances


def fwpd(rows, others, alpha, is_absent=False):
    """Equations 3 and 14 of Datta et al., with the weights and the diameter of `rows`."""
    has, they_have = ~np.isnan(rows)[:, None], ~np.isnan(others)
    counts = has.sum(axis=(0, 1))
    whole = (has | they_have | (not is_absent)) @ counts
    penalties = (whole - (has & they_have) @ counts) / np.maximum(whole, 1)
    diameter = np.sqrt(distances(rows, rows).max()) or 1
    return (1 - alpha) * np.sqrt(distances(rows, others)) / diameter + alpha * penalties
