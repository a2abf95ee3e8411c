"""The stages of `nanscale cluster` and `nanscale predict`."""

import contextlib
import json
import logging
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from nanscale.cluster.options import make_plan
from nanscale.cluster.prototypes import ESTIMATORS
from nanscale.data.data import Data, profile
from nanscale.data.intake import check_usable
from nanscale.data.scaler import SCALINGS, find_scaling, scaled
from nanscale.engines.passes import counting_passes, passes_over
from nanscale.engines.selection import engine
from nanscale.errors import InputError, Notice, check_choice, check_count, listed, notify
from nanscale.job.folder import SUMMARY, new_folder
from nanscale.job.options import Job
from nanscale.job.reading import only
from nanscale.job.recipe import FORMAT_VERSION, Recipe, make_model
from nanscale.job.result import read_recipe
from nanscale.job.running import Running
from nanscale.job.writing import write_result
from nanscale.sources.table import Table
from nanscale.version import __version__

_log = logging.getLogger("nanscale")


@dataclass
class _Run:
    """What a command notes on its way, for the summary."""

    folder: Path
    notices: list[str]
    n_passes: list[int]
    timings: dict[str, float] = field(default_factory=dict)

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.timings[name] = round(time.perf_counter() - began, 3)


def cluster(inputs: Sequence[str], job: Job) -> dict[str, Any]:
    """Scale, fit and label. Gives the summary."""
    check_choice("--method", job.method, ESTIMATORS)
    check_choice("--scale", job.scale, (*SCALINGS, "none"))
    check_count("--k", job.k)
    check_count("--seed", job.seed, least=0)
    model = make_model(job.recorded())
    make_plan(model)  # Bad options are refused before any work.

    with _running(job) as run:
        with run.stage("open"):
            table = job.open(inputs, job.storage_options())
        columns = table.all_columns or table.names
        with run.stage("scale"):
            table, scaling = _find_scaling(table, job.scale)
        rows = scaled(table, *scaling)
        with passes_over(rows.source, "clustering"):
            with run.stage("fit"):
                model.fit(Data(rows))
            recipe = Recipe(
                job.recorded(),
                table.names,
                columns,
                table.is_named,
                *scaling,
                model.cluster_centers_,
                model._gaussian,
            )
            facts = {"n_iter": model.n_iter_, "sample_size": model.sample_size_}
            if model.n_iter_ == model.max_iter:
                notify(f"The centres were still moving after {model.max_iter} iterations.")
            return _finish(run, recipe, rows, facts)


def predict(result_folder: str, inputs: Sequence[str], running: Running) -> dict[str, Any]:
    """Label new rows with an earlier result. The output is a result folder too."""
    recipe = read_recipe(result_folder)
    with _running(running) as run:
        with run.stage("open"):
            rows = recipe.scaled_rows(only(inputs), running.storage_options())
        if rows.source.n_rows == 0:
            raise InputError("The input has no rows. Check it, and whatever wrote it.")
        return _finish(run, recipe, rows, {})


@contextlib.contextmanager
def _running(running: Running) -> Iterator[_Run]:
    with (
        new_folder(running.output, running.overwrite) as folder,
        engine(
            running.engine, workers=running.workers, memory=running.memory, scratch=running.scratch
        ),
        _collecting_notices() as notices,
        counting_passes() as n_passes,
    ):
        yield _Run(folder, notices, n_passes)


@contextlib.contextmanager
def _collecting_notices() -> Iterator[list[str]]:
    notices: list[str] = []
    show_other = warnings.showwarning

    def show(message: Any, category: Any, *place: Any) -> None:
        if not issubclass(category, Notice | ConvergenceWarning):
            show_other(message, category, *place)
        elif str(message) not in notices:
            notices.append(str(message))
            _log.warning("Notice: %s", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield notices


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


def _finish(run: _Run, recipe: Recipe, rows: Table, facts: dict[str, Any]) -> dict[str, Any]:
    with run.stage("write"):
        counts = write_result(run.folder, recipe, rows)
    if counts.n_unlabelled:
        notify(f"Rows that observe no feature, and so have the label -1: {counts.n_unlabelled:,}.")
    summary = {
        "format_version": FORMAT_VERSION,
        "n_rows": rows.source.n_rows,
        "n_unlabelled": counts.n_unlabelled,
        "features": list(rows.names),
        "n_missing": counts.n_missing,
        "k": len(counts.sizes),
        "sizes": counts.sizes.tolist(),
        "centers": recipe.centers.tolist(),
        "objective": counts.objective,
        "n_passes": run.n_passes[0],
        **facts,
        "files": sorted(entry.name for entry in run.folder.iterdir()),
        "notices": run.notices,
        "options": dict(recipe.options),
        "versions": {"nanscale": __version__}
        | {name: metadata.version(name) for name in ("numpy", "numba", "zarr")},
        "timings": run.timings,
    }
    (run.folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
    return summary
