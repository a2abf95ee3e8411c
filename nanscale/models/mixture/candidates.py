"""Propose mixtures: with a component for each cluster, and with several for a mode of any shape."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from nanscale import thresholds
from nanscale.methods.agreement import matched_jaccard
from nanscale.models.mixture.components import GaussianMixture
from nanscale.models.mixture.covering import cover
from nanscale.models.mixture.em import DIAGONAL, MixtureFit
from nanscale.models.mixture.number_of_components import by_clarity, well_apart_fits
from nanscale.models.mixture.separation import are_well_apart
from nanscale.models.search_space import Candidate, PreparedSample, SearchSpace

_UNLIKE = "The groups are clouds of numbers, but of unlike size or shape."
_MIXED = "Not all columns are continuous numbers, and a mixture fits the rows best."
_SHAPES = "Valleys of low density part groups that are not round, so each has several components."


def propose_mixtures(space: SearchSpace, rivals: Sequence[Candidate]) -> Iterator[Candidate]:
    """Propose mixtures of the given K, or else each K that a mixture gives reason for."""
    propose = _at_given_k if space.question.is_k_given else _with_k_chosen
    own = list(propose(space, rivals))
    yield from own
    yield from _covering_modes(space, [*rivals, *own])


def _at_given_k(space: SearchSpace, rivals: Sequence[Candidate]) -> Iterator[Candidate]:
    """Start from each rival's clusters, and from further partitions unless those are apart."""
    k = space.question.ks[0]
    for rival in rivals:
        is_plain = space.is_continuous and rival.sample is space.plain
        if is_plain and len(rival.model.components) == k:
            sample = space.plain
            start = sample.fitter.from_labels(sample.labels(rival.model), k, DIAGONAL)
            fit = sample.fitter.best_from(start, sample.fitter.covariance_types)
            yield _candidate(fit, sample, space)
            if are_well_apart(fit.parameters):
                return
    yield _from_several_starts(space, [space.prepared.labels(rival.model) for rival in rivals])


def _from_several_starts(space: SearchSpace, partitions: Sequence[np.ndarray]) -> Candidate:
    """Take the first start whose fit is within chance of the best.

    The likeliest of many fits is in part the luckiest, above all on few rows.
    """
    fitter = space.prepared.fitter
    fits = fitter.search(space.question.ks[0], fitter.usual_type, partitions)
    shortfalls, rows = fitter.shortfalls(fits), fitter.rows
    fit = next(compress(fits, shortfalls <= 1))
    labels = fit.parameters.labels(rows)
    close = compress(fits, shortfalls <= thresholds.START_RIVALS_WITHIN)
    alike = np.mean([matched_jaccard(rows, labels, each.parameters.labels(rows)) for each in close])
    return replace(_candidate(fit, space.prepared, space), max_stability=float(alike))


def _with_k_chosen(space: SearchSpace, rivals: Sequence[Candidate]) -> Iterator[Candidate]:
    """Choose K by clarity unless a rival has chosen it, and add any K of groups well apart."""
    sample, ks = space.prepared, space.question.ks
    if rivals:
        first = rivals[0]
    else:
        fit, evidence = by_clarity(sample.fitter, ks)
        yield (first := replace(_candidate(fit, sample, space), k_evidence=evidence))
    for sample in space.samples:
        for fit in well_apart_fits(sample.fitter, ks, first.model.k):
            reason = f"{len(fit.parameters)} clusters lie well apart, and fit the rows best."
            yield _in_place_of(first, _candidate(fit, sample, space), reason)


def _covering_modes(space: SearchSpace, rivals: Sequence[Candidate]) -> Iterator[Candidate]:
    """Propose the modes of the density, if they are cleaner than all the rivals' clusters."""
    if (density := space.density) is None:
        return
    ks, graph = space.question.ks, density.graph
    labels = None if space.question.is_k_given else graph.modes()
    if labels is None or labels.max() >= ks[-1]:
        labels = graph.strongest_modes(ks[-1])
    if labels is None or labels.max() + 1 < ks[0] or not density.is_clean(labels):
        return
    for other in (rival.model.labels(density.features) for rival in rivals):
        if not density.separates_better(labels, other):
            return
    sample = space.plain
    components, clusters = cover(sample.fitter.among(density.chosen), labels)
    candidate = Candidate(sample.model(components, clusters), sample, _SHAPES)
    reason = (
        f"The rows thin out between {candidate.model.k} dense regions, and nowhere within them."
    )
    yield candidate if space.question.is_k_given else _in_place_of(rivals[0], candidate, reason)


def _candidate(fit: MixtureFit, sample: PreparedSample, space: SearchSpace) -> Candidate:
    model = sample.model(GaussianMixture.of(fit, sample.fitter))
    reason = _UNLIKE if space.is_continuous else _MIXED
    return Candidate(model, sample, reason, None, fit.n_iter)


def _in_place_of(first: Candidate, candidate: Candidate, reason: str) -> Candidate:
    """Give a candidate of another K the first one's curves, and a reason of its own."""
    if first.k_evidence is None:
        return candidate
    runner_up = first.model.k if first.model.k != candidate.model.k else first.k_evidence.runner_up
    evidence = replace(first.k_evidence, reason=reason, runner_up=runner_up, has_structure=True)
    return replace(candidate, k_evidence=evidence)
