"""Whether the rows hold groups at all, or are one cloud that any clusters only divide."""

from dataclasses import replace

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.kernels.distances import EUCLIDEAN
from nanscale.methods.choosing_k.cluster_separation import has_valley
from nanscale.methods.choosing_k.cluster_tendency import has_structure
from nanscale.models.model import Model
from nanscale.models.preparation.cyclic import CyclicStep, unrolled
from nanscale.models.search_space import Candidate, SearchSpace


def shows_groups(best: Candidate, space: SearchSpace) -> bool:
    """Return whether a category depends on another column, or the numbers show a valley."""
    if space.has_related_category:
        return True
    if any(isinstance(step, CyclicStep) for step in space.recoding.steps):
        return has_structure(_with_circles_cut_open(space))
    if best.k_evidence and best.k_evidence.has_structure:
        return True
    if (
        (density := space.density)
        and density.is_reliable
        and density.is_clean(density.graph.modes())
    ):
        return True
    fitter = space.plain.fitter
    if not (n_numbers := len(fitter.marginals.mean)):
        return False
    points = replace(fitter.rows, values=fitter.embedding(fitter.rows)[:, :n_numbers].copy())
    return _has_valley_between(best.model, points, space) or has_structure(points)


def _with_circles_cut_open(space: SearchSpace) -> Block:
    """Return the z-scores of the numbers, with one axis in place of each cosine and sine.

    An even spread around a circle has two peaks in its cosine, and would pass for two groups.
    """
    rows, values = space.plain.features, space.plain.features.values
    for step in space.recoding.steps:
        before, values = values, step(values)
        if isinstance(step, CyclicStep):
            values[:, step.position] = unrolled(before[:, step.position], step.period)
            values[:, step.position + 1] = np.nan
    numbers = values[:, space.recoding.schema.numbers].astype(np.float64)
    numbers = numbers[:, ~np.isnan(numbers).all(axis=0)]
    spreads = np.nanstd(numbers, axis=0)
    scores = (numbers - np.nanmean(numbers, axis=0)) / np.where(spreads > 0, spreads, 1)
    return Block(np.ascontiguousarray(scores), rows.weights)


def _has_valley_between(model: Model, points: Block, space: SearchSpace) -> bool:
    """Look between the model's own clusters, which may be more than `has_structure` tries."""
    if model.k < 2 or not space.is_continuous:
        return False
    labels, filled = space.plain.labels(model), space.plain.fitter.starts.filled
    centers = np.array([filled[labels == each].mean(axis=0) for each in np.unique(labels)])
    whole = filled.mean(axis=0, keepdims=True)
    return has_valley(points, centers, whole, EUCLIDEAN, thresholds.OWN_VALLEY_P_VALUE)
