"""Choose K: fit every K on a sample, score them on all rows, and converge only the best."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from nanscale import thresholds
from nanscale.engines.contract import Engine
from nanscale.engines.programs import Program, together
from nanscale.errors import InputError, check_choice, check_count
from nanscale.methods.center_fitting import (
    BestFit,
    Plan,
    on_observed,
)
from nanscale.methods.choosing_k.knee_rule import ChosenK, by_index, by_rule
from nanscale.methods.choosing_k.sample_fits import SampleFits, explore
from nanscale.methods.gap_distances.gaussian_em import fit_gaussian
from nanscale.methods.relocation.relocate import Fit, relocate
from nanscale.methods.sampling.reservoir import new_key
from nanscale.methods.sampling.sample import Sample, draw_importance_sample
from nanscale.methods.seeding.base import SeedTask
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH, objective
from nanscale.methods.validity_indices.scoring import Score, Scorer, locate_whole


@dataclass(frozen=True)
class SelectionPlan:
    """The numbers of clusters to try, the plan to fit each by, and the index that decides."""

    plan: Plan
    ks: list[int]
    index: str
    has_silhouette: bool = True


@dataclass(frozen=True)
class Selection:
    """The chosen K, its fit on all rows, and the scores of every K that was tried."""

    chosen: ChosenK
    best: BestFit
    scores: pd.DataFrame
    curve: pd.DataFrame  # `objective` and `knee` for each K.
    has_structure: bool


def make_selection_plan(plan: Plan, k: int | Iterable[int], index: str) -> SelectionPlan:
    """Check `k` and `index`, and combine them with `plan`, whose own K is ignored."""
    check_choice("index", index, ("auto", *IS_BEST_HIGH))
    ks = [k] if isinstance(k, Integral | str) or not isinstance(k, Iterable) else list(k)
    if not ks:
        raise InputError("k is empty. Give the numbers of clusters to try, such as range(2, 21).")
    for each in ks:
        check_count("Each k", each, least=2)
    if isinstance(plan.init, np.ndarray):
        raise InputError("An array as init fixes K. To choose K, give the name of a seeding.")
    ks = sorted(set(map(int, ks)))
    return SelectionPlan(replace(plan, n_clusters=ks[-1], searches=True), ks, index)


def choose_k(
    selection_plan: SelectionPlan,
    first_stage: Sample,
    rows_per_weight: float,
    engine: Engine,
    rng: np.random.Generator,
) -> Program[Selection]:
    """Choose K and fit it, given the result of `first_pass`.

    A K that the rows are too few for is left out. `rows_per_weight` turns weights into row counts.
    """
    program = partial(_choose_k, selection_plan, rows_per_weight, engine, rng)
    selection = yield from on_observed(first_stage, program)
    return replace(selection, best=selection.best.widened(first_stage.profile.is_observed))


def _choose_k(
    selection_plan: SelectionPlan,
    rows_per_weight: float,
    engine: Engine,
    rng: np.random.Generator,
    first_stage: Sample,
) -> Program[Selection]:
    plan, profile = selection_plan.plan, first_stage.profile
    ks = [k for k in selection_plan.ks if k < profile.n_usable_rows] or selection_plan.ks[:1]
    task = SeedTask(plan.method, plan.n_clusters, rng, profile.n_usable_rows, profile.mean)
    needs_gaussian = plan.missing in ("expected", "two-stage")
    sample, *fitted = yield from together(
        [
            draw_importance_sample(task, first_stage),
            *([fit_gaussian(profile)] if needs_gaussian else []),
        ]
    )
    first = replace(plan.method, gaussian=fitted[0].gaussian) if fitted else plan.method
    method = plan.method if plan.missing == "two-stage" else first
    scorer = Scorer(
        method, profile, rows_per_weight, engine, new_key(rng), selection_plan.has_silhouette
    )
    sample_fits = explore(plan, first, task, sample, ks, selection_plan.index, scorer)

    all_scores, whole = yield from scorer.score(
        [sample_fits.centers[k] for k in ks], sample_fits.center
    )
    scores = dict(zip(ks, all_scores, strict=True))
    converged: dict[int, Fit] = {}
    while True:  # Convergence changes the scores of a K, and so may change the choice.
        table = pd.DataFrame([each.indices(method, whole) for each in scores.values()])
        table.index = pd.Index(ks, name="k")
        filled = [k for k in ks if len(scores[k].sums.centers) == k] or ks[:1]
        chosen = _decide(table.loc[filled], sample_fits, selection_plan.index)
        if chosen.k in converged:
            break
        programs: list[Program[Any]] = [
            relocate(method, sample_fits.centers[chosen.k], plan.max_iter, plan.tol),
            locate_whole(
                method, whole.center, 0 if converged else thresholds.OVERALL_CENTER_FULL_STEPS
            ),
        ]
        converged[chosen.k], center = yield from together(programs)
        [scores[chosen.k]], whole = yield from scorer.score([converged[chosen.k].centers], center)

    table.attrs = _sampling(scores)
    curve = pd.DataFrame(index=table.index).assign(
        objective=[objective(method, each.sums) for each in scores.values()], knee=sample_fits.knee
    )
    n_sampled = len(sample) if len(sample) < profile.n_usable_rows else None
    fit, has_structure = converged[chosen.k], sample_fits.has_structure(chosen.k)
    if not (has_rows := fit.tally.weight > 0).all():
        tally = yield method.tally(fit.centers[has_rows])
        fit = replace(fit, centers=fit.centers[has_rows], tally=tally)
        reason = f"Every K that was tried leaves a cluster empty. The rows fill {has_rows.sum()}."
        chosen = ChosenK(len(fit.centers), None, reason)
    return Selection(chosen, BestFit(fit, method.gaussian, n_sampled), table, curve, has_structure)


def _decide(scores: pd.DataFrame, sample_fits: SampleFits, index: str) -> ChosenK:
    """Choose K by one index, or by the knee rule if `index` is "auto"."""
    if index != "auto":
        return by_index(scores, index)
    chosen = by_rule(scores, sample_fits.knee, len(sample_fits.rows), sample_fits.has_valley)
    if not sample_fits.ignores_unrelated:
        return chosen
    count = sample_fits.n_unrelated
    aside = f"{count} feature{'s' * (count > 1)} with few values and no tie to another had no say."
    return replace(chosen, reason=f"{chosen.reason} {aside}")


def _sampling(scores: dict[int, Score]) -> dict[str, Any]:
    """Return the silhouette's sample size and standard error, for the scores' `attrs`."""
    return {
        "silhouette_sample_size": min(each.n_sampled or 0 for each in scores.values()) or None,
        "silhouette_standard_error": max(each.silhouette_error for each in scores.values()),
    }
