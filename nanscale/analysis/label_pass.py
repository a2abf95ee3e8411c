"""The label pass: it labels every row, gathers the cluster statistics and stores the labels."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Summed
from nanscale.engines.run import Run
from nanscale.io.table import Table
from nanscale.io.writers.row_writer import RowWriter
from nanscale.io.writers.zarr_arrays import StoredArray
from nanscale.kernels.bins import count_below
from nanscale.models.family import Labelling
from nanscale.models.model import Model
from nanscale.results.contents import LabelCounts
from nanscale.results.drift.counting import DriftPlan
from nanscale.results.profiles.statistics import StatisticsPlan


@dataclass(frozen=True)
class LabelPassResult(Summed):
    """What the label pass returns for a block, and summed, for all rows."""

    counts: LabelCounts
    statistics: Any  # The `StatisticsCounts`, or 0 if no plan asked for them.
    drift: Any  # Likewise, the `DriftCounts`.
    by_block: list[list[np.ndarray]]  # Each block's row arrays, if they are sent to the driver.
    written: object  # The `RowWriter`. Adding two writes the chunks that their blocks share.

    def row_arrays(self, model: Model) -> dict[str, np.ndarray]:
        """Return the arrays that were sent to the driver by name, each of shape (n_rows,)."""
        return {
            name: np.concatenate([block[at] for block in self.by_block], dtype=dtype)
            for at, (name, dtype) in enumerate(model.row_arrays.items())
            if self.by_block
        }


def label_rows(
    model: Model,
    table: Table,
    run: Run,
    plan: StatisticsPlan | None = None,
    stored: Mapping[str, StoredArray] | None = None,
    drift_plan: DriftPlan | None = None,
    returns_arrays: bool = True,
) -> LabelPassResult:
    """Label all rows in one pass. The model's features must be the table's first columns.

    The workers count what the plans ask for, and fill the `stored` Zarr arrays, one for each of the
    model's `row_arrays`. Without those, the values of in-memory rows go to the driver, if it
    `returns_arrays`.
    """
    n_features = len(model.columns.features)
    work = _LabelBlock(
        on_features(n_features, model.score),
        model.k,
        n_features,
        plan,
        drift_plan,
        tuple(model.row_arrays),
        RowWriter(table.source.layout, list(stored.values()) if stored else ()),
        returns_arrays=returns_arrays and not (stored or table.source.is_lazy),
    )
    with run.passes(table.source, "labelling the rows", keep=False) as passes:
        return passes.reduce(work)


def on_features(n_features: int, work: Callable[[Block], Any]) -> Callable[[Block], Any]:
    """Wrap a function of a model, so that it takes blocks with more columns after the features."""
    return partial(_on_first_columns, n_features, work)


def _on_first_columns(n_columns: int, work: Callable[[Block], Any], block: Block) -> Any:
    return work(Block(np.ascontiguousarray(block.values[:, :n_columns]), block.weights, block.rows))


@dataclass(frozen=True)
class _LabelBlock:
    assign: Callable[[Block], Labelling]
    k: int
    n_features: int
    plan: StatisticsPlan | None
    drift_plan: DriftPlan | None
    names: Sequence[str]
    write: RowWriter
    returns_arrays: bool

    def __call__(self, block: Block) -> LabelPassResult:
        assigned = self.assign(block)
        infinity = np.full((1, self.n_features), np.inf, block.values.dtype)
        row_arrays = [getattr(assigned, name) for name in self.names]
        n_unlabelled, *sizes = np.bincount(assigned.labels + 1, minlength=self.k + 1).tolist()
        counts = LabelCounts(
            n_rows=len(block),
            n_unlabelled=n_unlabelled,
            sizes=np.array(sizes),
            n_missing=len(block) - count_below(block.values, infinity)[0],
            objective=float(block.weighted(assigned.losses).sum()),
            checksum=zlib.crc32(np.ascontiguousarray(assigned.labels).data),
        )
        return LabelPassResult(
            counts,
            statistics=self.plan.count(block, assigned) if self.plan else 0,
            drift=self.drift_plan.count(block, assigned) if self.drift_plan else 0,
            by_block=[row_arrays] * self.returns_arrays,
            written=self.write(block, row_arrays),
        )
