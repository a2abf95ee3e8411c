"""The stages of `nanscale cluster` and `nanscale predict`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nanscale.cluster.options import make_plan
from nanscale.cluster.prototypes import ESTIMATORS, PrototypeClustering
from nanscale.data.data import Data, profile
from nanscale.data.intake import check_usable
from nanscale.data.scaler import SCALINGS, find_scaling, scaled
from nanscale.engines.passes import passes_over
from nanscale.errors import InputError, check_choice, check_count, listed, notify
from nanscale.job.findings import Findings, rank_columns, sample_rows
from nanscale.job.identity import Identity, digest
from nanscale.job.options import Job
from nanscale.job.place import Place
from nanscale.job.reading import Inputs, only
from nanscale.job.recipe import FORMAT_VERSION, Recipe, make_model
from nanscale.job.result import read_result
from nanscale.job.run import Run, execute
from nanscale.job.running import Running
from nanscale.job.secrets import hiding
from nanscale.job.start_from import Start, find_start
from nanscale.job.writing import write_result
from nanscale.selection.choice import Choice, select_k
from nanscale.sources.table import Table
from nanscale.validation.indices import IS_BEST_HIGH


def cluster(inputs: Sequence[str], job: Job) -> dict[str, Any]:
    """Scale, fit, rank, label and report. Gives the summary."""
    check_choice("--method", job.method, ESTIMATORS)
    check_choice("--scale", job.scale, (*SCALINGS, "none"))
    check_choice("--index", job.index, ("auto", *IS_BEST_HIGH))
    job.k_range()
    check_count("--seed", job.seed, least=0)
    make_plan(make_model(job.recorded(), 1))  # Bad options are refused before any work.
    with hiding(job.storage_options()):
        start, start_mark = find_start(job)
        options = job.recorded() | {"start_from": start_mark}
        identity = Identity.of(inputs, job.storage_options(), options)
        return execute(job, identity, partial(_cluster, inputs, job, start))


def predict(result_folder: str, inputs: Inputs, running: Running) -> dict[str, Any]:
    """Label new rows with an earlier result. The output is a result folder too."""
    with hiding(running.storage_options()):
        recipe, _ = read_result(Place.at(result_folder, running.storage_options()))
        options = inputs.format.given() | {"result": digest(recipe)}
        identity = Identity.of(inputs, running.storage_options(), options)
        return execute(running, identity, partial(_predict, inputs, running, recipe))


def _cluster(inputs: Sequence[str], job: Job, start: Start | None, run: Run) -> dict[str, Any]:
    with run.stage("open", resumable=False):
        whole = job.open(inputs, job.storage_options(), job.explain or ())
    table = whole.select(range(len(whole.names) - len(whole.explained)))
    columns = table.all_columns or table.names
    with run.stage("scale"):
        if start is None:
            table, scaling = _find_scaling(table, job.scale)
            rows = scaled(table, *scaling)
        else:
            rows, scaling = start.scaled_rows(table), start.scaling
    with passes_over(rows.source, "clustering"), run.stage("fit"):
        model, choice = _fit(job, start, rows)
        fitted = model.cluster_centers_, model._gaussian
        recipe = Recipe(job.recorded(), rows.names, columns, table.is_named, *scaling, *fitted)
        sample = sample_rows(recipe, rows)
    with run.stage("rank"):  # It needs the memory that the fit's blocks had.
        findings = Findings(choice, rank_columns(recipe, whole), sample)

    summary, labels = _write(run, recipe, rows, findings.variables())
    summary |= {"n_iter": model.n_iter_, "sample_size": model.sample_size_} | findings.summary()
    if start is not None:
        summary["drift"] = start.drift(recipe, summary)
    with run.stage("report", resumable=False):
        page = findings.report(summary | {"notices": run.notices}, rows, labels)
        (run.draft / "report.html").write_text(page)
    return summary


def _fit(job: Job, start: Start | None, rows: Table) -> tuple[PrototypeClustering, Choice | None]:
    model, choice = make_model(job.recorded(), job.k if isinstance(job.k, int) else 1), None
    if start is not None:
        start.fit(model, rows)
    elif (ks := job.k_range()) is not None:
        choice = select_k(model, Data(rows), k=ks, index=job.index)
        model = choice.model
    else:
        model.fit(Data(rows))
    if model.n_iter_ == model.max_iter:
        notify(f"The centres were still moving after {model.max_iter} iterations.")
    return model, choice


def _predict(inputs: Sequence[str], running: Running, recipe: Recipe, run: Run) -> dict[str, Any]:
    with run.stage("open", resumable=False):
        rows = recipe.scaled_rows(only(inputs), running.storage_options())
    if rows.source.n_rows == 0:
        raise InputError("The input has no rows. Check it, and whatever wrote it.")
    return _write(run, recipe, rows, {})[0]


def _find_scaling(table: Table, method: str) -> tuple[Table, tuple[np.ndarray, np.ndarray]]:
    """The table without the features that have no value, and the scaling of the others."""
    with passes_over(table.source, "scaling", keep=method == "robust"):
        found = profile(table)
        check_usable(table, found.n_usable_rows)
        center, scale = np.zeros(len(table.names)), np.ones(len(table.names))
        if method != "none":
            center, scale = find_scaling(method, table, found)
    kept = np.flatnonzero(found.is_observed)
    if dropped := [table.names[column] for column in np.flatnonzero(~found.is_observed)]:
        notify(f"Dropped, because they have no observed value: the features {listed(dropped, 30)}.")
    return table.select(kept), (center[kept], scale[kept])


def _write(
    run: Run, recipe: Recipe, rows: Table, further: dict[str, Any]
) -> tuple[dict[str, Any], Any]:
    """Store the arrays and the labels. Gives what the summary says of them, and the labels."""
    with run.stage("write", resumable=False):
        counts, labels = write_result(run.draft, recipe, rows, further)
    if counts.n_unlabelled:
        notify(f"Rows that observe no feature, and so have the label -1: {counts.n_unlabelled:,}.")
    return {
        "format_version": FORMAT_VERSION,
        "n_rows": rows.source.n_rows,
        "n_unlabelled": counts.n_unlabelled,
        "features": list(rows.names),
        "n_missing": int(counts.n_missing.sum()),
        "n_missing_by_feature": counts.n_missing.tolist(),
        "k": len(counts.sizes),
        "sizes": counts.sizes.tolist(),
        "centers": recipe.centers.tolist(),
        "objective": counts.objective,
        "n_passes": run.n_passes[0],
        "options": dict(recipe.options),
    }, labels
