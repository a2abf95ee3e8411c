"""Test whether a numeric column has several modes."""

import numpy as np

from nanscale import thresholds
from nanscale.kernels.sorting import distinct_counts
from nanscale.methods.valleys import valley_p_value


def has_modes(column: np.ndarray) -> bool:
    """Return whether a histogram of the distinct values of `column`, shape (n_rows,), has a valley.

    Counting each value once keeps codes, a heap at zero and heaps at round numbers from passing
    as modes.
    """
    values = distinct_counts(column)[0].astype(np.float64)
    if len(values) < thresholds.MODES_MIN_VALUES:
        return False
    trimmed = len(values) // thresholds.MODES_VALUES_PER_TRIMMED
    spans = {(values[0], values[-1]), (values[trimmed], values[-1 - trimmed])}
    for low, high in spans:
        for n_bins in thresholds.MODES_BIN_COUNTS:
            counts = np.diff(np.searchsorted(values, np.linspace(low, high, n_bins + 1)))
            # The lower of the highest bins on either side of each bin.
            peaks = np.minimum(
                np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1]
            )
            p_values = valley_p_value(
                counts, peaks, peaks, max_ratio=thresholds.MODES_MAX_VALLEY_RATIO
            )
            if np.any(p_values < thresholds.MODES_P_VALUE / n_bins**2):
                return True
    return False
