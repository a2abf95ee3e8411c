"""The last pass: label every row, count what the summary needs, and have the labels stored."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nanscale.analysis.model import Assignment, Model
from nanscale.data.row_writer import RowWriter
from nanscale.engines.passes import passes_over
from nanscale.engines.programs import Summed
from nanscale.sources.block import Block
from nanscale.sources.table import Table


@dataclass(frozen=True)
class LabelCounts(Summed):
    """Rows count once each, whatever their weights."""

    n_rows: int
    n_unlabelled: int
    sizes: np.ndarray
    n_missing: np.ndarray  # Of each feature.
    objective: float
    checksum: int  # It tells whether a second pass gave the same labels.
    written: object  # The `RowWriter`, whose sums write the chunks that blocks share.


def label_rows(model: Model, rows: Table, arrays: Sequence[object] = ()) -> LabelCounts:
    """The workers fill the Zarr `arrays`, if any: one for each of the model's `row_arrays`."""
    names, write = tuple(model.row_arrays if arrays else ()), RowWriter(rows.source.layout, arrays)
    title = "writing labels" if arrays else "counting labels"
    with passes_over(rows.source, title, keep=False) as passes:
        return passes.reduce(partial(_label_block, model.assigner(), model.k, names, write))


def _label_block(
    assign: Callable[[Block], Assignment],
    k: int,
    names: Sequence[str],
    write: RowWriter,
    block: Block,
) -> LabelCounts:
    assigned = assign(block)
    n_unlabelled, *sizes = np.bincount(assigned.labels + 1, minlength=k + 1).tolist()
    return LabelCounts(
        n_rows=len(block),
        n_unlabelled=n_unlabelled,
        sizes=np.array(sizes),
        n_missing=np.count_nonzero(np.isnan(block.values), axis=0),
        objective=float(block.weighted(assigned.losses).sum()),
        checksum=zlib.crc32(np.ascontiguousarray(assigned.labels).data),
        written=write(block, [getattr(assigned, name) for name in names]),
    )
