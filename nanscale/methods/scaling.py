"""Put features on one scale, from their observed values and the weights."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from nanscale.engines.blocks import Block
from nanscale.engines.programs import together
from nanscale.engines.run import Run
from nanscale.io.profile import Profile
from nanscale.io.table import Table
from nanscale.kernels.columns import rescale
from nanscale.methods.exact_quantiles import one_group, quantiles

SCALINGS = ("zscore", "minmax", "robust")
# Shares of a value. Float32 has few digits to spare; float64 is often written out with 15.
_ROUNDING_IN_FLOAT32, _ROUNDING_IN_FLOAT64 = 2.0**-20, 2.0**-45
_LARGEST_WIDENED = 100  # In larger numbers, such as dates, float32's last digits often count.


def find_scaling(
    method: str, table: Table, moments: Profile, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    """The centres and scales of a table whose profile is known."""
    low, high = (np.where(moments.is_observed, end, 0.0) for end in (moments.low, moments.high))
    center, scale, dtype = moments.mean, moments.std, table.source.dtype
    if method == "minmax":
        center, scale = low, high - low
    elif method == "robust":
        with run.passes(table.source, "scaling") as passes:
            programs = [
                quantiles(share, one_group, low[None], high[None], 4096)
                for share in (0.25, 0.5, 0.75)
            ]
            first, center, third = np.nan_to_num(np.concatenate(passes.run(together(programs))))
        scale = np.where(is_constant(first, third, dtype), scale, third - first)
    # Divided by its size, the rounding of a large constant is as harmless as that of a small one.
    unit = np.where(high > low, np.maximum(np.abs(high), 1.0), 1.0)
    return center, np.where(is_constant(low, high, dtype) | ~(scale > 1e-300), unit, scale)


def is_constant(low: np.ndarray, high: np.ndarray, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Whether values from `low` to `high` differ only by rounding, as 0.3 and 0.1 + 0.2 do."""
    size = np.maximum(np.abs(low), np.abs(high))
    is_float32 = (np.dtype(dtype) == np.float32) | (
        (size < _LARGEST_WIDENED) & _was_float32(low) & _was_float32(high)
    )
    return high - low <= np.where(is_float32, _ROUNDING_IN_FLOAT32, _ROUNDING_IN_FLOAT64) * size


def _was_float32(values: np.ndarray) -> np.ndarray:
    """Whether float32 values give these, when they are widened or written out as text."""
    with np.errstate(over="ignore"):
        narrow = np.asarray(values).astype(np.float32)
    return (narrow == values) | (narrow.astype(str).astype(np.float64) == values)


def scaled(table: Table, center: np.ndarray, scale: np.ndarray) -> Table:
    """`(table - center) / scale`, lazily."""
    return table.mapped(rescaling(center, scale))


def rescaling(center: np.ndarray, scale: np.ndarray) -> Callable[[Block], np.ndarray]:
    """What `scaled` does to a block."""
    return partial(_rescale, center, 1 / scale)


def _rescale(offset: np.ndarray, factor: np.ndarray, block: Block) -> np.ndarray:
    return rescale(block.values, offset, factor)
