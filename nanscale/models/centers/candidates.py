"""Propose centres: the papers' methods and their choice of K, on a sample."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.methods.center_fitting import fit_plan
from nanscale.methods.choosing_k.knee_rule import best_first
from nanscale.methods.choosing_k.selection import Selection, SelectionPlan, choose_k
from nanscale.methods.local_passes import local_passes
from nanscale.methods.sampling.sample import Sample
from nanscale.models.centers.components import Centers, ScoredCenters
from nanscale.models.evidence import KEvidence
from nanscale.models.mixture.components import GaussianMixture
from nanscale.models.outliers import without_outliers
from nanscale.models.search_space import (
    DEFAULT_PROTOTYPE,
    Candidate,
    PreparedSample,
    SearchSpace,
)

_FEW_TIES = 0.05
_SURE = 0.9
_FEW_MOVED = 0.05
_NO_GAIN = 0.002


def propose_centers(space: SearchSpace) -> Iterator[Candidate]:
    """Propose the centres that were asked for or, under "auto", those of spherical clusters."""
    question = space.question
    if question.method not in ("auto", "mixture"):
        sample = space.prepare(space.preparation, space.rows_with_rare)
        yield _fit_centers(space, sample, sample.rows, question.method)
    elif (
        all(role.is_measured and not role.is_uninformative for role in space.roles)
        and space.prepared.marginals.tied.mean() <= _FEW_TIES
    ):
        # Distant clusters look like a long tail, so these are sought in the rows as they are.
        sample = space.prepare(space.recoding, space.rows_with_rare)
        rows = without_outliers(sample.rows, sample.marginals, question.ks[-1])
        yield from _if_spherical(
            _fit_centers(space, sample, rows, DEFAULT_PROTOTYPE), sample, space
        )


def _fit_centers(space: SearchSpace, sample: PreparedSample, rows: Block, name: str) -> Candidate:
    question = space.question
    embedding = sample.marginals.embedding(question.scale.replace("auto", "minmax"))
    points = Block(embedding(rows), rows.weights, range(len(rows)))
    surveyed, evidence = Sample.whole(points), None
    with local_passes(points.values, points.weights) as passes:
        if question.is_k_given:
            best = passes.run(fit_plan(question.plan, surveyed, space.rng))
        else:
            plan = replace(question.plan, searches=True)
            choice = SelectionPlan(
                plan, question.ks, question.index, question.index == "silhouette"
            )
            per_weight = len(points) / surveyed.profile.total_weight
            selection = passes.run(choose_k(choice, surveyed, per_weight, passes.engine, space.rng))
            best, evidence = selection.best, _evidence(selection, question.index)
    prototype = replace(question.plan.method, gaussian=best.gaussian)
    centers = Centers(name, prototype, embedding, np.nan_to_num(best.fit.centers))
    model = sample.model(ScoredCenters.around(centers, sample.fitter))
    why = "The groups are round clouds of numbers, and a mixture would label them no better."
    return Candidate(model, why, evidence, best.fit.n_iter)


def _if_spherical(
    candidate: Candidate, sample: PreparedSample, space: SearchSpace
) -> Iterator[Candidate]:
    if candidate.k_evidence is not None and not candidate.k_evidence.has_structure:
        return
    centers, fitter, rows = candidate.model.components, sample.fitter, sample.fitter.rows
    assert isinstance(centers, ScoredCenters)
    labels = centers.labels(rows)
    for free in fitter.ranked(centers.mixture.parameters, fitter.covariance_types):
        probabilities = free.parameters.probabilities(rows)
        own = probabilities[np.arange(len(rows)), labels]
        if np.average(own < 1 - _SURE, weights=rows.weights) <= _FEW_MOVED:
            break
    else:
        return
    gain = np.average(probabilities.max(axis=1) - own, weights=rows.weights)
    loses_a_cluster = fitter.n_filled(free.parameters) < len(np.unique(labels))
    if space.question.method == "auto" and (gain < _NO_GAIN or loses_a_cluster):
        yield candidate
    else:
        why = "The groups are clouds of numbers, but of unlike size or shape."
        model = sample.model(GaussianMixture.of(free, fitter))
        yield Candidate(model, why, candidate.k_evidence, free.n_iter)


def _evidence(selection: Selection, index: str) -> KEvidence:
    chosen, scores = selection.chosen, selection.scores.dropna(axis=1, how="all")
    reason = chosen.reason
    if index == "auto" and chosen.k in scores.index:
        reason = _plain_reason(chosen.k, selection.curve["knee"].fillna(0)[chosen.k])
    votes = {name: best_first(scores[name], name)[0] for name in scores}
    return KEvidence(
        reason, chosen.runner_up, selection.has_structure, votes, scores, selection.curve
    )


def _plain_reason(k: int, knee: float) -> str:
    if knee >= thresholds.SHARP_KNEE:
        how = f"at least {knee:.1f} times as much as" if knee < 100 else "far more than"
        return f"Going to {k} clusters tightens them {how} any further cluster does."
    return f"With {k} clusters, further ones add little, and would cut where the rows are dense."
