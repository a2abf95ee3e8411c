"""Take a model that was found on a sample on to all rows."""

from dataclasses import replace

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses, Program, within
from nanscale.methods.sampling.sample import Sample
from nanscale.models.model import Model


def finish(model: Model, sample: Sample, may_empty: bool = False) -> Program[tuple[Model, int]]:
    """Refine the model on the sample, and then on all rows. Return it and its iterations.

    A model that would lose a cluster stays as it is, unless it `may_empty` one.
    """
    profile, rows = sample.profile, model.preparation(sample.rows)
    per_weight = len(rows) / profile.total_weight
    refining = model.components.refine(
        per_weight, thresholds.FINISH_MAX_STEPS, thresholds.FINISH_MIN_GAIN
    )
    components, n_iter = BlockPasses(rows).run(refining)
    refined = replace(model, components=components)
    if not may_empty and _n_filled(refined, sample.rows) < _n_filled(model, sample.rows):
        return model, 0
    if not sample.is_whole:
        per_weight = profile.n_usable_rows / profile.total_weight
        limits = thresholds.FINISH_MAX_READS, thresholds.FINISH_MIN_GAIN_OF_A_READ
        components, n_reads = yield from within(
            model.preparation, components.refine(per_weight, *limits)
        )
        n_iter += n_reads
    return replace(model, components=components), n_iter


def finish_in_memory(model: Model, rows: Block, may_empty: bool = False) -> Model:
    """Finish the model on rows that are at hand, as if they were all."""
    return BlockPasses(rows).run(finish(model, Sample.whole(rows), may_empty))[0]


def numbered_by_size(model: Model, rows: Block) -> Model:
    """Number the clusters from the largest among the rows, and drop those that have no row."""
    sizes = np.bincount(np.maximum(model.labels(rows), 0), rows.usable_weights(), model.k)
    tree, kept = model.tree.renumbered(np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)])
    return replace(model, components=model.components.select(kept), tree=tree)


def _n_filled(model: Model, rows: Block) -> int:
    """Return the number of clusters that have one of the rows."""
    labels = model.labels(rows)
    return len(np.unique(labels[labels >= 0]))
