"""Exact weighted quantiles out of core.

Histogram passes narrow a window around each, until the windows hold so few values that a pass can
bring them all.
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

_MOST_BINS_IN_ALL = 2**17
_PASSES_BY_WIDTH = 4  # Later passes cut by rank among the floats, which ends on any distribution.


@dataclass(frozen=True)
class _Windows:
    """Where a pass looks, for each group and feature, and how finely."""

    ends: np.ndarray
    n_bins: int
    by_rank: bool

    @property
    def n_bins_in_all(self) -> int:
        return self.ends.size // 2 * self.n_bins

    def survey(self, groups_of: GroupsOf, may_list: bool, block: Block) -> "_Listed | _Histograms":
        rows = block.values, block.weights, groups_of(block)
        if may_list and (found := sift(*rows, self.ends, self.n_bins_in_all)):
            return _Listed(self, *found)
        return _Histograms(histograms(*rows, self.ends, self.n_bins, self.by_rank))


@dataclass(frozen=True)
class _Histograms:
    bins: np.ndarray

    def __add__(self, other: "_Listed | _Histograms") -> "_Histograms":
        return _Histograms(_merged(self.bins, other.bins))

    def ascending(self) -> tuple[np.ndarray, np.ndarray]:
        """Bins, which ascend within each cell, and their cells."""
        bins, n_bins = self.bins.reshape(-1, 3), self.bins.shape[2]
        return bins, np.arange(len(bins) // n_bins, dtype=np.int32).repeat(n_bins)


@dataclass(frozen=True)
class _Listed:
    """The values inside the windows, for as long as they are no more than the bins would be."""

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
        """Each value is a bin of its own."""
        order, outer = np.argsort(self.inner.values), self.outer.reshape(-1, 2, 3)
        cells, values, weights = (array[order] for array in self.inner)
        inner, every = np.column_stack([weights, values, values]), np.arange(len(outer))
        bins = np.concatenate([outer[:, 0], inner, outer[:, 1]])
        return bins, np.concatenate([every, cells, every], dtype=np.int32)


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
    ends = np.stack([low, high], axis=-1)
    n_bins = int(np.clip(_MOST_BINS_IN_ALL // low.size, 16, most_bins))
    for n_passes in count():
        windows = _Windows(ends, n_bins, by_rank=n_passes >= _PASSES_BY_WIDTH)
        found = yield partial(windows.survey, groups_of, not is_rough)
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
    both = bins + 0
    both[..., WEIGHT] += others[..., WEIGHT]
    both[..., LOW] = np.minimum(bins[..., LOW], others[..., LOW])
    both[..., HIGH] = np.maximum(bins[..., HIGH], others[..., HIGH])
    return both
