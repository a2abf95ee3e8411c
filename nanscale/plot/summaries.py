"""The pass that boils labelled rows down to what the figures show."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from nanscale.data.draws import Lowest, race
from nanscale.data.labels import given_labels
from nanscale.engines.passes import passes_over
from nanscale.errors import InputError
from nanscale.sources.block import Block
from nanscale.sources.table import Table

_SAMPLE_ROWS, _MOST_SAMPLED_CELLS = 3_000, 3_000_000


@dataclass(frozen=True)
class Sample:
    """Rows drawn evenly among those that have a label."""

    rows: pd.DataFrame
    labels: np.ndarray


def draw_sample(table: Table) -> Sample:
    """Of a table that has its labels."""
    size = int(np.clip(_MOST_SAMPLED_CELLS // len(table.names), 100, _SAMPLE_ROWS))
    with passes_over(table.source, "sampling", keep=False) as passes:
        drawn = passes.reduce(partial(_draw, size)).rows.values
    if not len(drawn):
        raise InputError("No row has a label. Give the labels of a clustering.")
    return Sample(pd.DataFrame(drawn[:, :-1], columns=table.names), drawn[:, -1].astype(np.int64))


def _draw(size: int, block: Block) -> Lowest:
    """Each row drawn carries its label as a last column."""
    unweighted = Block(block.values, None, block.rows)
    drawn = race(unweighted, 0, given_labels(block) >= 0, size)
    labels = given_labels(block)[np.searchsorted(block.positions, drawn.rows.positions)]
    rows = Block(np.c_[drawn.rows.values, labels], None, drawn.rows.positions)
    return Lowest(size, drawn.keys, rows)
