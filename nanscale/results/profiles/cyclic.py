"""Cyclic columns, such as hours and angles, on which the end of the period meets its start."""

from collections.abc import Sequence

import numpy as np

from nanscale.methods.distribution import quantiles_of

_N_ARCS, _MAX_UNIT_ARCS = 8, 12  # Weekdays and months get an arc each.


def origin_of(values: np.ndarray, period: float) -> float:
    """Return where the column's cycle starts: 0 for hours, 1 for months, -180 for longitudes."""
    seen = values[~np.isnan(values)]
    if len(seen) and seen.min() < 0:
        return -period / 2
    return float(len(seen) > 0 and seen.min() >= 1 and period <= seen.max() < period + 1)


def wrapped(values: np.ndarray, period: float, origin: float) -> np.ndarray:
    """Move `values` by whole periods into [origin, origin + period)."""
    return values - period * np.floor((values - origin) / period)


def circular_quantiles(
    values: np.ndarray, weights: np.ndarray, shares: Sequence[float], period: float, origin: float
) -> np.ndarray:
    """Return quantiles of `values` (n_rows,), with the circle cut opposite to their circular mean.

    They lie within the column's own cycle, so a later one may be the smaller number.
    """
    values = values.astype(np.float64)
    resultant = np.nansum(weights * np.exp(2j * np.pi * values / period))
    cut = float(np.angle(resultant)) / (2 * np.pi) * period - period / 2
    found = quantiles_of(wrapped(values, period, cut)[:, None], weights, shares)[:, 0]
    return wrapped(found, period, origin)


def arc_edges(period: float, origin: float) -> np.ndarray:
    """Cut the cycle into equal arcs. Returns their edges, shape (n_arcs + 1,)."""
    has_unit_arcs = period == round(period) and 2 < period <= _MAX_UNIT_ARCS
    return origin + np.linspace(0, period, (int(period) if has_unit_arcs else _N_ARCS) + 1)
