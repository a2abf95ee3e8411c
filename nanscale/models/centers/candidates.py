"""Propose centres: the papers' methods and their choice of K, on a sample."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.methods.center_fitting import fit_plan
from nanscale.methods.choosing_k.knee_rule import best_first
from nanscale.methods.choosing_k.selection import Selection, SelectionPlan, choose_k
from nanscale.methods.local_passes import local_passes
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.sampling.sample import Sample
from nanscale.models.centers.components import Centers
from nanscale.models.evidence import KEvidence
from nanscale.models.mixture.em import DIAGONAL
from nanscale.models.outliers import without_outliers
from nanscale.models.search_space import (
    DEFAULT_PROTOTYPE,
    Candidate,
    PreparedSample,
    SearchSpace,
)

_ROUND = "The groups are round clouds of numbers, and no other model labels them better."
_STABLE = "Centres part the rows more sharply than a mixture does, or more stably."


def propose_centers(space: SearchSpace, rivals: Sequence[Candidate]) -> Iterator[Candidate]:
    """Propose the centres that were asked for, or else those that may suit the rows."""
    question = space.question
    if any(isinstance(rival.model.components, Centers) for rival in rivals):
        return
    if question.method in PROTOTYPES:
        yield _by_the_papers(space, space.prepared, space.prepared.rows, question.method)
        return
    if space.is_continuous and not any(role.is_uninformative for role in space.roles):
        sample = space.plain
        rows = without_outliers(sample.rows, sample.marginals, question.ks[-1])
        if _is_spherical(candidate := _by_the_papers(space, sample, rows, DEFAULT_PROTOTYPE)):
            yield candidate
            return
    if question.is_k_given:
        sample, k = space.prepared, question.ks[0]
        centers = Centers(
            "mean", PROTOTYPES["mean"], sample.fitter.embedding, sample.fitter.kmeans.best(k)
        )
        yield Candidate(sample.model(centers), sample, _STABLE, wins_ties=False)


def _by_the_papers(space: SearchSpace, sample: PreparedSample, rows: Block, name: str) -> Candidate:
    """Fit the centres to prepared rows as `cluster` would, and choose K by the papers' rule."""
    question = space.question
    embedding = sample.marginals.embedding(question.scale.replace("auto", "minmax"))
    points, evidence = Sample.whole(Block(embedding(rows), rows.weights, range(len(rows)))), None
    with local_passes(points.rows.values, points.rows.weights) as passes:
        if question.is_k_given:
            best = passes.run(fit_plan(question.plan, points, space.rng))
        else:
            plan = replace(question.plan, searches=True)
            choice = SelectionPlan(
                plan, question.ks, question.index, question.index == "silhouette"
            )
            per_weight = len(rows) / points.profile.total_weight
            selection = passes.run(choose_k(choice, points, per_weight, passes.engine, space.rng))
            best, evidence = selection.best, _evidence(selection, question.index)
    prototype = replace(question.plan.method, gaussian=best.gaussian)
    centers = Centers(name, prototype, embedding, np.nan_to_num(best.fit.centers))
    return Candidate(sample.model(centers), sample, _ROUND, evidence, best.fit.n_iter)


def _is_spherical(candidate: Candidate) -> bool:
    """Return whether a mixture that starts from the centres leaves nearly all rows in place."""
    if candidate.k_evidence is not None and not candidate.k_evidence.has_structure:
        return False
    fitter = candidate.sample.fitter
    labels = candidate.model.components.labels(fitter.rows)
    start = fitter.from_labels(labels, candidate.model.k, DIAGONAL)
    for covariance_type in fitter.covariance_types:
        free = fitter.fit(start, covariance_type).parameters
        own = free.probabilities(fitter.rows)[np.arange(len(labels)), labels]
        moved = np.average(own < thresholds.SURELY_MOVED, weights=fitter.rows.weights)
        if moved <= thresholds.SPHERICAL_MAX_MOVED:
            return True
    return False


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
