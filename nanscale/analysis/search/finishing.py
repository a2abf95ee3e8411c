"""Take a model that was found on a sample on to all rows."""

from dataclasses import replace

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses, Program, within
from nanscale.methods.agreement import agreement, n_filled
from nanscale.methods.sampling.sample import Sample
from nanscale.models.model import Model


def finish(model: Model, sample: Sample, may_empty: bool = False) -> Program[tuple[Model, int]]:
    """Refine the model on the sample, and then on all rows. Return it and its iterations.

    A model that would lose a cluster stays as it is, unless it `may_empty` one. Once it has
    settled, it may still creep, over many tiny steps, to quite other clusters than the search
    chose, such as a core and its tail. Then it stays where it had settled.
    """
    profile, rows = sample.profile, model.preparation(sample.rows)
    per_weight = len(rows) / profile.total_weight
    n_needed = 0 if may_empty else n_filled(model.roots(rows))
    settled, n_iter = refined(model, rows, per_weight, thresholds.SETTLED_GAIN)
    if n_filled(labels := settled.roots(rows)) < n_needed:
        return model, 0
    model, n_more = refined(settled, rows, per_weight, thresholds.FINISH_MIN_GAIN)
    last_labels = model.roots(rows)
    has_crept = agreement(rows, labels, last_labels) < thresholds.FINISH_MIN_AGREEMENT
    if has_crept or n_filled(last_labels) < n_needed:
        return settled, n_iter
    n_iter += n_more
    if not sample.is_whole:
        per_weight = profile.n_usable_rows / profile.total_weight
        limits = thresholds.FINISH_MAX_READS, thresholds.SETTLED_GAIN
        components, n_reads = yield from within(
            model.preparation, model.components.refine(per_weight, *limits)
        )
        model, n_iter = replace(model, components=components), n_iter + n_reads
    return model, n_iter


def refined(
    model: Model, prepared: Block, rows_per_weight: float, min_gain: float
) -> tuple[Model, int]:
    """Refine the model on prepared rows in memory. Return it and its steps."""
    refining = model.components.refine(rows_per_weight, thresholds.FINISH_MAX_STEPS, min_gain)
    components, n_steps = BlockPasses(prepared).run(refining)
    return replace(model, components=components), n_steps


def finish_in_memory(model: Model, rows: Block, may_empty: bool = False) -> Model:
    """Finish the model on rows that are at hand, as if they were all."""
    return BlockPasses(rows).run(finish(model, Sample.whole(rows), may_empty))[0]


def numbered_by_size(model: Model, rows: Block) -> Model:
    """Number the clusters from the largest among the rows, and drop those that have no row."""
    sizes = np.bincount(np.maximum(model.labels(rows), 0), rows.usable_weights(), model.k)
    tree, kept = model.tree.renumbered(np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)])
    return replace(model, components=model.components.select(kept), tree=tree)
