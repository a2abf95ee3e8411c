"""Exact weighted quantiles out of core: histogram passes narrow a window around each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from nanscale.engines.programs import Program
from nanscale.kernels.histograms import HIGH, LOW, WEIGHT, histograms
from nanscale.sources.block import Block

GroupsOf = Callable[[Block], np.ndarray]

_MOST_BINS_IN_ALL = 2**17
_PASSES_BY_WIDTH = 4  # Later passes cut by rank among the floats, which ends on any distribution.
_EXACT = 1e-12  # Weights that differ by this share of their sum count as equal.


@dataclass(frozen=True)
class _Histograms:
    bins: np.ndarray

    def __add__(self, other: "_Histograms") -> "_Histograms":
        bins = self.bins + 0
        bins[..., WEIGHT] += other.bins[..., WEIGHT]
        bins[..., LOW] = np.minimum(self.bins[..., LOW], other.bins[..., LOW])
        bins[..., HIGH] = np.maximum(self.bins[..., HIGH], other.bins[..., HIGH])
        return _Histograms(bins)


def one_group(block: Block) -> np.ndarray:
    """All rows together."""
    return np.zeros(len(block), np.int32)


def quantiles(
    share: float,
    groups_of: GroupsOf,
    low: np.ndarray,
    high: np.ndarray,
    most_bins: int = 512,
    is_rough: bool = False,
) -> Program[np.ndarray]:
    """The value at `share` of the weight, for each group and feature; NaN where none is observed.

    Where the weight up to a value is exactly that share, it is the midpoint to the next value.
    `low` and `high` are a guess at where the answers lie. `is_rough` stops after one pass.
    """
    windows = np.stack([low, high], axis=-1)
    n_bins = int(np.clip(_MOST_BINS_IN_ALL // low.size, 16, most_bins))
    for n_passes in count():
        by_rank = n_passes >= _PASSES_BY_WIDTH
        bins = (yield partial(_fill, groups_of, windows, n_bins, by_rank)).bins
        up_to = np.cumsum(bins[..., WEIGHT], axis=-1)
        total = up_to[..., -1:]
        # The first bins in which the weight reaches the share, and in which it passes it.
        reached = _bin(bins, up_to >= total * (share - _EXACT))
        passed = _bin(bins, up_to > total * (share + _EXACT))
        is_observed = total[..., 0] > 0
        windows = np.where(is_observed[..., None], reached[..., [LOW, HIGH]], 0.0)
        is_between = passed[..., LOW] > reached[..., HIGH]
        if is_rough or np.all(is_between | (windows[..., 0] == windows[..., 1])):
            break
    inner = (
        np.clip((low + high) / 2, windows[..., 0], windows[..., 1]) if is_rough else windows[..., 0]
    )
    return np.where(
        is_observed, np.where(is_between, (windows[..., 1] + passed[..., LOW]) / 2, inner), np.nan
    )


def _bin(bins: np.ndarray, is_far_enough: np.ndarray) -> np.ndarray:
    first = is_far_enough.argmax(axis=-1)
    return np.take_along_axis(bins, first[..., None, None], axis=2)[:, :, 0]


def _fill(
    groups_of: GroupsOf, windows: np.ndarray, n_bins: int, by_rank: bool, block: Block
) -> _Histograms:
    return _Histograms(
        histograms(block.values, block.weights, groups_of(block), windows, n_bins, by_rank)
    )
