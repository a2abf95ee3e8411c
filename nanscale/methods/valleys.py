"""The valley test: whether the density between two peaks is significantly lower than at both."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from nanscale import thresholds


def valley_p_value(
    valley: ArrayLike,
    first_peak: ArrayLike,
    second_peak: ArrayLike,
    *,
    max_ratio: float = thresholds.VALLEY_MAX_RATIO,
    rows_per_weight: ArrayLike = 1.0,
) -> np.ndarray:
    """Return the probability that a density with one mode gives a valley as low as this.

    `valley` and the peaks are the weights in three regions of equal size. They broadcast against
    each other, as does `rows_per_weight`, which turns weights into effective numbers of rows.
    The result is 1 unless the valley holds less than `max_ratio` times the lower peak's weight.

    It is a one-sided binomial test. A log-concave density has at least the geometric mean of the
    peaks between them, so that is what the valley is compared with.
    """
    lower = np.minimum(first_peak, second_peak)
    geometric_mean = np.sqrt(np.multiply(first_peak, second_peak, dtype=np.float64))
    expected = np.minimum(geometric_mean, thresholds.VALLEY_MAX_EXPECTED_RATIO * lower)
    n_expected, n_found = (np.multiply(each, rows_per_weight) for each in (expected, valley))
    return np.where(np.less(valley, max_ratio * lower), betainc(n_expected, n_found + 1, 0.5), 1.0)
