"""The method of `analyze`: choose among columns of any kind, and let the data choose the model."""

from dataclasses import replace
from typing import Any

import numpy as np

from nanscale.analysis.centers import new_estimator
from nanscale.analysis.columns.choice import ColumnChoice, choose_columns
from nanscale.analysis.mixed_model import MixedModel
from nanscale.analysis.model import ColumnUse, Fitted
from nanscale.analysis.options import AnalysisOptions
from nanscale.analysis.search.by_centers import CenterSearch
from nanscale.analysis.search.discover import Question, discover
from nanscale.analysis.search.proposal import Proposal
from nanscale.engines.programs import within
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_choice, listed
from nanscale.estimators.prototype_clustering import ESTIMATORS
from nanscale.estimators.select_k import NO_STRUCTURE
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_usable
from nanscale.methods.power_transform import PowerTransforms
from nanscale.methods.sampling.sample import draw_sample
from nanscale.methods.scaling import ALL_SCALINGS
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH
from nanscale.models.columns import ModelColumns

_FOR_CENTERS = ("scale", "init", "missing", "index")  # Options that a mixture has no use for.
_DEFAULT_PROTOTYPE = "spatial-median"


class MixedMethod:
    """The `Method` behind all of `analyze`'s `--method` names."""

    def check(self, options: AnalysisOptions) -> None:
        check_choice("--scale", options.scale, ("auto", *ALL_SCALINGS))
        check_choice("--index", options.index, ("auto", *IS_BEST_HIGH))
        if options.method == "mixture" and (given := _given_for_centers(options)):
            raise InputError(
                f"--{given[0]} is for the methods with centres. Leave it out, or take "
                f"--method {_DEFAULT_PROTOTYPE}."
            )
        _question(options)

    def reader_options(self, options: AnalysisOptions) -> dict[str, Any]:
        return {"mixed": True, "categories": options.categories}

    def fit(self, table: Table, options: AnalysisOptions, run: Run) -> Fitted:
        question, rng = _question(options), np.random.default_rng(options.seed)
        with run.passes(table.source, "clustering", keep_for_next=True) as passes:
            with run.stage("columns", title="choosing the columns"):
                most_clusters = question.search.most_clusters
                drawn = passes.run(draw_sample(most_clusters, table.source, rng))
                check_usable(table, drawn.profile.n_usable_rows)
                required = table.names if options.features else ()
                columns = choose_columns(drawn, table.columns, required, bool(table.grid), rng)
                pilot = drawn.seen_through(columns.view)
            _check_enough_rows(len(pilot.rows), question.search)
            title = "choosing K" if question.search.ks else "finding the clusters"
            with run.stage("fit", title=title):
                found = passes.run(within(columns.view, discover(pilot, columns, question, rng)))
        proposal, groups = found.proposal, found.proposal.groups
        _notify(table, columns, proposal, question.search, run)
        model = MixedModel(
            options.recorded(),
            ModelColumns.of(table, [table.names[at] for at in columns.kept]),
            _column_uses(table, columns, groups.tails),
            groups,
            "mixture" if groups.centers is None else _prototype_name(options),
        )
        reason = proposal.method_reason
        if options.method == "auto" and (given := _given_for_centers(options)):
            reason = f"--{given[0]} was given, which is for the methods with centres."
        return Fitted(
            model,
            proposal.k_evidence,
            pilot.rows if pilot.rows.weights is None or pilot.is_whole else None,
            proposal.n_iter,
            found.sample_size,
            found.stability,
            reason,
        )


def _given_for_centers(options: AnalysisOptions) -> list[str]:
    return [name for name in _FOR_CENTERS if getattr(options, name) != "auto"]


def _prototype_name(options: AnalysisOptions) -> str:
    return options.method if options.method in ESTIMATORS else _DEFAULT_PROTOTYPE


def _question(options: AnalysisOptions) -> Question:
    recorded = options.recorded() | {"method": _prototype_name(options)}
    ks = options.k_range()
    search = CenterSearch(
        new_estimator(recorded, options.k)._plan(), list(ks) if ks else None, options.index
    )
    wants_centers = options.method in ESTIMATORS or _given_for_centers(options)
    return Question("centers" if wants_centers else options.method, search, options.scale)


def _check_enough_rows(n_rows: int, search: CenterSearch) -> None:
    if n_rows < (least := search.ks[0] if search.ks else search.most_clusters):
        raise InputError(
            f"{least} clusters are more than the usable rows ({n_rows}): those with a value and a "
            "weight above zero. Ask for fewer clusters, with `k` (--k)."
        )


def _notify(
    table: Table, columns: ColumnChoice, proposal: Proposal, search: CenterSearch, run: Run
) -> None:
    evidence, k = proposal.k_evidence, len(proposal.groups)
    if evidence is not None and not evidence.has_structure:
        run.notify(NO_STRUCTURE)
    elif search.ks and len(search.ks) > 1 and (k == search.ks[-1] or k == search.ks[0] > 2):
        way = "larger" if k == search.ks[-1] else "smaller"
        run.notify(
            f"The best K, {k}, is at the end of the range. Try {way} ones too, with `k` (--k)."
        )
    if k < (search.ks[0] if search.ks else search.most_clusters):
        run.notify(f"The rows fill only {k} clusters, fewer than were asked for.")
    if left_out := [table.names[at] for at in np.setdiff1d(range(len(table.names)), columns.kept)]:
        run.notify(
            "Left out, because they restate others or do not help to tell groups apart: "
            f"{listed(left_out, 30)}. `features` (--features) overrules this."
        )


def _column_uses(
    table: Table, columns: ColumnChoice, tails: PowerTransforms
) -> tuple[ColumnUse, ...]:
    uses = {
        column.name: ColumnUse(column, False, "", why)
        for column, why in zip(table.columns, columns.why, strict=True)
    }
    for at, tail in zip(columns.kept, tails.by_column, strict=True):
        name = table.names[at]
        uses[name] = replace(uses[name], used=True, transform=tail.name if tail else "")
    return tuple(
        uses.get(column.name) or ColumnUse(column, False, "", column.why)
        for column in table.input_columns
    )
