"""The population stability index (PSI) of two histograms, and a test of whether it is chance."""

import numpy as np
from scipy.special import chdtrc, xlogy

from nanscale import thresholds
from nanscale.kernels.sorting import distinct_counts


def decile_edges(values: np.ndarray) -> np.ndarray:
    """Return the ascending edges of a number's bins, from a sample of shape (n_rows,).

    The bins end at the deciles, and a value that fills a tenth of the rows has a bin to itself. An
    edge lies midway between two values, so that storing them as float32 moves none across it.
    """
    distinct, counts = distinct_counts(values.astype(np.float64))
    if not len(distinct):
        return distinct
    reached, n_bins = np.cumsum(counts), thresholds.DRIFT_BINS
    at_deciles = np.searchsorted(reached * n_bins, np.arange(1, n_bins) * reached[-1])
    frequent = np.flatnonzero(counts * n_bins >= reached[-1])
    halves = np.diff(distinct / 2) if len(distinct) > 1 else np.abs(distinct) / 1000 + 1e-9
    between = np.r_[distinct[0] - halves[0], distinct + np.r_[halves, halves[-1]]]
    return np.unique(between[np.r_[at_deciles + 1, frequent, frequent + 1]])


def psi_terms(then: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Return each bin's part of the PSI, from its rows then and now. All have shape (n_bins,)."""
    if not (then.sum() and now.sum()):
        return np.zeros(len(then))
    old, new = (np.maximum(each / each.sum(), thresholds.DRIFT_MIN_SHARE) for each in (then, now))
    return (new - old) * np.log(new / old)


def p_value(then: np.ndarray, now: np.ndarray) -> float:
    """Return the G-test's p-value for two histograms being samples of one distribution."""
    table = np.array([then, now], np.float64)[:, then + now > 0]
    if table.shape[1] < 2 or not table.sum(axis=1).all():
        return 1.0
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return float(chdtrc(table.shape[1] - 1, max(2 * xlogy(table, table / expected).sum(), 0)))
