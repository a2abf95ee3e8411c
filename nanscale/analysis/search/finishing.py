"""Take a model that was found on a sample on to all rows."""

from dataclasses import replace

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses, Program, within
from nanscale.methods.sampling.sample import Sample
from nanscale.models.model import Model


def finish(model: Model, sample: Sample) -> Program[tuple[Model, int]]:
    """Refine the model on the sample, and then on all rows. Return it and its iterations."""
    components, n_iter, profile = model.components, 0, sample.profile
    if not sample.is_whole:  # Steps on the sample cost little, and spare passes over all rows.
        refining = components.refine(len(sample.rows) / profile.total_weight, 20)
        components, n_iter = BlockPasses(model.preparation(sample.rows)).run(refining)
    refining = components.refine(profile.n_usable_rows / profile.total_weight, 3)
    components, n_more = yield from within(model.preparation, refining)
    return replace(model, components=components), n_iter + n_more


def finish_in_memory(model: Model, rows: Block) -> Model:
    """Finish the model on rows that are at hand, as if they were all."""
    return BlockPasses(rows).run(finish(model, Sample.whole(rows)))[0]


def numbered_by_size(model: Model, rows: Block) -> Model:
    """Number the clusters from the largest among the rows, and drop those that have no row."""
    sizes = np.bincount(np.maximum(model.labels(rows), 0), rows.usable_weights(), model.k)
    tree, kept = model.tree.renumbered(np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)])
    return replace(model, components=model.components.select(kept), tree=tree)
