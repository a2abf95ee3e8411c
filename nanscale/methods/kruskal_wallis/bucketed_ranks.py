"""Rank values that do not fit in memory: spill them into buckets, and sort each bucket alone.

A bucket is a few whole features, or one range of one feature. A value so frequent that its rows
could overflow a bucket is never spilled: they all share a rank, so their sums are enough.

A block is cut into a bounded number of parts. Where there are more buckets, a part holds a group of
them, and one task cuts each group again. So parts stay large, and their number grows with the data,
not with its square.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import accumulate, chain, groupby
from operator import add, call
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.passes import Passes
from nanscale.engines.spill import Spill
from nanscale.io.labels import given_labels
from nanscale.kernels.ranks import split_at
from nanscale.kernels.sorting import transposed
from nanscale.methods.kruskal_wallis.statistic import RankedRows, RankSums, Statistic

SAMPLED_PER_RANGE = 100
_MAX_PARTS = 512


@dataclass(frozen=True)
class Bucket:
    """The values of `features` that lie above the previous bucket's, up to and including `high`."""

    features: range
    high: float = np.inf
    is_one_value: bool = False


@dataclass(frozen=True)
class _SpilledBlocks:
    """The ids of the blocks that were spilled, and the sums of the values that were not."""

    producers: list[int]
    ties: dict[int, RankSums]  # The sums of each bucket that holds a single value.

    def __add__(self, other: "_SpilledBlocks") -> "_SpilledBlocks":
        ties = {
            at: sums.tied_with(other.ties[at]) for at, sums in self.ties.items() if at in other.ties
        }
        return _SpilledBlocks(self.producers + other.producers, self.ties | other.ties | ties)


def rows_that_count(statistic: Statistic, block: Block) -> tuple[np.ndarray, RankedRows]:
    """Return the values, shape (n_features, n_rows), and the labels and weights of usable rows."""
    weights = block.weights if statistic.is_weighted else None
    rows = RankedRows(given_labels(block), weights, block.positions if statistic.keys else None)
    values, counts = block.values, block.usable_weights() > 0
    if not counts.all():
        values, rows = values[counts], rows.take(counts)
    return transposed(values), rows


def plan_buckets(sample: np.ndarray, n_rows: int, capacity: int) -> list[Bucket]:
    """Plan buckets of about `capacity` values, ordered by feature and value.

    `sample`, shape (n_sampled, n_features), gives the cuts if one feature overflows a bucket.
    """
    n_features = sample.shape[1]
    if n_rows <= capacity:
        step = capacity // n_rows
        return [Bucket(range(n_features)[at : at + step]) for at in range(0, n_features, step)]
    buckets, step = [], max(len(sample) * capacity // n_rows, 2)
    for feature, column in enumerate(sample.T):
        values = np.sort(column[~np.isnan(column)])
        cuts = np.unique(values[step - 1 :: step])
        counts = np.searchsorted(values, cuts, "right") - np.searchsorted(values, cuts)
        features = range(feature, feature + 1)
        for cut, count in zip(cuts, counts, strict=True):
            if count > step / 4:
                buckets.append(Bucket(features, float(np.nextafter(cut, -np.inf))))
            buckets.append(Bucket(features, float(cut), bool(count > step / 4)))
        buckets.append(Bucket(features))
    return buckets


def rank_in_buckets(
    passes: Passes, statistic: Statistic, buckets: list[Bucket], capacity: int
) -> list[RankSums]:
    """Return each feature's rank sums. A task holds about `capacity` values in memory at a time."""
    spill = Spill(passes.engine.new_scratch())
    exchange = _Exchange(spill, statistic, passes.source.dtype, capacity)
    groups = _grouped(buckets)
    spilled = passes.reduce(partial(exchange.write_block, [_joined(group) for group in groups]))
    ranges: list[list[RankSums]] = [[] for _ in range(passes.source.n_features)]
    for feature, sums in exchange.ranked(groups, spilled, passes.engine.map):
        ranges[feature].append(sums)
    return [reduce(add, each) for each in ranges]


def _grouped(buckets: list[Bucket]) -> list[list[Bucket]]:
    """Group consecutive buckets into at most `_MAX_PARTS` runs, of whole features or within one."""
    if len(buckets) <= _MAX_PARTS:
        return [[bucket] for bucket in buckets]
    by_features = [list(own) for _, own in groupby(buckets, lambda bucket: bucket.features)]
    if len(by_features) > _MAX_PARTS:
        return [list(chain(*run)) for run in _runs(by_features, _MAX_PARTS)]
    return [run for own in by_features for run in _runs(own, _MAX_PARTS // len(by_features))]


def _runs(items: list[Any], max_runs: int) -> list[list[Any]]:
    """Cut `items` into at most `max_runs` consecutive runs."""
    step = -(-len(items) // max_runs)
    return [items[first : first + step] for first in range(0, len(items), step)]


def _joined(group: list[Bucket]) -> Bucket:
    """Return the one bucket that covers a run of buckets."""
    features = range(group[0].features.start, group[-1].features.stop)
    return group[0] if len(group) == 1 else Bucket(features, group[-1].high)


@dataclass(frozen=True)
class _Exchange:
    """One round of writing values to disk by group of buckets, and reading them back."""

    spill: Spill
    statistic: Statistic
    dtype: np.dtype
    capacity: int

    def write_block(self, buckets: list[Bucket], block: Block) -> _SpilledBlocks:
        if not len(block):
            return _SpilledBlocks([], {})
        values, rows = rows_that_count(self.statistic, block)
        return self._write(
            block.rows[0], buckets, list(values.astype(self.dtype, copy=False)), rows
        )

    def ranked(
        self,
        groups: list[list[Bucket]],
        spilled: _SpilledBlocks,
        run: Callable[[Iterable[Callable[[], Any]]], Iterator[Any]],
    ) -> Iterator[tuple[int, RankSums]]:
        """Yield (feature, rank sums) for each bucket in order. `run` executes tasks."""
        results = run(
            partial(self._rank_group, spilled.producers, at, group)
            for at, group in enumerate(groups)
            if at not in spilled.ties
        )
        for at, group in enumerate(groups):
            is_tied = at in spilled.ties
            yield from [(group[0].features[0], spilled.ties[at])] if is_tied else next(results)

    def _write(
        self, producer: int, buckets: list[Bucket], columns: list[np.ndarray], rows: RankedRows
    ) -> _SpilledBlocks:
        """Spill one part for each bucket. A bucket of one value is summed instead."""
        statistic, first = self.statistic, buckets[0].features.start
        parts: list[list[np.ndarray]] = []
        ties, of_all_rows = {}, _stored(statistic, rows)
        for features, group in groupby(buckets, lambda bucket: bucket.features):
            own, values = list(group), columns[features.start - first : features.stop - first]
            if len(features) > 1:
                parts.append([*values, *of_all_rows])
                continue
            order, ends = split_at(values[0], np.array([bucket.high for bucket in own]))
            column, ordered = values[0].take(order), rows.take(order)
            stored = [column, *_stored(statistic, ordered)]
            for bucket, run in zip(own, map(slice, [0, *ends], ends), strict=True):
                if bucket.is_one_value:
                    ties[len(parts)] = statistic.sums(column[run], ordered.take(run))
                parts.append([] if bucket.is_one_value else [array[run] for array in stored])
        self.spill.write(producer, parts)
        return _SpilledBlocks([producer], ties)

    def _rank_group(
        self, producers: list[int], at: int, group: list[Bucket]
    ) -> list[tuple[int, RankSums]]:
        """Read a group back and rank it. A group of several buckets is first spilled again."""
        features = _joined(group).features
        if len(group) == 1:
            columns, rows = self._cells(self.spill.read(producers, at), len(features))
            sums = (self.statistic.sums(column, rows) for column in columns)
            return list(zip(features, sums, strict=True))

        inner, groups = replace(self, spill=self.spill.another()), _grouped(group)
        buckets = [_joined(each) for each in groups]
        batches = self.spill.read_in_batches(producers, at, self.capacity * self.dtype.itemsize)
        written = (
            inner._write(number, buckets, *self._cells(batch, len(features)))
            for number, batch in enumerate(batches)
        )
        spilled = reduce(add, written)
        found = list(inner.ranked(groups, spilled, partial(map, call)))
        inner.spill.remove(spilled.producers)
        return found

    def _cells(self, parts: list[bytes], n_features: int) -> tuple[list[np.ndarray], RankedRows]:
        """Decode spilled parts into one array of values per feature, and their rows."""
        fields = _row_dtypes(self.statistic)
        arrays = _unpacked(parts, [*[self.dtype] * n_features, *fields.values()])
        by_field = dict(zip(fields, arrays[n_features:], strict=True))
        labels = by_field["labels"].astype(np.int32)
        rows = RankedRows(labels, by_field.get("weights"), by_field.get("positions"))
        return arrays[:n_features], rows


def _row_dtypes(statistic: Statistic) -> dict[str, np.dtype]:
    """Return the dtype of each field of `RankedRows` that is spilled after the values."""
    dtypes = {"labels": np.min_scalar_type(statistic.n_clusters)}
    dtypes |= {"weights": np.dtype(np.float64)} if statistic.is_weighted else {}
    return dtypes | ({"positions": np.dtype(np.int64)} if statistic.keys else {})


def _stored(statistic: Statistic, rows: RankedRows) -> list[np.ndarray]:
    return [getattr(rows, name).astype(dtype) for name, dtype in _row_dtypes(statistic).items()]


def _unpacked(parts: list[bytes], dtypes: list[np.dtype]) -> list[np.ndarray]:
    """Decode `parts` into one array per dtype. Each part is equally long arrays, end to end."""
    *starts, row_bytes = accumulate((dtype.itemsize for dtype in dtypes), initial=0)
    lengths = [len(part) // row_bytes for part in parts]
    return [
        np.concatenate(
            [np.frombuffer(p, dtype, n, n * start) for p, n in zip(parts, lengths, strict=True)]
        )
        for dtype, start in zip(dtypes, starts, strict=True)
    ]
