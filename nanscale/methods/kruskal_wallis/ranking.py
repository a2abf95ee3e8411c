"""Order the features by their Kruskal-Wallis statistic across the clusters."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.contract import Engine
from nanscale.engines.passes import Passes
from nanscale.engines.run import Run
from nanscale.engines.selection import local_engine
from nanscale.errors import InputError
from nanscale.io.labels import given_labels
from nanscale.io.profile import Profile
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_usable, weights_as_counts
from nanscale.methods.kruskal_wallis.bucketed_ranks import (
    SAMPLED_PER_RANGE,
    plan_buckets,
    rank_in_buckets,
    rows_that_count,
)
from nanscale.methods.kruskal_wallis.statistic import RankedRows, RankSums, Statistic
from nanscale.methods.sampling.reservoir import draw_evenly

if TYPE_CHECKING:
    import pandas as pd

_BYTES_TO_SORT_A_CELL = 130  # The record, its copy, its key, and all of these in sorted order.
_MIN_BUCKET, _MAX_BUCKET = 2**12, 2**24  # Cells.
_MAX_BYTES_SENT_TO_THE_DRIVER = 2**28


def rank_table(
    table: Table, run: Run, by_weight: bool = True, keys: tuple[int, ...] = ()
) -> "pd.DataFrame":
    """Return the ranking that `rank_features` describes, for a table that carries its labels."""
    import pandas as pd

    with run.passes(table.source, "ranking", keep=False) as passes:
        labelled = passes.reduce(_LabelledProfile.of)
        if labelled.n_clusters == 0 and table.source.n_rows:
            raise InputError("Every row has the label -1. Give the labels of a clustering.")
        check_usable(table, labelled.profile.n_usable_rows)
        rows_per_weight = weights_as_counts(labelled.profile, run)
        statistic = Statistic(
            labelled.n_clusters, table.source.is_weighted, by_weight, rows_per_weight, keys
        )
        sums = rank_sums(passes, statistic, labelled.profile.n_usable_rows, run)

    scores = np.array([each.scores() for each in sums])
    columns = {
        "score": scores.mean(axis=1),
        "h": [each.statistics().mean() for each in sums],
        "n_observed": [each.n_rows for each in sums],
    }
    frame = pd.DataFrame(columns, pd.Index(table.names, name="feature")).assign(rank=0)
    if keys:
        frame[["low", "high"]] = np.quantile(scores, [0.025, 0.975], axis=1).T
    # Scores that differ by rounding alone keep the features' order, on every engine.
    order = np.argsort(-frame["score"].to_numpy().round(12), kind="stable")
    return frame.iloc[order].assign(rank=np.arange(1, len(frame) + 1))


def rank_sums(passes: Passes, statistic: Statistic, n_rows: int, run: Run) -> list[RankSums]:
    """Return each feature's rank sums, of labelled blocks with at most `n_rows` usable rows."""
    return run.as_one_checkpoint(
        passes.source, partial(_rank, passes, statistic, n_rows), statistic
    )


@dataclass(frozen=True)
class _LabelledProfile:
    profile: Profile
    n_clusters: int

    @classmethod
    def of(cls, block: Block) -> "_LabelledProfile":
        return cls(Profile.of(block), int(given_labels(block).max(initial=-1)) + 1)

    def __add__(self, other: "_LabelledProfile") -> "_LabelledProfile":
        return _LabelledProfile(
            self.profile + other.profile, max(self.n_clusters, other.n_clusters)
        )


def _rank(passes: Passes, statistic: Statistic, n_rows: int) -> list[RankSums]:
    """Return each feature's rank sums, sorted in memory if they fit and otherwise in buckets."""
    source, engine = passes.source, passes.engine
    with local_engine() as local:
        need = n_rows * (source.row_bytes + 24 + len(local.workers()) * _BYTES_TO_SORT_A_CELL)
        is_near = engine.is_in_process or need <= _MAX_BYTES_SENT_TO_THE_DRIVER
        if need <= min(engine.memory, local.memory) and (is_near or not _has_scratch(engine)):
            return _rank_in_memory(passes, local, statistic)

    capacity = engine.memory // (len(engine.workers()) * _BYTES_TO_SORT_A_CELL)
    capacity = int(np.clip(capacity, _MIN_BUCKET, _MAX_BUCKET))
    sample = np.empty((0, source.n_features))
    if n_rows > capacity:  # The sample sets the buckets' edges, and cannot change the result.
        size = SAMPLED_PER_RANGE * (n_rows // capacity + 1)
        sample = passes.reduce(partial(draw_evenly, 0, size)).rows.values
    return rank_in_buckets(passes, statistic, plan_buckets(sample, n_rows, capacity), capacity)


def _has_scratch(engine: Engine) -> bool:
    """Return whether the workers share a scratch folder, by trying to make one."""
    try:
        engine.new_scratch()
    except InputError:
        return False
    return True


def _rank_in_memory(passes: Passes, local: Engine, statistic: Statistic) -> list[RankSums]:
    """Bring all rows to this process, and rank each feature on a thread."""
    parts, all_rows = zip(*passes.reduce(partial(_by_feature, statistic)), strict=True)
    joined = (
        None if each[0] is None else np.concatenate(each) for each in zip(*all_rows, strict=True)
    )
    rows = RankedRows(*joined)  # type: ignore[arg-type]

    def rank(feature: int) -> RankSums:
        return statistic.sums(np.concatenate([part[feature] for part in parts]), rows)

    return list(local.map(partial(rank, feature) for feature in range(len(parts[0]))))


def _by_feature(statistic: Statistic, block: Block) -> list[tuple[np.ndarray, RankedRows]]:
    return [rows_that_count(statistic, block)]
