"""How `analyze` fits: draw a sample, choose the columns, search it, and finish on all rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nanscale import thresholds
from nanscale.analysis.columns.choice import ColumnChoice, choose_columns
from nanscale.analysis.columns.reduction import Reduction, reduced_for
from nanscale.analysis.options import INHERITED, AnalysisOptions
from nanscale.analysis.search.choice import search
from nanscale.analysis.search.copies import without_copies
from nanscale.analysis.search.finishing import finish, finish_in_memory, numbered_by_size
from nanscale.analysis.search.growing import TreePlan
from nanscale.analysis.search.memory import notify_if_over_budget, search_bytes
from nanscale.analysis.search.question import question_of, reason_for_method
from nanscale.analysis.search.stability import Leaves, leaves_of, measure_stability
from nanscale.analysis.search.tendency import shows_groups
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, within
from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.io.categories import as_known
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_usable
from nanscale.methods.choosing_k.notices import notify_of_k
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.sampling.sample import Sample, draw_importance_sample, draw_sample
from nanscale.methods.seeding.base import SeedTask
from nanscale.models.evidence import Fitted
from nanscale.models.marginals import Marginals
from nanscale.models.model import LATEST_FORMAT, Model
from nanscale.models.search_space import Question, SearchSpace

Choose = Callable[[Sample, np.random.Generator], ColumnChoice]


def check(options: AnalysisOptions) -> None:
    """Refuse bad options, before any work."""
    question_of(options)


def fit(table: Table, options: AnalysisOptions, run: Run) -> Fitted:
    """Find the model that suits the table best."""
    question = question_of(options, table)
    if reduction := Reduction.fit(table, options, question.method in PROTOTYPES, run):
        reduced, choice = reduction.applied_to(table)
        fitted = _fit(reduced, question, lambda sample, rng: choice, options, run)
        fitted = replace(fitted, model=reduction.in_front_of(fitted.model), sample=reduction.sample)
    else:
        fitted = _fit(
            table,
            question,
            lambda rows, rng: choose_columns(rows, table, options, rng),
            options,
            run,
        )
    return replace(fitted, method_reason=reason_for_method(options, table) or fitted.method_reason)


def _fit(
    table: Table, question: Question, choose: Choose, options: AnalysisOptions, run: Run
) -> Fitted:
    rng = np.random.default_rng(options.seed)
    title = "finding the clusters" if question.is_k_given else "choosing K"
    with run.passes(table.source, "clustering", keep_for_next=True) as passes:
        with run.stage("columns", title="choosing the columns"):
            drawn = passes.run(draw_sample(question.ks[-1], table.source, rng))
            check_usable(table, drawn.profile.n_usable_rows)
            choice = choose(drawn, rng)
            sample = drawn.seen_through(choice.view)
        _check_enough_rows(len(sample.rows), question.ks[0])
        n_bytes = search_bytes(len(sample.rows), choice.recoding.schema)
        notify_if_over_budget(n_bytes, run)
        with run.stage("fit", title=title):
            with_rare = passes.run(_draw_with_rare(drawn, choice, question, rng))
            space = _space(question, choice, drawn.rows, with_rare, rng)
            best = search(space)
            model, n_iter = passes.run(within(choice.view, finish(best.completed(), sample)))
            model = numbered_by_size(model, space.rows_with_rare)
            has_structure = not _can_be_tested(space) or shows_groups(best, space)
    with run.stage("stability", title="measuring the stability"):
        rows, n_found = choice.view(drawn.rows), model.k
        plan = TreePlan.of(question, options.min_share, sample)
        model = plan.grown(model, rows)
        again = partial(_analyse_half, question.at(n_found), choose, plan, (drawn.rows, with_rare))
        stability = measure_stability(drawn.rows, leaves_of(model, rows), again, rng, n_bytes)

    notify_of_k(n_found, question.ks if has_structure else [], has_structure, run)
    for notice in plan.notices(n_found, model):
        run.notify(notice)
    for notice in choice.notices:
        run.notify(notice)
    reason = best.reason if question.method == "auto" else None
    columns = model.columns.with_transforms(model.preparation.notes())
    return Fitted(
        replace(model, columns=columns, options=options.recorded()),
        best.k_evidence and replace(best.k_evidence, has_structure=has_structure),
        sample.rows if sample.rows.weights is None or sample.is_whole else None,
        best.n_iter + n_iter,
        None if sample.is_whole else len(with_rare),
        stability,
        reason,
    )


def refit(earlier: Model, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
    """Fit an earlier model to new rows. Its features, preparation and cluster numbers stay."""
    table = as_known(earlier.columns.with_names(table), earlier.columns.feature_columns, run)
    preparation, (earlier, table) = earlier.preparation, reduced_for(earlier, table)
    rng = np.random.default_rng(options.seed)
    with run.passes(table.source, "clustering") as passes, run.stage("fit"):
        sample = passes.run(draw_sample(earlier.k, table.source, rng))
        check_usable(table, sample.profile.n_usable_rows)
        moved = _moved_to(earlier, sample.rows, rng)
        model, n_iter = passes.run(finish(moved, sample, may_empty=True))
    with run.stage("stability", title="measuring the stability"):
        rows, min_share = sample.rows, options.min_share or earlier.options.get("min_share")
        plan = TreePlan.of(question_of(options), min_share, sample)
        model = plan.carried_on(model, rows)
        carry_on = partial(_carry_on, earlier, plan, rows)
        n_bytes = search_bytes(len(rows), model.preparation.schema)
        stability = measure_stability(rows, leaves_of(model, rows), carry_on, rng, n_bytes)
    inherited = {name: earlier.options[name] for name in INHERITED if name in earlier.options}
    recorded = replace(options, min_share=min_share).recorded() | inherited
    model = replace(model, preparation=preparation, options=recorded, format_version=LATEST_FORMAT)
    sample_size = None if sample.is_whole else len(rows)
    return Fitted(model, None, None, n_iter, sample_size, stability, is_refit=True)


def _space(
    question: Question,
    choice: ColumnChoice,
    rows: Block,
    with_rare: Block,
    rng: np.random.Generator,
) -> SearchSpace:
    """Return the search space of the chosen columns, from two samples of all columns."""
    samples = (choice.view(each) for each in (rows, with_rare))
    usable = (each.select(choice.recoding(each).usable_weights() > 0) for each in samples)
    rows, with_rare = map(without_copies, usable)
    return SearchSpace(
        question,
        choice.columns,
        choice.recoding,
        choice.roles,
        choice.has_related_category,
        rows,
        with_rare,
        rng,
    )


def _draw_with_rare(
    drawn: Sample, choice: ColumnChoice, question: Question, rng: np.random.Generator
) -> Program[Block]:
    """Draw a sample that keeps small and distant groups, if centres may be fitted to it."""
    may_have_centers = question.method in PROTOTYPES or all(r.is_measured for r in choice.roles)
    if drawn.is_whole or not may_have_centers:
        return drawn.rows
    rows = choice.recoding(drawn.seen_through(choice.view).rows)
    embedding = Marginals.of(rows, choice.recoding.schema, choice.roles).embedding("minmax")
    weights = rows.weighted(np.ones(len(rows)))
    n_first = max(len(rows) // thresholds.SAMPLE_FIRST_STAGE_DIVISOR, question.ks[-1])
    some = np.sort(rng.choice(len(rows), n_first, p=weights / weights.sum()))
    first_stage = replace(drawn, rows=embedding.view(rows.select(some)))
    origin, n_rows = np.zeros(first_stage.rows.values.shape[1]), drawn.profile.n_usable_rows
    task = SeedTask(question.plan.method, question.ks[-1], rng, n_rows, origin)
    views = (choice.view, choice.recoding, embedding.view)
    return (yield from draw_importance_sample(task, first_stage, len(drawn.rows), views))


def _analyse_half(
    question: Question,
    choose: Choose,
    plan: TreePlan,
    samples: tuple[Block, Block],
    half_of: Callable[[Block], Block],
    rng: np.random.Generator,
) -> Leaves | None:
    """Return the leaves that the sample gets from the whole analysis of a half, with K given.

    The `samples` are the even one, and that with rare groups.
    """
    half, with_rare = map(half_of, samples)
    try:
        choice = choose(Sample.whole(half), rng)
        space = _space(question, choice, half, with_rare, rng)
        _check_enough_rows(min(len(space.rows), len(space.rows_with_rare)), question.ks[0])
    except InputError:  # The half has too few rows, or no column varies in it.
        return None
    model = finish_in_memory(search(space).model, choice.view(half))
    return leaves_of(plan.grown(model, space.rows), choice.view(samples[0]))


def _carry_on(
    earlier: Model,
    plan: TreePlan,
    rows: Block,
    half_of: Callable[[Block], Block],
    rng: np.random.Generator,
) -> Leaves | None:
    """Return the leaves that `rows` get if the earlier model is fitted to a half of them."""
    if len(half := half_of(rows)) < earlier.k:
        return None
    model = finish_in_memory(_moved_to(earlier, half, rng), half, may_empty=True)
    return leaves_of(plan.carried_on(model, half), rows)


def _can_be_tested(space: SearchSpace) -> bool:
    """Return whether to ask if there are groups. A given K is trusted where the rows are few."""
    is_few = len(space.rows) < thresholds.TENDENCY_MIN_ROWS_IF_K_IS_GIVEN
    return space.question.ks != [1] and not (is_few and space.question.is_k_given)


def _moved_to(model: Model, rows: Block, rng: np.random.Generator) -> Model:
    return replace(model, components=model.components.moved_to(model.preparation(rows), rng))


def _check_enough_rows(n_rows: int, k: int) -> None:
    if n_rows < k:
        raise InputError(
            f"{k} clusters are more than the usable rows ({n_rows}): those with a value and a "
            "weight above zero. Ask for fewer clusters, with `k` (--k)."
        )
