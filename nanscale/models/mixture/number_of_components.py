"""Choose the number of components of a mixture."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nanscale import thresholds
from nanscale.methods.agreement import agreement
from nanscale.methods.choosing_k.knee_rule import knees
from nanscale.methods.local_passes import side_by_side
from nanscale.models.evidence import KEvidence
from nanscale.models.mixture.em import DIAGONAL, TIED, MixtureFit
from nanscale.models.mixture.fitting import MixtureFitter
from nanscale.models.mixture.separation import are_well_apart, overlap


def by_clarity(fitter: MixtureFitter, ks: list[int]) -> tuple[MixtureFit, KEvidence]:
    """Choose among the clearest K by BIC. The evidence does not say whether there are groups.

    A K's clarity is how well K-means on halves of the rows agrees with K-means on all, less the
    overlap of the mixture that starts there. K-means stands in because it costs far less.
    """
    scores = _scores(fitter, [k for k in ks if 2 * k <= len(fitter.rows)] or ks[:1])
    clarity = scores["start_agreement"] - scores["overlap"]
    fitting = clarity.loc[: scores["bic"].idxmin()]
    clear = fitting[fitting >= fitting.max() - thresholds.AS_CLEAR]
    finalists = sorted({clear.idxmax(), *clear.index[-thresholds.LARGEST_CLEAR_KS :]})
    fit = min((fitter.best(k) for k in finalists), key=lambda each: each.bic)
    k = len(fit.parameters)
    others, reason = clarity.drop(k), f"{k} clusters are distinct, and fit the rows best."
    if k < scores.index[-1]:
        reason += " More are less stable, blur together, or fit no better."
    runner_up = int(others.idxmax()) if len(others) else None
    curve = scores[["objective"]]
    return fit, KEvidence(reason, runner_up, False, {}, scores.drop(columns="objective"), curve)


def well_apart_fits(fitter: MixtureFitter, ks: list[int], k: int) -> Iterator[MixtureFit]:
    """Yield mixtures whose components all lie well apart, with another number of them than `k`.

    Distances miss a group that is small, or crowded at the foot of a long tail, so further
    components are tried. They also miss long parallel groups, which flat directions show.
    """
    if not len(fitter.marginals.mean):
        return
    best = None
    for more in range(k + 1, min(ks[-1], len(fitter.rows) // 2) + 1):
        fit = fitter.best(more)
        if (
            not are_well_apart(fit.parameters)
            and (labels := fitter.with_distant_group(more)) is not None
        ):
            fit = fitter.best_from(
                fitter.from_labels(labels, more, DIAGONAL), fitter.covariance_types
            )
        if not are_well_apart(fit.parameters) or fit.bic >= (best or fitter.best(k)).bic:
            break
        best = fit
    if best is not None:
        yield best
    if len(fitter.marginals.mean) > 1 and (sweep := fitter.starts.flattest) is not None:
        tried = range(1, min(ks[-1] + 2, len(sweep) // 2 + 1))
        errors = pd.Series({each: sweep.objective(sweep.quick(each)) for each in tried})
        sharpness = knees(errors, len(sweep)).reindex(ks).fillna(0)
        if (knee := int(sharpness.idxmax())) != k and sharpness[knee] >= thresholds.SHARP_KNEE:
            start = fitter.from_labels(sweep.labels(sweep.best(knee)), knee, TIED)
            fit = fitter.fit(start, TIED)
            if are_well_apart(fit.parameters):
                yield fit


def _scores(fitter: MixtureFitter, ks: list[int]) -> pd.DataFrame:
    """Score each K in turn, until BIC has stopped falling."""
    whole, halves, found, bics = fitter.kmeans, fitter.kmeans_of_halves, {}, []

    def of_mixture(k: int) -> dict[str, float]:
        fit = fitter.fit(fitter.start(whole.quick(k)), DIAGONAL, thresholds.CLARITY_EM_STEPS)
        return {"overlap": overlap(fit.parameters, fitter.rows), "bic": fit.bic}

    for k in ks:
        tasks: list[Callable[[], Any]] = [partial(of_mixture, k)]
        tasks += [partial(half.quick, k) for half in halves]
        scores, *of_halves = side_by_side(lambda task: task(), tasks, fitter.rows)
        labels = whole.labels(whole.quick(k))
        agreements = [agreement(fitter.rows, labels, whole.labels(each)) for each in of_halves]
        found[k] = {"start_agreement": np.mean(agreements), **scores}
        found[k]["objective"] = whole.fits[k].objective
        bics.append(scores["bic"])
        if len(bics) - 1 - np.argmin(bics) >= thresholds.BIC_PATIENCE:
            break
    return pd.DataFrame(found).T.rename_axis("k")
