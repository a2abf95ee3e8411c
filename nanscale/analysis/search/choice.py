"""Ask the model families for candidates, and choose among them by one rule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from nanscale import thresholds
from nanscale.analysis.search.finishing import refined
from nanscale.engines.caching import cached_property
from nanscale.errors import InputError
from nanscale.methods.agreement import agreement, matched_jaccard, n_filled
from nanscale.methods.local_passes import side_by_side
from nanscale.models.families import FAMILIES
from nanscale.models.mixture.em import MixtureFit
from nanscale.models.mixture.separation import are_well_apart
from nanscale.models.search_space import Candidate, PreparedSample, SearchSpace


def search(space: SearchSpace) -> Candidate:
    """Choose K among the families' proposals unless it is given, and then the best model of it."""
    if space.question.is_k_given:
        return _best(space, [])
    first = _best(space, [])
    return replace(_best(space.at(first.model.k), [first]), k_evidence=first.k_evidence)


def _best(space: SearchSpace, candidates: Sequence[Candidate]) -> Candidate:
    """Return the best candidate of the method that was asked for. Others only serve as starts."""
    asked, candidates = FAMILIES.get(space.question.method), list(candidates)
    for family in dict.fromkeys(FAMILIES.values()):
        candidates += family.propose(space, tuple(candidates))
        if family is asked:
            break
    if asked and space.question.is_k_given:
        candidates = [each for each in candidates if issubclass(asked, type(each.model.components))]
    if not candidates:
        raise InputError(
            f"--method {space.question.method} finds no model of these rows. Leave the method to "
            "`auto`, or give another K."
        )
    return reduce(_better, (_Measured(each, space) for each in candidates)).candidate


@dataclass(frozen=True)
class _Measured:
    """A candidate, measured by its labels alone, so that all families compare."""

    candidate: Candidate
    space: SearchSpace

    @cached_property
    def labels(self) -> np.ndarray:
        """Its labels of the rows that mixtures are fitted to, shape (n_rows,)."""
        return self.space.prepared.labels(self.candidate.model)

    @cached_property
    def k(self) -> int:
        """The number of its clusters that have rows."""
        return n_filled(self.candidate.sample.labels(self.candidate.model))

    @cached_property
    def graph_labels(self) -> np.ndarray:
        assert self.space.density is not None
        return self.candidate.model.labels(self.space.density.features)

    @cached_property
    def gaussians(self) -> MixtureFit:
        """A mixture with one component fitted to the rows of each of its clusters."""
        return self._gaussians_in(self.space.prepared)

    @cached_property
    def fit(self) -> float:
        """The log probability of a row's values and its label under those Gaussians, per value."""
        rows = self.space.prepared.fitter.rows
        scores = self.gaussians.parameters.score(rows, np.maximum(self.labels, 0))
        confidence = np.maximum(scores.confidence, thresholds.FIT_MIN_CONFIDENCE)
        joint = scores.log_densities + np.log(confidence)
        n_values = rows.weighted(np.count_nonzero(~np.isnan(rows.values), axis=1)).sum()
        return float((rows.weighted(joint).sum() - self.gaussians.n_parameters) / n_values)

    @cached_property
    def stability(self) -> float:
        """The mean Jaccard index of its clusters, once it is refined on two halves of the rows.

        Only such a refit lets unstable components drift off. It is NaN if the rows are too few.
        """
        model, fitter = self.candidate.model, self.candidate.sample.fitter
        if len(rows := fitter.rows) < thresholds.CLOSE_CALL_ROWS_PER_CLUSTER * self.k:
            return np.nan

        def labels_by(half: np.ndarray) -> np.ndarray:
            again, _ = refined(model, rows.select(half), 1.0, thresholds.CLOSE_CALL_MIN_GAIN)
            return again.roots(rows)

        labels = side_by_side(labels_by, fitter.halves, rows)
        pairs = zip(labels[::2], labels[1::2], strict=True)
        measured = float(np.mean([matched_jaccard(rows, *pair) for pair in pairs]))
        return min(measured, self.candidate.max_stability)

    @property
    def is_well_apart(self) -> bool:
        """Whether Gaussians of its clusters lie well apart, with power transforms or without."""
        return any(
            are_well_apart(self._gaussians_in(each).parameters) for each in self.space.samples
        )

    def _gaussians_in(self, sample: PreparedSample) -> MixtureFit:
        model, fitter = self.candidate.model, sample.fitter
        parameters = fitter.from_labels(sample.labels(model), model.k, fitter.usual_type)
        return fitter.fit(parameters, fitter.usual_type, max_iter=0)


def _better(first: _Measured, second: _Measured) -> _Measured:
    """Return the better of two candidates. The first is the simpler, and wins a tie."""
    space, pairs = first.space, ((first, second), (second, first))
    # 1. Borders that follow valleys beat borders that cut through dense rows. On few rows a valley
    # can pass unseen, so this rule joins no clusters that lie well apart and fit better.
    for one, other in pairs if space.density is not None else ():
        assert space.density is not None
        if space.density.separates_better(one.graph_labels, other.graph_labels) and not (
            other.k > one.k and other.fit > one.fit and other.is_well_apart
        ):
            return one
    # 2. Another K must fit better, with clusters that lie well apart.
    if first.k != second.k:
        if space.question.is_k_given:
            return max(first, second, key=lambda each: each.k)
        return second if second.fit > first.fit and second.is_well_apart else first
    # 3. Of two that give the same labels, the simpler stays.
    same = agreement(space.prepared.fitter.rows, first.labels, second.labels)
    if same >= thresholds.SAME_LABELS:
        return first if first.candidate.wins_ties else second
    # 4. The better fit wins, unless the other fits about as well and makes up for it in stability.
    best, other = max(pairs, key=lambda pair: pair[0].fit)
    if best.fit - other.fit >= thresholds.ABOUT_EQUAL_FIT:
        return best
    needed = other.stability - (best.fit - other.fit) / thresholds.FIT_PER_STABILITY
    return other if best.candidate.max_stability < needed or best.stability < needed else best
