"""How `cluster` fits: scale the numbers, and find centres by the papers' methods on all rows.

Its labels are pinned by the releases, so no step here may change its result.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from nanscale.analysis.options import AnalysisOptions
from nanscale.engines.blocks import Block
from nanscale.engines.passes import Passes
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_choice, listed
from nanscale.io.table import Table
from nanscale.io.usable_rows import (
    check_enough_rows,
    check_usable,
    notify_of_unobserved,
    weights_as_counts,
)
from nanscale.methods.center_fitting import BestFit, Plan, first_pass, fit_plan
from nanscale.methods.choosing_k.knee_rule import best_first
from nanscale.methods.choosing_k.notices import notify_of_k
from nanscale.methods.choosing_k.selection import Selection, choose_k, make_selection_plan
from nanscale.methods.fit_plan import plan_for
from nanscale.methods.matching import cheapest_matching
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.sampling.sample import Sample
from nanscale.methods.scaling import ALL_SCALINGS, find_scaling, scaled
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH
from nanscale.models.centers.components import Centers
from nanscale.models.columns import ModelColumns
from nanscale.models.embedding import Embedding
from nanscale.models.evidence import Fitted, KEvidence
from nanscale.models.model import Model
from nanscale.models.preparation.base import Preparation
from nanscale.models.tree import ClusterTree
from nanscale.results.profiles.statistics import draw_for_planning


def check(options: AnalysisOptions) -> None:
    """Refuse bad options, before any work."""
    check_choice("--method", options.method, PROTOTYPES)
    check_choice("--scale", options.scale, ALL_SCALINGS)
    check_choice("--index", options.index, ("auto", *IS_BEST_HIGH))
    plan_for(options.method, 1, options.init, options.missing)


def fit(table: Table, options: AnalysisOptions, run: Run) -> Fitted:
    """Scale the table's columns, choose K unless it is given, and fit the centres."""
    with run.stage("scale"):
        observed, scaling, sample = _find_scaling(table, options.scale, run)
    rows, ks = scaled(observed, scaling.center, scaling.scale), options.k_range()
    plan = plan_for(options.method, ks[0] if ks else int(options.k), options.init, options.missing)
    rng, evidence = np.random.default_rng(options.seed), None
    title = "choosing K" if ks else None
    with run.stage("fit", title=title), run.passes(rows.source, "clustering") as passes:
        if ks is None:
            first_stage = _first_pass(rows, plan, plan.n_clusters, passes, rng, run)
            best = passes.run(fit_plan(plan, first_stage, rng))
        else:
            choosing = make_selection_plan(plan, ks, options.index)
            first_stage = _first_pass(rows, choosing.plan, ks[0], passes, rng, run)
            per_weight = weights_as_counts(first_stage.profile, run)
            selection = passes.run(choose_k(choosing, first_stage, per_weight, passes.engine, rng))
            best, evidence = selection.best, _evidence(selection)
            notify_of_k(
                selection.chosen.k, list(selection.scores.index), selection.has_structure, run
            )
    columns = ModelColumns.of(table, rows.names)
    fitted = _fitted(best, plan, options, columns, scaling, run)
    return replace(fitted, k_evidence=evidence, sample=sample)


def refit(earlier: Model, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
    """Relocate an earlier model's centres. Each new one gets the number of its match."""
    assert isinstance(earlier.components, Centers)
    before, scaling = earlier.components.points, earlier.components.embedding
    rows = scaled(earlier.columns.features_of(table), scaling.center, scaling.scale)
    plan = plan_for(options.method, earlier.k, before, options.missing)
    rng = np.random.default_rng(options.seed)
    with run.stage("fit"), run.passes(rows.source, "clustering") as passes:
        best = passes.run(fit_plan(plan, _first_pass(rows, plan, earlier.k, passes, rng, run), rng))
    is_unobserved = np.isnan(best.fit.centers)
    if is_unobserved.any() and best.gaussian is not None:
        names = [rows.names[column] for column in np.flatnonzero(is_unobserved[0])]
        raise InputError(
            f"The features {listed(names)} have no value now, so no distance can be "
            "expected along them. Use --missing available, or leave out --start-from."
        )
    centers = np.where(is_unobserved, before, best.fit.centers)
    order = cheapest_matching(cdist(before, centers) ** 2)
    best = replace(best, fit=replace(best.fit, centers=centers[order]))
    return _fitted(best, plan, options, ModelColumns.of(table, rows.names), scaling, run)


def _find_scaling(table: Table, method: str, run: Run) -> tuple[Table, Embedding, Block]:
    """Return the table without the features that have no value, and the scaling of the others.

    Also return a uniform sample of those, which spares the description a pass of its own.
    """
    with run.passes(table.source, "scaling", keep=method == "robust"):
        drawn = draw_for_planning(table, run)
        found = drawn.profile
        check_usable(table, found.n_usable_rows)
        center, scale = find_scaling(method, table, found, run)
    kept = np.flatnonzero(found.is_observed)
    if dropped := [table.names[column] for column in np.flatnonzero(~found.is_observed)]:
        run.notify(
            f"Dropped, because they have no observed value: the features {listed(dropped, 30)}."
        )
    sample = replace(drawn.rows, values=drawn.rows.values.take(kept, axis=1))
    return table.select(kept), Embedding.of_numbers(center[kept], scale[kept]), sample


def _first_pass(
    rows: Table, plan: Plan, min_clusters: int, passes: Passes, rng: np.random.Generator, run: Run
) -> Sample:
    first_stage = passes.run(first_pass(rows.source, plan, rng))
    check_enough_rows(rows, first_stage.profile.n_usable_rows, min_clusters)
    notify_of_unobserved(rows, first_stage.profile.is_observed, run)
    return first_stage


def _fitted(
    best: BestFit,
    plan: Plan,
    options: AnalysisOptions,
    columns: ModelColumns,
    scaling: Embedding,
    run: Run,
) -> Fitted:
    fit, k = best.fit, len(best.fit.centers)
    if (n_filled := np.count_nonzero(fit.tally.weight)) < k:
        cause = "there are fewer distinct rows" if fit.is_settled else "max_iter ended the fit"
        run.notify(f"Only {n_filled} of the {k} clusters have rows: {cause}.")
    if fit.n_iter == plan.max_iter:
        run.notify(f"The centres were still moving after {plan.max_iter} iterations.")
    prototype = replace(plan.method, gaussian=best.gaussian)
    model = Model(
        columns.as_numbers(options.scale),
        Preparation(columns.feature_columns),
        Centers(options.method, prototype, scaling, fit.centers),
        ClusterTree.flat(k, scaling),
        options.recorded(),
        format_version=1,
    )
    return Fitted(model, None, None, fit.n_iter, best.n_sampled)


def _evidence(selection: Selection) -> KEvidence:
    scores, chosen = selection.scores, selection.chosen
    votes = {name: best[0] for name in scores if (best := best_first(scores[name], name))}
    return KEvidence(
        chosen.reason, chosen.runner_up, selection.has_structure, votes, scores, selection.curve
    )
