"""The pipeline of `analyze` and `cluster`: open, fit, plan, label, describe, rank and store.

Each function stores its result if it is given the `draft` of a result folder.
"""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nanscale.analysis.columns.cyclic import with_periods
from nanscale.analysis.drift import measure_drift, notify_of_drift, plan_drift
from nanscale.analysis.earlier_result import EarlierResult
from nanscale.analysis.fitting import check_method, fit_model, reader_options, refit_model
from nanscale.analysis.gate import OPEN, Gate
from nanscale.analysis.imputing.learning import with_form_of
from nanscale.analysis.label_pass import label_rows, on_features
from nanscale.analysis.limits import check_number_of_clusters, check_width
from nanscale.analysis.opening import features_for, open_input
from nanscale.analysis.options import BY_COLUMN, AnalysisOptions, AnalyzeDefaults
from nanscale.analysis.periods import matched_features
from nanscale.analysis.ranking import rank_columns
from nanscale.analysis.search.growing import check_min_share, notify_of_small_clusters
from nanscale.engines.process_state import one_blas_thread
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_count, listed
from nanscale.io.climatology import Climatology
from nanscale.io.table import Table
from nanscale.models.columns import select_by_name
from nanscale.models.evidence import Fitted
from nanscale.models.model import Model
from nanscale.results.contents import Analysis, Description, LabelCounts
from nanscale.results.drift.comparison import compare
from nanscale.results.drift.distributions import Baseline
from nanscale.results.files.summary_json import summarize
from nanscale.results.model_id import MODEL_ID, model_id_of
from nanscale.results.path import ResultPath
from nanscale.results.profiles.map_leaves import MapLeaves
from nanscale.results.profiles.profile import profile_clusters
from nanscale.results.profiles.statistics import StatisticsPlan
from nanscale.results.writing import open_draft


def check_options(options: AnalysisOptions) -> None:
    """Refuse bad options, before any work."""
    if options.categories and not isinstance(options, AnalyzeDefaults):
        raise InputError("`cluster` takes only numbers. For --categories, use `analyze`.")
    if (options.by or options.time) and not isinstance(options, AnalyzeDefaults):
        raise InputError(
            "`cluster` takes the rows as they are. For --by and --time, use `analyze`."
        )
    for name in BY_COLUMN:
        if options.by_column(name) and not isinstance(options, AnalyzeDefaults):
            raise InputError(f"`cluster` treats all columns alike. For --{name}, use `analyze`.")
    if options.anomalies and not isinstance(options, AnalyzeDefaults):
        raise InputError("`cluster` takes the values as they are. For --anomalies, use `analyze`.")
    check_number_of_clusters(options)
    check_count("--seed", options.seed, least=0)
    check_min_share(options)
    check_method(options)


def run_pipeline(
    X: Any,
    options: AnalysisOptions,
    storage_options: Mapping[str, Any],
    earlier: EarlierResult | None,
    run: Run,
    draft: ResultPath | None = None,
    gate: Gate = OPEN,
) -> Analysis:
    """Analyse `X` on the current engine. The options must have been checked."""
    table, names = open_rows(X, options, storage_options, earlier.model if earlier else None, run)
    gate.check(table.source.n_rows, notices=run.notices)  # Before a fit can fail on too few rows.
    earlier = earlier.renamed(names) if earlier and names else earlier
    options = replace(options, anomalies=table.climatology is not None)
    candidates = table.select(range(len(table.names) - len(table.explained)))
    # With more BLAS threads, a rerun on other cores would ask other passes than the stored ones.
    with one_blas_thread():
        if earlier is None:
            fitted = fit_model(candidates, options, run)
        else:
            fitted = _refit(earlier, candidates, options, gate, run)
    fitted = replace(fitted, notices=tuple(run.notices))
    first = earlier.first if earlier else None
    return label_and_describe(fitted, table, run, draft, earlier, first, gate)


def open_rows(
    X: Any,
    options: AnalysisOptions,
    storage_options: Mapping[str, Any],
    earlier: Model | None,
    run: Run,
) -> tuple[Table, dict[str, str]]:
    """Open the input of an analysis. It is read as that of the `earlier` model was, if any.

    Also return the input's name for each step that the model knows by another, such as last year's.
    """
    reading = earlier.reader_options() if earlier else reader_options(options)
    features = earlier.columns.features if earlier else ()
    explain = [name for name in options.explain or () if name not in features]
    with run.stage("open", resumable=False):
        table = open_input(X, options, storage_options, run, explain, check_width, **reading)
    if earlier is None:
        if options.anomalies:
            with run.stage("climatology", title="finding the seasonal means"):
                table = Climatology.of(table, run).removed_from(table)
        return with_periods(table, options.by_column("cyclic")), {}
    names = {old: new for new, old in matched_features(earlier, table, run).items()}
    earlier = earlier.renamed(names) if names else earlier
    if earlier.climatology:
        table = earlier.climatology.removed_from(table)
    elif options.anomalies:
        raise InputError(
            "--start-from keeps the clusters of a result that was not fitted on anomalies. Leave "
            "out --anomalies, or --start-from."
        )
    candidates = table.select(range(len(table.names) - len(table.explained)))
    candidates = _named_as_before(candidates, earlier, options, run)
    table = replace(table, names=(*candidates.names, *table.explained))
    return with_periods(table, _periods_of(earlier, table)), names


def label_and_describe(
    fitted: Fitted,
    table: Table,
    run: Run,
    draft: ResultPath | None = None,
    earlier: EarlierResult | None = None,
    first: Baseline | None = None,
    gate: Gate = OPEN,
    check_counts: Callable[[LabelCounts], None] | None = None,
) -> Analysis:
    """Label the rows of `table` with a fitted model, describe its clusters and rank the columns.

    The table holds the model's features and any columns to explain. Drift is measured against
    the `earlier` result, if there is one, and `first` is kept for the next one in the chain. The
    `gate` and `check_counts` may refuse the rows once they are counted.
    """
    model, model_id = fitted.model, model_id_of(fitted.model)
    with run.stage("plan"), one_blas_thread():
        rows, plan = _plan_statistics(fitted, table, run)
        drift_plan = plan_drift(
            model, rows, earlier.baseline if earlier else None, [plan.drift_edges]
        )
    with open_draft(draft, model, model_id, rows) if draft else contextlib.nullcontext() as writer:
        with run.stage("write" if writer else "label", resumable=False):
            stored = writer.row_arrays if writer else None
            labelled = label_rows(model, rows, run, plan, stored, drift_plan)
        counts, n_passes = labelled.counts, run.n_passes
        if check_counts:
            check_counts(counts)
        counted, drift = drift_plan.read(labelled.drift, counts), None
        if earlier:
            drift = compare(earlier.baseline, counted) | earlier.changes(model, counts)
        _pass_gate(gate, counts, drift, run)
        baseline = Baseline(model_id, counted.in_bins(plan.drift_edges), first)
        with run.stage("describe"):
            show_rows = "outlier_score" in model.row_arrays and not model.options.get("hide_rows")
            profiles = profile_clusters(
                plan, labelled.statistics, show_rows, rows.feature_grid, model.command == "analyze"
            )
            model = with_form_of(model, rows, profiles.rows, plan.n_ranked)
        with run.stage("rank"):
            labeller = on_features(plan.n_features, model.labels)
            maps = [q for q in profiles.quantities if q.map_dims and model.command == "analyze"]
            cells = {at for each in maps for at in each.columns.tolist()}
            ranking = rank_columns(rows, profiles.counts, labelled.statistics, labeller, run, cells)
        _notify_of_unlabelled(counts, run)
        notify_of_small_clusters([each.share for each in profiles.clusters], model, run)
        description = Description(fitted, profiles, ranking)
        summary = summarize(model, model_id, counts, n_passes, run, description, drift)
        row_arrays = labelled.row_arrays(model)
        analysis = Analysis(model, rows, counts, description, baseline, summary, row_arrays)
        if writer:
            with one_blas_thread():  # The report's products are too small to share out.
                writer.write(analysis, run)
    return analysis


def label_new_rows(
    model: Model, baseline: Baseline, rows: Table, run: Run, draft: ResultPath, gate: Gate
) -> Analysis:
    """Label rows that hold the model's features, measure their drift, and store the labels.

    The model is frozen, so the first result of its chain does not count.
    """
    plan = plan_drift(model, rows, own := replace(baseline, first=None))
    with open_draft(draft, model, baseline.model_id, rows) as writer:
        with run.stage("write", resumable=False):
            labelled = label_rows(model, rows, run, stored=writer.row_arrays, drift_plan=plan)
        counts = labelled.counts
        drift = compare(own, plan.read(labelled.drift, counts))
        _pass_gate(gate, counts, drift, run)
        _notify_of_unlabelled(counts, run)
        summary = summarize(model, baseline.model_id, counts, run.n_passes, run, drift=drift)
        analysis = Analysis(model, rows, counts, None, baseline, summary, row_arrays={})
        writer.write(analysis, run)
    return analysis


def store_later(analysis: Analysis, run: Run, draft: ResultPath) -> None:
    """Store an analysis that was made without a draft. Its rows are labelled once more."""
    model, rows, before = analysis.model, analysis.rows, analysis.counts
    with open_draft(draft, model, analysis.summary[MODEL_ID], rows) as writer:
        with run.stage("write", resumable=False):
            now = label_rows(model, rows, run, stored=writer.row_arrays).counts
        is_same = np.isclose(now.objective, before.objective, rtol=1e-9, atol=0)
        if not (is_same and now.checksum == before.checksum):
            raise input_changed_error()
        writer.write(analysis, run)


def input_changed_error() -> InputError:
    """Return the error for saving a result whose input is no longer the one that was analysed."""
    return InputError(
        "The input has changed since it was analysed, so the saved labels would not be this "
        "result's. Analyze it again."
    )


def _plan_statistics(fitted: Fitted, table: Table, run: Run) -> tuple[Table, StatisticsPlan]:
    """Return the columns that the label pass reads, features first, and what it is to count.

    It also reads the columns that the model left out, which the profile table has too.
    """
    model, features = fitted.model, fitted.model.columns.features
    ranked = tuple(dict.fromkeys([*features, *table.explained]))
    rows = select_by_name(table, tuple(dict.fromkeys([*ranked, *table.names])))
    sample = fitted.sample if ranked == features and not rows.source.is_weighted else None
    assign = on_features(len(features), model.score)
    plan = StatisticsPlan.plan(rows, len(features), len(ranked), model.k, assign, sample, run)
    if rows.is_map and model.tree.is_grown:
        leaves = MapLeaves(on_features(len(features), model.leaves), rows.source.layout.shape)
        plan = replace(plan, map_leaves=leaves)
    return rows, plan


def _refit(
    earlier: EarlierResult, table: Table, options: AnalysisOptions, gate: Gate, run: Run
) -> Fitted:
    """Refit the earlier model. If the rows are too broken for that, the gate speaks first."""
    try:
        return refit_model(earlier.model, table, options, run)
    except InputError:
        if gate != OPEN:
            rows = features_for(table, earlier.model, run)
            _pass_gate(gate, *measure_drift(rows, earlier.model, earlier.baseline, run), run)
        raise


def _pass_gate(gate: Gate, counts: LabelCounts, drift: Mapping[str, Any] | None, run: Run) -> None:
    """Raise if the gate stops the rows. Otherwise give a notice of any suspect drift."""
    gate.check(counts.n_rows, counts.n_unlabelled, drift, run.notices)
    if drift:
        notify_of_drift(drift, run)


def _notify_of_unlabelled(counts: LabelCounts, run: Run) -> None:
    if n_rows := counts.n_unlabelled:
        run.notify(f"Rows that observe no feature, and so have the label -1: {n_rows:,}.")


def _periods_of(model: Model, table: Table) -> dict[str, float]:
    """Return the periods of the table's columns that were cyclic in an earlier model."""
    columns = (use.column for use in model.columns.uses)
    return {each.name: each.period for each in columns if each.period and each.name in table.names}


def _named_as_before(table: Table, model: Model, options: AnalysisOptions, run: Run) -> Table:
    """Give the table the column names of an earlier model, with a notice about new columns.

    A column is not new if the model has considered it, or if the options give it a role.
    """
    names, known = table.names, set(model.columns.features)
    if "known" in model.reader_options():  # The reader has set the others aside.
        names = (*names, *(column.name for column in table.left_out))
        known |= {use.column.name for use in model.columns.uses}
        known |= {*(options.ids or ()), *(options.exclude or ()), options.recorded()["weights"]}
    if table.is_named and (new := [name for name in names if name not in known]):
        run.notify(f"Left out, because --start-from does not have them: {listed(new, 30)}.")
    return model.columns.with_names(table)
