"""Ranks beyond memory: one pass spills the cells into buckets, and each bucket is sorted alone.

A bucket is a few whole features, or one range of one feature. A value so frequent that its rows
could burst a bucket is never spilled: they all share a rank, so their sums are enough.
"""

from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, groupby
from operator import add

import numpy as np

from nanscale.data.labels import given_labels
from nanscale.engines.passes import Passes
from nanscale.kernels.ranks import split_at, transposed
from nanscale.ranking.statistic import RankedRows, RankSums, Statistic
from nanscale.sources.block import Block
from nanscale.sources.spill import Spill

SAMPLED_PER_RANGE = 100


@dataclass(frozen=True)
class Bucket:
    """The cells of some features above those of the bucket before, and up to `high`."""

    features: range
    high: float = np.inf
    is_one_value: bool = False


@dataclass(frozen=True)
class _SpilledBlocks:
    producers: list[int]
    ties: dict[int, RankSums]  # Of the buckets of one value.

    def __add__(self, other: "_SpilledBlocks") -> "_SpilledBlocks":
        ties = {
            at: sums.tied_with(other.ties[at]) for at, sums in self.ties.items() if at in other.ties
        }
        return _SpilledBlocks(self.producers + other.producers, self.ties | other.ties | ties)


def rows_that_count(statistic: Statistic, block: Block) -> tuple[np.ndarray, RankedRows]:
    """The values (feature, row) of the rows with a label, a weight and a value; and those rows."""
    weights = block.weights if statistic.is_weighted else None
    rows = RankedRows(given_labels(block), weights, block.positions if statistic.keys else None)
    values, counts = block.values, block.usable_weights() > 0
    if not counts.all():
        values, rows = values[counts], rows.take(counts)
    return transposed(values), rows


def plan_buckets(sample: np.ndarray, n_rows: int, capacity: int) -> list[Bucket]:
    """Buckets of about `capacity` cells, in the order of features and values."""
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


def rank_in_buckets(passes: Passes, statistic: Statistic, buckets: list[Bucket]) -> list[RankSums]:
    """The sums of each feature."""
    spill, dtype = Spill(passes.engine.new_scratch()), passes.source.dtype
    spilled = passes.reduce(partial(_spill_block, spill, statistic, dtype, buckets))
    sort = partial(_sort_bucket, spill, statistic, dtype, spilled.producers)
    sorted_sums = passes.engine.map(
        partial(sort, at, len(bucket.features))
        for at, bucket in enumerate(buckets)
        if not bucket.is_one_value
    )
    ranges: list[list[RankSums]] = [[] for _ in range(passes.source.n_features)]
    for at, bucket in enumerate(buckets):
        of_features = [spilled.ties[at]] if bucket.is_one_value else next(sorted_sums)
        for feature, sums in zip(bucket.features, of_features, strict=True):
            ranges[feature].append(sums)
    return [reduce(add, each) for each in ranges]


def _spill_block(
    spill: Spill, statistic: Statistic, dtype: np.dtype, buckets: list[Bucket], block: Block
) -> _SpilledBlocks:
    if not len(block):
        return _SpilledBlocks([], {})
    values, rows = rows_that_count(statistic, block)
    values, parts, ties = values.astype(dtype, copy=False), [], {}
    for features, group in groupby(buckets, lambda bucket: bucket.features):
        columns, own = values[features.start : features.stop], list(group)
        if len(features) > 1:
            parts.append([*columns, *_stored(statistic, rows)])
            continue
        order, ends = split_at(columns[0], np.array([bucket.high for bucket in own]))
        column, ordered = columns[0].take(order), rows.take(order)
        stored = [column, *_stored(statistic, ordered)]
        for bucket, run in zip(own, map(slice, [0, *ends], ends), strict=True):
            if bucket.is_one_value:
                ties[len(parts)] = statistic.sums(column[run], ordered.take(run))
            parts.append([] if bucket.is_one_value else [array[run] for array in stored])
    spill.write(block.rows[0], parts)
    return _SpilledBlocks([block.rows[0]], ties)


def _row_dtypes(statistic: Statistic) -> dict[str, np.dtype]:
    """The fields of `RankedRows` that are spilled after the values."""
    dtypes = {"labels": np.min_scalar_type(statistic.n_clusters)}
    dtypes |= {"weights": np.dtype(np.float64)} if statistic.is_weighted else {}
    return dtypes | ({"positions": np.dtype(np.int64)} if statistic.keys else {})


def _stored(statistic: Statistic, rows: RankedRows) -> list[np.ndarray]:
    return [getattr(rows, name).astype(dtype) for name, dtype in _row_dtypes(statistic).items()]


def _sort_bucket(
    spill: Spill,
    statistic: Statistic,
    dtype: np.dtype,
    producers: list[int],
    bucket: int,
    n_features: int,
) -> list[RankSums]:
    fields = _row_dtypes(statistic)
    arrays = _unpacked(spill.read(producers, bucket), [*[dtype] * n_features, *fields.values()])
    by_field = dict(zip(fields, arrays[n_features:], strict=True))
    rows = RankedRows(
        by_field["labels"].astype(np.int32), by_field.get("weights"), by_field.get("positions")
    )
    return [statistic.sums(column, rows) for column in arrays[:n_features]]


def _unpacked(parts: list[bytes], dtypes: list[np.dtype]) -> list[np.ndarray]:
    """Each part is equally long arrays of these dtypes, end to end. Like ones are joined."""
    *starts, row_bytes = accumulate((dtype.itemsize for dtype in dtypes), initial=0)
    lengths = [len(part) // row_bytes for part in parts]
    return [
        np.concatenate(
            [np.frombuffer(p, dtype, n, n * start) for p, n in zip(parts, lengths, strict=True)]
        )
        for dtype, start in zip(dtypes, starts, strict=True)
    ]
