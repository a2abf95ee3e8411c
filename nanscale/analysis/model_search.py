"""How `analyze` fits: draw a sample, choose the columns, search it, and finish on all rows."""

from dataclasses import replace

import numpy as np

from nanscale.analysis.columns.choice import ColumnChoice, choose_columns
from nanscale.analysis.options import AnalysisOptions
from nanscale.analysis.search.choice import search
from nanscale.analysis.search.stability import cluster_stability
from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses, Program, within
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_choice, listed
from nanscale.io.categories import as_known
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_usable
from nanscale.methods.choosing_k.notices import notify_of_k
from nanscale.methods.fit_plan import plan_for
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.sampling.sample import (
    Sample,
    draw_importance_sample,
    draw_sample,
    sample_size,
)
from nanscale.methods.scaling import ALL_SCALINGS
from nanscale.methods.seeding.base import SeedTask
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH
from nanscale.models.columns import ColumnUse, ModelColumns
from nanscale.models.evidence import Fitted, KEvidence
from nanscale.models.families import FAMILIES
from nanscale.models.marginals import Marginals
from nanscale.models.model import Model
from nanscale.models.search_space import DEFAULT_PROTOTYPE, Question, SearchSpace
from nanscale.models.tree import ClusterTree

_FOR_CENTERS = ("scale", "init", "missing", "index")  # Options that only centres have a use for.


def check(options: AnalysisOptions) -> None:
    """Refuse bad options, before any work."""
    check_choice("--method", options.method, ("auto", *FAMILIES))
    check_choice("--scale", options.scale, ("auto", *ALL_SCALINGS))
    check_choice("--index", options.index, ("auto", *IS_BEST_HIGH))
    if options.method not in ("auto", *PROTOTYPES) and (given := _given_for_centers(options)):
        raise InputError(
            f"--{given[0]} is for the methods with centres. Leave it out, or take "
            f"--method {DEFAULT_PROTOTYPE}."
        )
    _question(options)


def fit(table: Table, options: AnalysisOptions, run: Run) -> Fitted:
    """Find the model that suits the table best."""
    question, rng = _question(options), np.random.default_rng(options.seed)
    with run.passes(table.source, "clustering", keep_for_next=True) as passes:
        with run.stage("columns", title="choosing the columns"):
            drawn = passes.run(draw_sample(question.ks[-1], table.source, rng))
            check_usable(table, drawn.profile.n_usable_rows)
            required = table.names if options.features else ()
            choice = choose_columns(drawn, table.columns, required, bool(table.grid), rng)
            sample = drawn.seen_through(choice.view)
        _check_enough_rows(len(sample.rows), question.ks[0])
        with run.stage(
            "fit", title="finding the clusters" if question.is_k_given else "choosing K"
        ):
            with_rare = passes.run(within(choice.view, _with_rare(sample, choice, question, rng)))
            columns = _columns(table, choice)
            space = SearchSpace(
                question,
                columns,
                sample.rows,
                with_rare,
                choice.is_idle,
                choice.has_related_category,
                rng,
            )
            best = search(space)
            model, n_iter = passes.run(within(choice.view, _finish(best.model, sample)))
            model = _numbered_by_size(model, with_rare)
            stability = cluster_stability(model, space)
    _notify(table, choice, model.k, best.k_evidence, question, run)
    transforms = dict(zip(columns.features, model.preparation.transforms.by_column, strict=True))
    uses = tuple(
        replace(use, transform=each.name) if (each := transforms.get(use.column.name)) else use
        for use in columns.uses
    )
    reason = best.reason if question.method == "auto" else None
    if options.method == "auto" and (given := _given_for_centers(options)):
        reason = f"--{given[0]} was given, which is for the methods with centres."
    return Fitted(
        replace(model, columns=replace(columns, uses=uses), options=options.recorded()),
        best.k_evidence,
        sample.rows if sample.rows.weights is None or sample.is_whole else None,
        best.n_iter + n_iter,
        None if sample.is_whole else len(with_rare),
        stability,
        reason,
    )


def refit(earlier: Model, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
    """Fit an earlier model to new rows."""
    rows = as_known(earlier.columns.with_names(table), earlier.columns.feature_columns, run)
    rng = np.random.default_rng(options.seed)
    with run.passes(rows.source, "clustering") as passes, run.stage("fit"):
        sample = passes.run(draw_sample(earlier.k, rows.source, rng))
        check_usable(rows, sample.profile.n_usable_rows)
        start = earlier.components.moved_to(earlier.preparation(sample.rows), rng)
        model, n_iter = passes.run(_finish(replace(earlier, components=start), sample))
        nothing = np.zeros(len(rows.names), bool)
        space = SearchSpace(
            _question(options), model.columns, sample.rows, sample.rows, nothing, False, rng
        )
        stability = cluster_stability(model, space)
    size = None if sample.is_whole else len(sample.rows)
    return Fitted(replace(model, options=options.recorded()), None, None, n_iter, size, stability)


def _finish(model: Model, sample: Sample) -> Program[tuple[Model, int]]:
    components, n_iter, profile = model.components, 0, sample.profile
    if not sample.is_whole:  # Steps on the sample cost little, and spare passes over all rows.
        refining = components.refine(len(sample.rows) / profile.total_weight, 20)
        components, n_iter = BlockPasses(model.preparation(sample.rows)).run(refining)
    refining = components.refine(profile.n_usable_rows / profile.total_weight, 3)
    components, n_more = yield from within(model.preparation, refining)
    return replace(model, components=components), n_iter + n_more


def _numbered_by_size(model: Model, rows: Block) -> Model:
    sizes = np.bincount(np.maximum(model.labels(rows), 0), rows.usable_weights(), model.k)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    tree = ClusterTree.flat(len(order), model.tree.embedding)
    return replace(model, components=model.components.select(order), tree=tree)


def _with_rare(
    sample: Sample, choice: ColumnChoice, question: Question, rng: np.random.Generator
) -> Program[Block]:
    if sample.is_whole or not (choice.is_measured.all() or question.method in PROTOTYPES):
        return sample.rows
    embedding = Marginals.of(sample.rows, choice.schema).embedding("minmax")
    size = sample_size(question.ks[-1], sample.rows.values.shape[1])
    weights = sample.rows.weighted(np.ones(len(sample.rows)))
    some = np.sort(rng.choice(len(weights), size // 10, p=weights / weights.sum()))
    points = embedding.view(sample.rows.select(some))
    mean, n_rows = np.zeros(points.values.shape[1]), sample.profile.n_usable_rows
    task = SeedTask(question.plan.method, question.ks[-1], rng, n_rows, mean)
    drawing = draw_importance_sample(task, replace(sample, rows=points), size)
    drawn = yield from within(embedding.view, drawing)
    return replace(drawn, values=embedding.inverse(drawn.values).astype(drawn.values.dtype))


def _given_for_centers(options: AnalysisOptions) -> list[str]:
    return [name for name in _FOR_CENTERS if getattr(options, name) != "auto"]


def _question(options: AnalysisOptions) -> Question:
    method, ks = options.method, list(options.k_range() or [int(options.k)])
    if method == "auto" and _given_for_centers(options):
        method = DEFAULT_PROTOTYPE
    prototype = method if method in PROTOTYPES else DEFAULT_PROTOTYPE
    plan = plan_for(prototype, ks[-1], options.init, options.missing)
    return Question(method, ks, options.k_range() is None, plan, options.index, options.scale)


def _check_enough_rows(n_rows: int, k: int) -> None:
    if n_rows < k:
        raise InputError(
            f"{k} clusters are more than the usable rows ({n_rows}): those with a value and a "
            "weight above zero. Ask for fewer clusters, with `k` (--k)."
        )


def _notify(
    table: Table,
    choice: ColumnChoice,
    k: int,
    evidence: KEvidence | None,
    question: Question,
    run: Run,
) -> None:
    if evidence is not None:
        notify_of_k(k, question.ks if evidence.has_structure else [], evidence.has_structure, run)
    if k < question.ks[0]:
        run.notify(f"The rows fill only {k} clusters, fewer than were asked for.")
    if left_out := [table.names[at] for at in np.setdiff1d(range(len(table.names)), choice.kept)]:
        run.notify(
            "Left out, because they restate others or do not help to tell groups apart: "
            f"{listed(left_out, 30)}. `features` (--features) overrules this."
        )


def _columns(table: Table, choice: ColumnChoice) -> ModelColumns:
    features = [table.names[at] for at in choice.kept]
    why, used = dict(zip(table.names, choice.why, strict=True)), set(features)
    uses = tuple(
        ColumnUse(column, column.name in used, "", why.get(column.name, column.why))
        for column in table.input_columns
    )
    return replace(ModelColumns.of(table, features), uses=uses)
