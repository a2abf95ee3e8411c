"""The one pipeline behind `analyze` and `cluster`: `run_pipeline` fits, and `conclude` labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nanscale.analysis.drift import EarlierResult
from nanscale.analysis.label_pass import LabelCounts, label_rows, on_features
from nanscale.analysis.methods import method_for
from nanscale.analysis.model import Fitted, Model
from nanscale.analysis.opening import open_input
from nanscale.analysis.options import AnalysisOptions, AnalyzeDefaults
from nanscale.analysis.ranking import Ranking, rank_columns
from nanscale.engines.run import Run
from nanscale.engines.threads import one_blas_thread
from nanscale.errors import InputError, check_count, listed
from nanscale.io.table import Table
from nanscale.models.columns import select_by_name
from nanscale.results.profiles.profile import ClusterProfiles, profile_clusters
from nanscale.results.profiles.statistics import StatisticsPlan


@dataclass(frozen=True)
class Evidence:
    """What an analysis knows of its model before the label pass."""

    fitted: Fitted
    census: StatisticsPlan
    earlier: EarlierResult | None  # That which it started from.


@dataclass(frozen=True)
class Analysis:
    """A model, and the rows that it is to label."""

    model: Model
    rows: Table  # As they were read. The model's features are the first columns.
    evidence: Evidence | None = None  # None for new rows, which `predict` labels.


@dataclass(frozen=True)
class Outcome:
    """What the label pass has found. Of new rows, there are only counts."""

    counts: LabelCounts
    ranking: Ranking | None = None
    portraits: ClusterProfiles | None = None


def check_options(options: AnalysisOptions) -> None:
    """Refuse bad options, before any work."""
    method = method_for(options)
    if options.categories and not isinstance(options, AnalyzeDefaults):
        raise InputError("`cluster` takes only numbers. For --categories, use `analyze`.")
    options.k_range()
    check_count("--seed", options.seed, least=0)
    method.check(options)


def run_pipeline(
    X: Any,
    options: AnalysisOptions,
    storage_options: Mapping[str, Any],
    earlier: EarlierResult | None,
    run: Run,
) -> Analysis:
    """Analyse `X` on the current engine, by checked options."""
    method = method_for(options)
    reading = earlier.model.reader_options() if earlier else method.reader_options(options)
    features = earlier.model.columns.features if earlier else ()
    explain = [name for name in options.explain or () if name not in features]
    with run.stage("open", resumable=False):
        table = open_input(X, options, storage_options, run, explain, **reading)
    candidates = table.select(range(len(table.names) - len(table.explained)))
    with one_blas_thread():  # Or a rerun on other cores would ask other passes than the stored.
        if earlier is None:
            fitted = method.fit(candidates, options, run)
        else:
            candidates = _named_as_before(candidates, earlier.model, options, run)
            table = replace(table, names=(*candidates.names, *table.explained))
            fitted = earlier.model.refit(candidates, options, run)
        with run.stage("plan"):
            rows, census = _plan_census(fitted, table, run)
    return Analysis(fitted.model, rows, Evidence(fitted, census, earlier))


def conclude(analysis: Analysis, run: Run, arrays: Sequence[object] = ()) -> Outcome:
    """Run the label pass, whose workers fill any Zarr `arrays`, and read what it has counted."""
    model, rows = analysis.model, analysis.rows
    census = analysis.evidence.census if analysis.evidence else None
    with run.stage("write" if arrays else "label", resumable=False):
        counts = label_rows(model, rows, run, census, arrays)
    if census is None:
        return Outcome(counts)
    with run.stage("describe"):
        with_rows = "outlier_score" in model.row_arrays and not model.options.get("hide_rows")
        portraits = profile_clusters(census, counts.census, with_rows)
    with run.stage("rank"):
        labeller = on_features(census.n_features, model.labeller())
        ranking = rank_columns(rows, portraits.counts, counts.census, labeller, run)
    return Outcome(replace(counts, census=0), ranking, portraits)


def _plan_census(fitted: Fitted, table: Table, run: Run) -> tuple[Table, StatisticsPlan]:
    """On a grid, the columns that the model leaves out follow too: a course needs all its steps."""
    model, features = fitted.model, fitted.model.columns.features
    ranked = tuple(dict.fromkeys([*features, *table.explained]))
    rows = select_by_name(
        table, tuple(dict.fromkeys([*ranked, *table.names])) if table.grid else ranked
    )
    sample = fitted.sample if rows.names == features and not rows.source.is_weighted else None
    assign = on_features(len(features), model.assigner())
    return rows, StatisticsPlan.plan(rows, len(features), len(ranked), model.k, assign, sample, run)


def _named_as_before(table: Table, model: Model, options: AnalysisOptions, run: Run) -> Table:
    """A column earns a notice unless the model has judged it, or the options give it a role."""
    names, known = table.names, set(model.columns.features)
    if "known" in model.reader_options():  # The reader has set the others aside.
        names = (*names, *(column.name for column in table.left_out))
        known |= {use.column.name for use in model.column_uses()}
        known |= {*(options.ids or ()), *(options.exclude or ()), options.recorded()["weights"]}
    if table.is_named and (new := [name for name in names if name not in known]):
        run.notify(f"Left out, because --start-from does not have them: {listed(new, 30)}.")
    return model.columns.with_names(table)
