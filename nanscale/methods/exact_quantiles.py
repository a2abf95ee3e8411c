"""Exact weighted quantiles of data that does not fit in memory.

Histogram passes narrow a window around each quantile, until the windows hold so few values that one
pass can collect them all. A *cell* is one pair of a group and a feature.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.kernels.histograms import HIGH, LOW, WEIGHT, histograms
from nanscale.kernels.windows import Entries, first_beyond, sift

GroupsOf = Callable[[Block], np.ndarray]

_MAX_BINS_IN_ALL = 2**17
_PASSES_BY_WIDTH = 4  # Later passes cut by rank among the floats, which ends on any distribution.


@dataclass(frozen=True)
class _Windows:
    """The range of values that a pass examines in each cell, and how it is cut into bins."""

    ends: np.ndarray
    n_bins: int
    by_rank: bool

    @property
    def n_bins_in_all(self) -> int:
        return self.ends.size // 2 * self.n_bins

    def scan(self, groups_of: GroupsOf, may_list: bool, block: Block) -> "_Listed | _Histograms":
        """List a block's values inside the windows if they are few, or else count them in bins."""
        rows = block.values, block.weights, groups_of(block)
        if may_list and (found := sift(*rows, self.ends, self.n_bins_in_all)):
            return _Listed(self, *found)
        return _Histograms(histograms(*rows, self.ends, self.n_bins, self.by_rank))


@dataclass(frozen=True)
class _Histograms:
    """Each bin's weight, minimum and maximum, shape (n_groups, n_features, n_bins, 3)."""

    bins: np.ndarray

    def __add__(self, other: "_Listed | _Histograms") -> "_Histograms":
        return _Histograms(_merged(self.bins, other.bins))

    def ascending(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the bins, shape (n, 3) and ascending within each cell, and the cell of each."""
        bins, n_bins = self.bins.reshape(-1, 3), self.bins.shape[2]
        return bins, np.arange(len(bins) // n_bins, dtype=np.int32).repeat(n_bins)


@dataclass(frozen=True)
class _Listed:
    """The single values inside the windows, kept until they outnumber the bins of a histogram."""

    windows: _Windows
    inner: Entries
    outer: np.ndarray

    @property
    def bins(self) -> np.ndarray:
        (cells, values, weights), windows = self.inner, self.windows
        ends = windows.ends.reshape(-1, 1, 2)
        bins = histograms(values[:, None], weights, cells, ends, windows.n_bins, windows.by_rank)
        bins = bins.reshape(*self.outer.shape[:2], -1, 3)
        bins[:, :, [0, -1]] = self.outer
        return bins

    def __add__(self, other: "_Listed | _Histograms") -> "_Listed | _Histograms":
        if isinstance(other, _Histograms):
            return other + self
        inner = Entries(*map(np.concatenate, zip(self.inner, other.inner, strict=True)))
        both = replace(self, inner=inner, outer=_merged(self.outer, other.outer))
        return both if len(inner.cells) <= self.windows.n_bins_in_all else _Histograms(both.bins)

    def ascending(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what `_Histograms.ascending` does, with each value as a bin of its own."""
        order, outer = np.argsort(self.inner.values), self.outer.reshape(-1, 2, 3)
        cells, values, weights = (array[order] for array in self.inner)
        inner, every = np.column_stack([weights, values, values]), np.arange(len(outer))
        bins = np.concatenate([outer[:, 0], inner, outer[:, 1]])
        return bins, np.concatenate([every, cells, every], dtype=np.int32)


def one_group(block: Block) -> np.ndarray:
    """Put every row of the block in group 0."""
    return np.zeros(len(block), np.int32)


def quantiles(
    share: float,
    groups_of: GroupsOf,
    low: np.ndarray,
    high: np.ndarray,
    max_bins: int = 512,
    is_rough: bool = False,
) -> Program[np.ndarray]:
    """Return the quantile `share` of each group and feature, shape (n_groups, n_features).

    It is NaN where no value is observed. Where the weight up to a value is exactly that share, it
    is the midpoint to the next value. `low` and `high`, of the same shape, are a guess at where the
    quantiles lie. `is_rough` returns an approximation after one pass.
    """
    ends = np.stack([low, high], axis=-1)
    n_bins = int(np.clip(_MAX_BINS_IN_ALL // low.size, 16, max_bins))
    for n_passes in count():
        windows = _Windows(ends, n_bins, by_rank=n_passes >= _PASSES_BY_WIDTH)
        found = yield partial(windows.scan, groups_of, not is_rough)
        bins, cells = found.ascending()
        total = np.bincount(cells, bins[:, WEIGHT])
        # The first bins in which the weight reaches the share, and in which it passes it.
        reached, passed = (
            bins[first_beyond(cells, bins[:, WEIGHT], total * limit)].reshape(*low.shape, 3)
            for limit in (
                share - thresholds.QUANTILE_WEIGHT_TOL,
                share + thresholds.QUANTILE_WEIGHT_TOL,
            )
        )
        is_observed = total.reshape(low.shape) > 0
        ends = np.where(is_observed[..., None], reached[..., [LOW, HIGH]], 0.0)
        is_between = is_observed & (passed[..., LOW] > reached[..., HIGH])
        if is_rough or np.all(is_between | (ends[..., 0] == ends[..., 1])):
            break
    inner = np.clip((low + high) / 2, ends[..., 0], ends[..., 1]) if is_rough else ends[..., 0]
    return np.where(
        is_observed, np.where(is_between, (ends[..., 1] + passed[..., LOW]) / 2, inner), np.nan
    )


def _merged(bins: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Combine two arrays of bins: add the weights, and widen the minima and maxima."""
    both = bins + 0
    both[..., WEIGHT] += others[..., WEIGHT]
    both[..., LOW] = np.minimum(bins[..., LOW], others[..., LOW])
    both[..., HIGH] = np.maximum(bins[..., HIGH], others[..., HIGH])
    return both
