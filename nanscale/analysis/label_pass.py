"""The last pass: label every row, count all that the result needs, and have the labels stored."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nanscale.analysis.model import Labelling, Model
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Summed
from nanscale.engines.run import Run
from nanscale.io.table import Table
from nanscale.io.writers.row_writer import RowWriter
from nanscale.kernels.ranks import transposed
from nanscale.results.profiles.statistics import StatisticsPlan


@dataclass(frozen=True)
class LabelCounts(Summed):
    """Rows count once each, whatever their weights."""

    n_rows: int
    n_unlabelled: int
    sizes: np.ndarray
    n_missing: np.ndarray  # Of each feature.
    objective: float
    checksum: int  # It tells whether a second pass gave the same labels.
    census: Any  # The `StatisticsCounts`, or 0 if none was asked for.
    collected: list[list[np.ndarray]]  # Each block's `row_arrays`, if they go to the driver.
    written: object  # The `RowWriter`, whose sums write the chunks that blocks share.


def label_rows(
    model: Model,
    table: Table,
    run: Run,
    census: StatisticsPlan | None = None,
    arrays: Sequence[object] = (),
) -> LabelCounts:
    """The model's features are the table's first columns.

    The workers fill the Zarr `arrays`: one for each of the model's `row_arrays`. Without any, those
    of rows in memory are `collected`.
    """
    n_features = len(model.columns.features)
    work = _BlockWork(
        on_features(n_features, model.assigner()),
        model.k,
        n_features,
        census,
        tuple(model.row_arrays),
        RowWriter(table.source.layout, arrays),
        collects=not (arrays or table.source.is_lazy),
    )
    with run.passes(table.source, "labelling the rows", keep=False) as passes:
        return passes.reduce(work)


def on_features(n_features: int, work: Callable[[Block], Any]) -> Callable[[Block], Any]:
    """A model's function, for blocks that have further columns after its features."""
    return partial(_on_first_columns, n_features, work)


def _on_first_columns(n_columns: int, work: Callable[[Block], Any], block: Block) -> Any:
    return work(Block(np.ascontiguousarray(block.values[:, :n_columns]), block.weights, block.rows))


@dataclass(frozen=True)
class _BlockWork:
    assign: Callable[[Block], Labelling]
    k: int
    n_features: int
    census: StatisticsPlan | None
    names: Sequence[str]
    write: RowWriter
    collects: bool

    def __call__(self, block: Block) -> LabelCounts:
        assigned, by_column = self.assign(block), transposed(block.values)
        n_missing = [np.count_nonzero(np.isnan(each)) for each in by_column[: self.n_features]]
        row_arrays = [getattr(assigned, name) for name in self.names]
        n_unlabelled, *sizes = np.bincount(assigned.labels + 1, minlength=self.k + 1).tolist()
        return LabelCounts(
            n_rows=len(block),
            n_unlabelled=n_unlabelled,
            sizes=np.array(sizes),
            n_missing=np.array(n_missing),
            objective=float(block.weighted(assigned.losses).sum()),
            checksum=zlib.crc32(np.ascontiguousarray(assigned.labels).data),
            census=self.census.count(block, by_column, assigned) if self.census else 0,
            collected=[row_arrays] * self.collects,
            written=self.write(block, row_arrays),
        )
