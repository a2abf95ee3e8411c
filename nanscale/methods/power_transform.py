"""Draw in the long tails of skewed numbers, which would otherwise pass for clusters."""

from dataclasses import dataclass

import numpy as np
from scipy.special import boxcox1p, inv_boxcox1p

from nanscale.engines.blocks import Block
from nanscale.methods.distribution import distribution, quantiles, winsorised
from nanscale.methods.scaling import is_constant

_SKEWED = 1.0  # Milder skew is often just that of groups of unequal size.
_POWERS = np.arange(-2, 1, 0.25)


@dataclass(frozen=True)
class PowerTransform:
    """A Yeo-Johnson transform of (x − origin) / unit. The unit is negative for a left tail.

    Short of the origin it is a straight line. Beyond `reach` it is a logarithm, because a negative
    power has a ceiling, under which an outlier would not stand out.
    """

    origin: float
    unit: float
    power: float
    reach: float = np.inf  # In units.
    slope: float = 1.0  # Of that logarithm.

    def __call__(self, values: np.ndarray) -> np.ndarray:
        units = (values - self.origin) / self.unit
        drawn_in = boxcox1p(np.clip(units, 0, self.reach), self.power) + np.minimum(units, 0)
        drawn_in += self.slope * np.log(np.maximum(units / self.reach, 1))
        return drawn_in * np.sign(self.unit)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        values, top = values * np.sign(self.unit), boxcox1p(self.reach, self.power)
        units = inv_boxcox1p(np.clip(values, 0, top), self.power) + np.minimum(values, 0)
        return self.origin + self.unit * units * np.exp(np.maximum(values - top, 0) / self.slope)

    @property
    def name(self) -> str:
        return "logarithm" if self.power == 0 else f"power {self.power:g}"


@dataclass(frozen=True)
class PowerTransforms:
    """For each column, its transform if it has one."""

    by_column: tuple[PowerTransform | None, ...]

    @classmethod
    def of(cls, rows: Block, is_eligible: np.ndarray) -> "PowerTransforms":
        weights, pairs = (
            rows.weighted(np.ones(len(rows))),
            zip(rows.values.T, is_eligible, strict=True),
        )
        return cls(tuple(_find_tail(column, weights) if may else None for column, may in pairs))

    def __call__(self, block: Block) -> np.ndarray:
        values = block.values.copy() if any(self.by_column) else block.values
        for column, tail in enumerate(self.by_column):
            if tail is not None:
                values[:, column] = tail(values[:, column].astype(np.float64))
        return values

    def view(self, block: Block) -> Block:
        return Block(self(block), block.weights, block.rows, block.hints)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        pairs = zip(self.by_column, values.T, strict=True)
        return np.stack([tail.inverse(each) if tail else each for tail, each in pairs], axis=1)


def _find_tail(column: np.ndarray, weights: np.ndarray) -> PowerTransform | None:
    """The power under which a skewed column is likeliest as a Gaussian."""
    values, shares = distribution(column, weights)
    if len(values) < 3 or is_constant(values[0], values[-1], column.dtype):
        return None
    is_within = winsorised(values, shares) == values
    if abs(skew := _skew(values[is_within], shares[is_within])) <= _SKEWED:
        return None
    sign = np.sign(skew)
    values, shares = (values, shares) if sign > 0 else (-values[::-1], shares[::-1])
    origin = quantiles(values, shares, [0.01])[0]
    if not (is_beyond := values > origin).any():
        return None
    unit, reach = quantiles(
        values[is_beyond] - origin, shares[is_beyond] / shares[is_beyond].sum(), [0.5, 0.99]
    )
    mean_log = shares @ np.log1p(np.maximum(values - origin, 0) / unit)
    spreads = np.array(
        [_spread(PowerTransform(origin, unit, power)(values), shares) for power in _POWERS]
    )
    best = np.argmax((_POWERS - 1) * mean_log - np.log(spreads))
    power, reach = float(_POWERS[best]), float(reach / unit)
    slope = max(spreads[best], reach * (1 + reach) ** (power - 1))
    return PowerTransform(float(sign * origin), float(sign * unit), power, reach, float(slope))


def _skew(values: np.ndarray, shares: np.ndarray) -> float:
    offsets = (values - np.average(values, weights=shares)) / np.ptp(values)
    second, third = (np.average(offsets**power, weights=shares) for power in (2, 3))
    return float(third / max(second, 1e-100) ** 1.5)


def _spread(values: np.ndarray, shares: np.ndarray) -> float:
    return float(np.sqrt(shares @ (values - shares @ values) ** 2)) or 1e-100
