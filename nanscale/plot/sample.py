"""The sample of labelled rows that a figure can show."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.io.table import Table
from nanscale.methods.relocation.tally import LabelsOf
from nanscale.methods.sampling.reservoir import Lowest, race

_SAMPLE_ROWS, _MOST_SAMPLED_CELLS = 3_000, 3_000_000


@dataclass(frozen=True)
class LabelledSample:
    """Rows drawn evenly among those that have a label."""

    rows: pd.DataFrame
    labels: np.ndarray


def draw_labelled_sample(table: Table, labels_of: LabelsOf) -> LabelledSample:
    """Draw a sample of the rows with their labels, in one pass."""
    size = int(np.clip(_MOST_SAMPLED_CELLS // len(table.names), 100, _SAMPLE_ROWS))
    with Run().passes(table.source, "sampling", keep=False) as passes:
        drawn = passes.reduce(partial(_draw, labels_of, size)).rows.values
    if not len(drawn):
        raise InputError("No row has a label. Give the labels of a clustering.")
    return LabelledSample(
        pd.DataFrame(drawn[:, :-1], columns=table.names), drawn[:, -1].astype(np.int64)
    )


def _draw(labels_of: LabelsOf, size: int, block: Block) -> Lowest:
    """Each row drawn carries its label as a last column."""
    labels = labels_of(block)
    drawn = race(Block(block.values, None, block.rows), 0, labels >= 0, size)
    labels = labels[np.searchsorted(block.positions, drawn.rows.positions)]
    rows = Block(np.c_[drawn.rows.values, labels], None, drawn.rows.positions)
    return Lowest(size, drawn.keys, rows)
