"""Which columns set a model's clusters apart."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from nanscale.analysis.columns import select_by_name
from nanscale.analysis.model import Model
from nanscale.data.labels import labelled_by
from nanscale.engines.passes import counting_passes
from nanscale.ranking.features import rank_table
from nanscale.sources.block import Block
from nanscale.sources.table import Table


def rank_columns(model: Model, table: Table) -> pd.DataFrame:
    """The model's features and the columns to explain, by their values as they were read."""
    features = model.columns.features
    table = select_by_name(table, tuple(dict.fromkeys([*features, *table.explained])))
    labels_of = partial(_label_by_first_columns, len(features), model.labeller())
    with counting_passes():  # Apart from those of the run.
        return rank_table(labelled_by(table, labels_of))


def _label_by_first_columns(
    n_columns: int, labeller: Callable[[Block], np.ndarray], block: Block
) -> np.ndarray:
    return labeller(Block(np.ascontiguousarray(block.values[:, :n_columns]), None, block.rows))
