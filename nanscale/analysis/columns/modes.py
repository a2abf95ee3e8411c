"""Whether one column of numbers has several modes."""

import numpy as np
from scipy.special import betainc

_BIN_COUNTS = (6, 12, 24, 48, 96)
_CHANCE = 4e-4  # To be shared among all pairs of bins, since a peak is the highest of many.
_DEPTH = 0.6  # A valley holds at most this share of the lower peak's values.


def has_modes(column: np.ndarray) -> bool:
    """Whether its distinct values thin out between two places where they are dense.

    Counting each value once keeps codes, a heap at zero and heaps at round numbers from passing
    as modes.
    """
    values = np.unique(column[~np.isnan(column)]).astype(np.float64)
    if len(values) < 4 * _BIN_COUNTS[0]:
        return False
    trimmed = len(values) // 200
    spans = {(values[0], values[-1]), (values[trimmed], values[-1 - trimmed])}
    for low, high in spans:
        for n_bins in _BIN_COUNTS:
            counts = np.diff(np.searchsorted(values, np.linspace(low, high, n_bins + 1)))
            peaks = np.minimum(
                np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
            )
            is_deep = counts < _DEPTH * peaks
            if np.any(betainc(peaks[is_deep], counts[is_deep] + 1, 0.5) < _CHANCE / n_bins**2):
                return True
    return False
