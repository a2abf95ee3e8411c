"""Put features on one scale, from their observed values and the weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import together
from nanscale.engines.run import Run
from nanscale.io.profile import Profile
from nanscale.io.table import Table
from nanscale.kernels.columns import rescale
from nanscale.methods.exact_quantiles import one_group, quantiles

SCALINGS = ("zscore", "minmax", "robust")
ALL_SCALINGS = (*SCALINGS, "none")


@dataclass(frozen=True)
class ColumnStatistics:
    """What the scalings are computed from. Each array has shape (n_features,)."""

    mean: np.ndarray
    std: np.ndarray
    span: np.ndarray  # The maximum less the minimum.
    interquartile_range: np.ndarray
    low: np.ndarray | None = None  # Without it, "minmax" centres on the mean.
    median: np.ndarray | None = None  # Without it, "robust" centres on the mean.


def center_and_scale(
    method: str, statistics: ColumnStatistics, *, like_zscore: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and scale of each column under one of `ALL_SCALINGS`, shape (n_features,).

    `like_zscore` is for numbers that will stand beside standardised categories. All are then
    centred on their means, and "minmax" gives a uniform column the variance 1.
    """
    mean = statistics.mean
    center, scale = {
        "zscore": (mean, statistics.std),
        "minmax": (statistics.low, statistics.span / (np.sqrt(12) if like_zscore else 1)),
        "robust": (statistics.median, statistics.interquartile_range),
        "none": (np.zeros_like(mean), np.ones_like(mean)),
    }[method]
    return mean if like_zscore or center is None else center, scale


def find_scaling(
    method: str, table: Table, moments: Profile, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre and scale of each feature over all rows, each of shape (n_features,).

    `moments` is the table's profile. Only "robust" reads the rows again, for exact quartiles.
    """
    low, high = (np.where(moments.is_observed, end, 0.0) for end in (moments.low, moments.high))
    median, spread, dtype = None, moments.std, table.source.dtype
    if method == "robust":
        with run.passes(table.source, "scaling") as passes:
            programs = [
                quantiles(share, one_group, low[None], high[None], 4096)
                for share in (0.25, 0.5, 0.75)
            ]
            first, median, third = np.nan_to_num(np.concatenate(passes.run(together(programs))))
        spread = np.where(is_constant(first, third, dtype), spread, third - first)
    statistics = ColumnStatistics(moments.mean, moments.std, high - low, spread, low, median)
    center, scale = center_and_scale(method, statistics)
    if method == "none":
        return center, scale
    # Divided by its size, the rounding of a large constant is as harmless as that of a small one.
    unit = np.where(high > low, np.maximum(np.abs(high), 1.0), 1.0)
    return center, np.where(is_constant(low, high, dtype) | ~(scale > 1e-300), unit, scale)


def is_constant(low: np.ndarray, high: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Return whether values from `low` to `high` differ only by rounding, as 0.1 + 0.2 may."""
    size = np.maximum(np.abs(low), np.abs(high))
    is_float32 = (np.dtype(dtype) == np.float32) | (
        (size < thresholds.MAX_WIDENED_FLOAT32) & _was_float32(low) & _was_float32(high)
    )
    rounding = np.where(is_float32, thresholds.ROUNDING_IN_FLOAT32, thresholds.ROUNDING_IN_FLOAT64)
    return high - low <= rounding * size


def _was_float32(values: np.ndarray) -> np.ndarray:
    """Return whether each value could be a float32 that was widened, or written out as text."""
    with np.errstate(over="ignore"):
        narrow = np.asarray(values).astype(np.float32)
    return (narrow == values) | (narrow.astype(str).astype(np.float64) == values)


def scaled(table: Table, center: np.ndarray, scale: np.ndarray) -> Table:
    """Return the lazy table `(table - center) / scale`."""
    return table.mapped(rescaling(center, scale))


def rescaling(center: np.ndarray, scale: np.ndarray) -> Callable[[Block], np.ndarray]:
    """Return the function that maps a block to `(values - center) / scale`."""
    return partial(_rescale, center, 1 / scale)


def _rescale(offset: np.ndarray, factor: np.ndarray, block: Block) -> np.ndarray:
    return rescale(block.values, offset, factor)
