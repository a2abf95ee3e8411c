"""Propose mixtures, with the most clusters that halves of the rows find again."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from nanscale.engines.blocks import Block
from nanscale.methods.agreement import agreement
from nanscale.methods.choosing_k.cluster_tendency import has_structure
from nanscale.methods.sampling.sample import for_inference
from nanscale.models.evidence import KEvidence
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.components import GaussianMixture
from nanscale.models.mixture.em import DIAGONAL
from nanscale.models.mixture.fitting import MixtureFitter
from nanscale.models.mixture.separation import least_distance, overlap
from nanscale.models.search_space import Candidate, SearchSpace

_AS_CLEAR = 0.1  # Below the best agreement less overlap.
_PATIENCE = 3  # Further clusters that are tried once BIC has stopped falling.
_MOST_RIVALS = 3
_WELL_APART = 4.0


def propose_mixtures(space: SearchSpace, rivals: Sequence[Candidate]) -> Iterator[Candidate]:
    """Propose a mixture, unless a rival has found all groups that lie well apart."""
    sample, ks = space.prepared, space.question.ks
    fitter, evidence = sample.fitter, None
    if rivals:
        ks = [k for k in ks if k > rivals[-1].model.k]
        if space.question.is_k_given or not (ks and _hides_groups(ks[0] - 1, fitter)):
            return
    if space.question.is_k_given:
        fit = fitter.improved(fitter.best(ks[0]))
    else:
        scores = _scores(fitter, [k for k in ks if 2 * k <= len(fitter.rows)] or ks[:1])
        clarity = (scores["stability"] - scores["overlap"]).loc[: scores["bic"].idxmin()]
        clear = clarity[clarity >= clarity.max() - _AS_CLEAR]
        best = sorted({clear.idxmax(), *clear.index[1 - _MOST_RIVALS :]})
        fit = fitter.improved(min((fitter.best(k) for k in best), key=lambda each: each.bic))
        others = (scores["stability"] - scores["overlap"]).drop(len(fit.parameters))
        evidence = KEvidence(
            reason=_reason(len(fit.parameters), scores),
            runner_up=int(others.idxmax()) if len(others) else None,
            has_structure=bool(rivals) or space.has_related_category or _has_valley(space),
            votes={},
            scores=scores[["stability", "overlap", "bic"]],
            curve=scores[["objective"]],
        )
    why = "The groups are no round clouds of numbers."
    yield Candidate(sample.model(GaussianMixture.of(fit, fitter)), why, evidence, fit.n_iter)


def _hides_groups(k: int, fitter: MixtureFitter) -> bool:
    if 2 * (k + 1) > len(fitter.rows):
        return False
    more = fitter.best(k + 1)
    return least_distance(more.parameters) > _WELL_APART and more.bic < fitter.best(k).bic


def _has_valley(space: SearchSpace) -> bool:
    rows, numbers = space.rows, space.recoding.schema.numbers
    if not len(numbers):
        return False
    rows = for_inference(rows, 5000, space.rng)
    as_read = Block(space.recoding(rows).values[:, numbers], rows.weights)
    marginals = Marginals.of(as_read, space.recoding.schema.select(numbers))
    return has_structure(marginals.embedding().view(as_read))


def _scores(fitter: MixtureFitter, ks: list[int]) -> pd.DataFrame:
    """Stability is that of the partitions that the mixtures start from: they cost far less."""
    whole, found = fitter.kmeans, {}
    for k in ks:
        centers = whole.best(k)
        again = (whole.labels(half.quick(k)) for half in fitter.halves)
        fit = fitter.fit(fitter.start(centers), DIAGONAL)
        found[k] = {
            "stability": np.mean(
                [agreement(fitter.rows, whole.labels(centers), each) for each in again]
            ),
            "overlap": overlap(fit.parameters, fitter.rows),
            "bic": fit.bic,
            "objective": whole.objective(centers),
        }
        if (
            len(found) - 1 - np.argmin(np.array([each["bic"] for each in found.values()]))
            >= _PATIENCE
        ):
            break
    return pd.DataFrame(found).T.rename_axis("k")


def _reason(k: int, scores: pd.DataFrame) -> str:
    stability = scores["stability"]
    reason = (
        f"Random halves of the rows, clustered afresh, agree on {k} clusters to "
        f"{stability[k]:.2f}, where 1 is perfect and 0 is chance."
    )
    if not len(more := stability.loc[k + 1 :]):
        return reason
    if more.max() < stability.loc[:k].max() - _AS_CLEAR:
        return f"{reason} On more clusters they agree to {more.max():.2f} at best."
    return f"{reason} More clusters are less stable, blur together, or fit the rows no better."
