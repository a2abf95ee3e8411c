"""Power transforms for skewed columns, whose long tails would otherwise pass for clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox1p, inv_boxcox1p

from nanscale import thresholds
from nanscale.methods.distribution import distribution, quantiles, winsorised
from nanscale.methods.scaling import is_constant


@dataclass(frozen=True)
class PowerTransform:
    """A Yeo-Johnson transform of (x − origin) / unit. The unit is negative for a left tail.

    It is linear on the near side of the origin. Beyond `reach` it is a logarithm, because a
    negative power has an upper bound, under which an outlier would not stand out.
    """

    origin: float
    unit: float
    power: float
    reach: float = np.inf  # Where the logarithm takes over, in multiples of `unit`.
    slope: float = 1.0  # The factor of that logarithm.

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Transform an array of one or more dimensions."""
        units = (values - self.origin) / self.unit
        # This is SciPy's `boxcox1p`, which is several times slower for want of vector instructions.
        transformed = np.log1p(np.clip(units, 0, self.reach))
        if self.power:
            transformed = np.expm1(self.power * transformed) / self.power
        transformed += np.minimum(units, 0)
        is_beyond = units > self.reach
        transformed[is_beyond] += self.slope * np.log(units[is_beyond] / self.reach)
        return transformed * np.sign(self.unit)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """Map transformed values back to the column's units."""
        values, top = values * np.sign(self.unit), boxcox1p(self.reach, self.power)
        units = inv_boxcox1p(np.clip(values, 0, top), self.power) + np.minimum(values, 0)
        return self.origin + self.unit * units * np.exp(np.maximum(values - top, 0) / self.slope)

    @property
    def name(self) -> str:
        return "logarithm" if self.power == 0 else f"power {self.power:g}"


def fit_power(column: np.ndarray, weights: np.ndarray) -> PowerTransform | None:
    """Fit a transform to `column`, shape (n_rows,), by Gaussian maximum likelihood.

    Return None unless the column is strongly skewed without its outliers.
    """
    values, shares = distribution(column, weights)
    if len(values) < 3 or is_constant(values[0], values[-1], column.dtype):
        return None
    is_within = winsorised(values, shares) == values
    if abs(skew := _skew(values[is_within], shares[is_within])) <= thresholds.POWER_MIN_SKEWNESS:
        return None
    sign = np.sign(skew)
    values, shares = (values, shares) if sign > 0 else (-values[::-1], shares[::-1])
    origin = quantiles(values, shares, [thresholds.POWER_ORIGIN_QUANTILE])[0]
    if not (is_beyond := values > origin).any():
        return None
    unit, reach = quantiles(
        values[is_beyond] - origin,
        shares[is_beyond] / shares[is_beyond].sum(),
        [0.5, thresholds.POWER_REACH_QUANTILE],
    )
    powers = np.array(thresholds.POWER_CANDIDATES)
    mean_log = shares @ np.log1p(np.maximum(values - origin, 0) / unit)
    spreads = np.array(
        [_spread(PowerTransform(origin, unit, power)(values), shares) for power in powers]
    )
    best = np.argmax((powers - 1) * mean_log - np.log(spreads))
    power, reach = float(powers[best]), float(reach / unit)
    slope = max(spreads[best], reach * (1 + reach) ** (power - 1))
    return PowerTransform(float(sign * origin), float(sign * unit), power, reach, float(slope))


def fit_logarithm(values: np.ndarray) -> PowerTransform | None:
    """Return the shifted logarithm that makes the 5%, 50% and 95% quantiles symmetric.

    `values` has shape (n_rows,) and no NaN. The result is None unless they are skewed. Use this
    before a search for modes: a negative power piles a very long tail up as a false peak.
    """
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    short, long = sorted([median - low, high - median])
    if not 0 < thresholds.LOGARITHM_MIN_TAIL_RATIO * short < long:
        return None
    sign, origin = (1, values.min()) if high - median == long else (-1, values.max())
    # The logarithm's pole lies `unit` beyond the short tail's last value, and never on it.
    to_origin = abs(median - origin)
    unit = max(short * long / (long - short) - to_origin, 0.01 * to_origin)
    return PowerTransform(float(origin), float(sign * unit), 0.0)


def _skew(values: np.ndarray, shares: np.ndarray) -> float:
    """Return the weighted skewness of a distribution."""
    offsets = (values - np.average(values, weights=shares)) / np.ptp(values)
    squares = offsets**2  # A third power of negative numbers would take many times as long.
    second, third = (np.average(each, weights=shares) for each in (squares, squares * offsets))
    return float(third / max(second, 1e-100) ** 1.5)


def _spread(values: np.ndarray, shares: np.ndarray) -> float:
    """Return the weighted standard deviation of a distribution, kept above 0."""
    return float(np.sqrt(shares @ (values - shares @ values) ** 2)) or 1e-100
