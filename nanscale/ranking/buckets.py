"""Ranks beyond memory: one pass spills the cells into buckets, and each bucket is sorted alone.

A bucket is a few whole features, or one range of one feature. A value so frequent that its rows
could burst a bucket is never spilled: they all share a rank, so their sums are enough.
"""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add

import numpy as np

from nanscale.data.labels import given_labels
from nanscale.engines.passes import Passes
from nanscale.ranking.statistic import RankSums, Rows, Statistic
from nanscale.sources.block import Block
from nanscale.sources.spill import Spill

SAMPLED_PER_RANGE = 100


@dataclass(frozen=True)
class Bucket:
    """The cells of some features above `low` and up to `high`."""

    features: range
    low: float = -np.inf
    high: float = np.inf
    is_high_frequent: bool = False


@dataclass(frozen=True)
class _Spilled:
    producers: list[int]
    ties: dict[int, RankSums]  # At the frequent value that ends a bucket.

    def __add__(self, other: "_Spilled") -> "_Spilled":
        ties = {
            at: sums.tied_with(other.ties[at]) for at, sums in self.ties.items() if at in other.ties
        }
        return _Spilled(self.producers + other.producers, self.ties | other.ties | ties)


def rows_that_count(statistic: Statistic, block: Block) -> tuple[np.ndarray, Rows]:
    """The values (feature, row) of the rows that have a label and a weight, and those rows."""
    weights = block.weights if statistic.is_weighted else None
    rows = Rows(given_labels(block), weights, block.positions if statistic.keys else None)
    if block.weights is None or block.weights.all():
        return block.values.T, rows
    chosen = np.flatnonzero(block.weights)
    return block.values[chosen].T, rows.take(chosen)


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
        ends = [-np.inf, *cuts.tolist(), np.inf]
        are_frequent = [*(counts > step / 4).tolist(), False]
        buckets += [
            Bucket(range(feature, feature + 1), *rest)
            for rest in zip(ends, ends[1:], are_frequent, strict=False)
        ]
    return buckets


def rank_in_buckets(passes: Passes, statistic: Statistic, buckets: list[Bucket]) -> list[RankSums]:
    """The sums of each feature."""
    engine = passes.engine
    spill, workers = Spill(engine.new_scratch()), engine.workers()
    spilled = passes.reduce(partial(_spill_block, spill, statistic, buckets))
    ranges: list[list[RankSums]] = [[] for _ in range(passes.source.n_features)]
    sort = partial(_sort_bucket, spill, statistic, spilled.producers)
    for first in range(0, len(buckets), 4 * len(workers)):
        batch = range(len(buckets))[first : first + 4 * len(workers)]
        futures = [engine.start(workers[at % len(workers)], partial(sort, at)) for at in batch]
        results = dict(engine.finish(futures))
        for index, at in enumerate(batch):
            for feature, sums in zip(buckets[at].features, results[index], strict=True):
                ranges[feature] += [sums, spilled.ties[at]] if at in spilled.ties else [sums]
    return [reduce(add, each) for each in ranges]


def _spill_block(
    spill: Spill, statistic: Statistic, buckets: list[Bucket], block: Block
) -> _Spilled:
    if not len(block):
        return _Spilled([], {})
    values, rows = rows_that_count(statistic, block)
    parts, ties, features = [], {}, None
    for at, bucket in enumerate(buckets):
        if bucket.features != features:
            features = bucket.features
            records = _records(values[features.start : features.stop], rows)
            if is_cut := bucket.high < np.inf:
                records = records[np.argsort(records["values"][:, 0])]
                ordered = np.ascontiguousarray(records["values"][:, 0], np.float64)
        if not is_cut:
            parts.append(records)
            continue
        start, stop = np.searchsorted(ordered, [bucket.low, bucket.high], "right")
        if bucket.is_high_frequent:
            tied = records[np.searchsorted(ordered, bucket.high) : stop]
            ties[at], stop = _sums(statistic, tied)[0], stop - len(tied)
        parts.append(records[start:stop])
    spill.write(block.rows[0], parts)
    return _Spilled([block.rows[0]], ties)


def _records(values: np.ndarray, rows: Rows) -> np.ndarray:
    """One array for a spill. Unused fields are left out."""
    fields = {"values": values.T} | {n: a for n, a in rows._asdict().items() if a is not None}
    kinds = [(name, array.dtype, array.shape[1:]) for name, array in fields.items()]
    records = np.empty(len(rows.labels), kinds)
    for name, array in fields.items():
        records[name] = array
    return records


def _sums(statistic: Statistic, records: np.ndarray) -> list[RankSums]:
    names = records.dtype.names or ()
    rows = Rows(*(records[name].copy() if name in names else None for name in Rows._fields))  # type: ignore[arg-type]
    return [statistic.sums(column, rows) for column in records["values"].T]


def _sort_bucket(
    spill: Spill, statistic: Statistic, producers: list[int], bucket: int
) -> list[RankSums]:
    return _sums(statistic, np.concatenate([spill.read(each, bucket) for each in producers]))
