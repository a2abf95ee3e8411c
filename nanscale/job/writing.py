"""Write a result's arrays and labels. One pass stores the labels and counts them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nanscale.data.row_writer import RowWriter
from nanscale.data.stores import new_array, new_group
from nanscale.engines.passes import passes_over
from nanscale.engines.programs import Summed
from nanscale.job.folder import STORE
from nanscale.job.labels_table import write_labels_table
from nanscale.job.place import Place
from nanscale.job.recipe import Recipe
from nanscale.relocation.prototype import Prototype
from nanscale.sources.block import Block
from nanscale.sources.table import Table


@dataclass(frozen=True)
class Counts(Summed):
    """What the summary says of the labelled rows."""

    written: object
    sizes: np.ndarray
    n_unlabelled: int
    n_missing: np.ndarray  # Of each feature.
    objective: float


def write_result(
    draft: Place, recipe: Recipe, rows: Table, further: Mapping[str, Any]
) -> tuple[Counts, Any]:
    """result.zarr and, for a table, labels.csv or labels.parquet. Gives the stored labels too."""
    method, centers = recipe.model()._method(), recipe.scaled_centers
    variables = recipe.variables() | {
        **further,
        "sizes": ("cluster", np.zeros(len(centers), np.int64)),
    }
    with (
        draft.on_disk() as folder,
        new_group(str(folder / STORE), rows, variables, recipe.attributes()) as group,
    ):
        labels = group.add("labels", np.int32)
        if not draft.is_local:  # The workers write the chunks there. The metadata follows them.
            store = (draft / STORE / "labels").zarr_store(read_only=False)
            labels = new_array(store, rows.source.layout, np.int32)
        write = RowWriter(rows.source.layout, [labels])
        with passes_over(rows.source, "writing labels", keep=False) as passes:
            counts = passes.reduce(partial(_label_block, method, centers, write))
        group.array("sizes")[:] = counts.sizes
        if rows.text is not None:
            write_labels_table(folder, rows.text, labels)
    return counts, labels


def _label_block(method: Prototype, centers: np.ndarray, write: RowWriter, block: Block) -> Counts:
    labels = method.labels(centers)(block)
    losses = method.loss.of(method.gaps.distances(labels, centers, block))
    n_unlabelled, *sizes = np.bincount(labels + 1, minlength=len(centers) + 1).tolist()
    n_missing = np.count_nonzero(np.isnan(block.values), axis=0)
    objective = float(block.weighted(losses).sum())
    return Counts(write(block, [labels]), np.array(sizes), n_unlabelled, n_missing, objective)
