"""The kinds of job: an analysis, and a prediction by an earlier result or an edit of one."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from nanscale.analysis.backing import StoredResult
from nanscale.analysis.earlier_result import EarlierResult
from nanscale.analysis.editing import check_editable, describe_edited
from nanscale.analysis.edits import Edits
from nanscale.analysis.gate import OPEN, Gate
from nanscale.analysis.opening import open_for_model, require_rows, stored_query
from nanscale.analysis.options import AnalysisOptions, FormatOptions
from nanscale.analysis.pipeline import check_options, label_new_rows, run_pipeline
from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.jobs.identity import digest
from nanscale.jobs.run_once import run_unless_done
from nanscale.jobs.settings import JobSettings
from nanscale.jobs.source import JobSource
from nanscale.results.drift.distributions import Baseline
from nanscale.results.files.fit_json import fit_as_json
from nanscale.results.files.result_zarr import stored_model
from nanscale.results.folder import find_result
from nanscale.results.path import ResultPath
from nanscale.results.secrets import redacting_secrets

_log = logging.getLogger("nanscale")


def analysis_job(
    inputs: Sequence[str],
    options: AnalysisOptions,
    start_from: str | None,
    job: JobSettings,
    gate: Gate = OPEN,
) -> dict[str, Any]:
    """Run `nanscale analyze` or `nanscale cluster`, and return the summary."""

    def work(draft: ResultPath, run: Run) -> dict[str, Any]:
        rows = source.rows
        return run_pipeline(rows, options, job.storage_options, earlier, run, draft, gate).summary

    check_options(options)
    gate.check_limits(has_earlier=start_from is not None)
    source = JobSource(inputs, job.storage_options, options.query)
    with redacting_secrets(job.storage_options):
        earlier, mark = _find_earlier(start_from, options, job)
        _warn_of_blind_gate(gate, earlier.baseline if earlier else None)
        recorded = options.recorded() | {"start_from": mark}
        return run_unless_done(job, source, recorded, work, gate)


def prediction_job(
    result: str, inputs: Sequence[str], formats: FormatOptions, job: JobSettings, gate: Gate = OPEN
) -> dict[str, Any]:
    """Run `nanscale predict`, whose output is a result folder too, and return the summary."""

    def work(draft: ResultPath, run: Run) -> dict[str, Any]:
        with run.stage("open", resumable=False):
            rows = open_for_model(source.rows, model, job.storage_options, run, formats)
        return label_new_rows(model, baseline, require_rows(rows), run, draft, gate).summary

    gate.check_limits(has_earlier=True)
    with redacting_secrets(job.storage_options):
        stored = StoredResult.read(ResultPath.at(result, job.storage_options))
        model, baseline = stored.model, stored.baseline()
        _warn_of_blind_gate(gate, baseline)
        query = stored_query(inputs, model) if formats.query is None else formats.query
        source = JobSource(inputs, job.storage_options, query)
        recorded = formats.given_formats() | {"result": digest(stored_model(model))}
        return run_unless_done(job, source, recorded, work, gate)


def edit_job(result: str, inputs: Sequence[str], edits: Edits, job: JobSettings) -> dict[str, Any]:
    """Run `nanscale edit`, and return the summary of the new result."""

    def work(draft: ResultPath, run: Run) -> dict[str, Any]:
        return describe_edited(edited, stored, source.rows, job.storage_options, run, draft).summary

    with redacting_secrets(job.storage_options):
        folder = ResultPath.at(result, job.storage_options)
        if _is_output(folder, job):
            raise InputError(
                "An edit never changes the result that it starts from. Give another folder to -o."
            )
        check_editable(stored := StoredResult.read(folder))
        edited = edits.applied_to(fitted := stored.fitted())
        source = JobSource(inputs, job.storage_options, stored_query(inputs, stored.model))
        mark = digest([stored_model(stored.model), fit_as_json(fitted)])
        recorded = asdict(edits) | {"result": mark}
        return run_unless_done(job, source, recorded, work)


def _warn_of_blind_gate(gate: Gate, baseline: Baseline | None) -> None:
    if gate.max_drift is not None and baseline and not baseline.rows.has_bins:
        _log.warning(
            "An earlier nanscale saved the result, without the bins of its numbers. So --max-drift "
            "cannot test their values. To have them tested, fit the model again."
        )


def _is_output(folder: ResultPath, job: JobSettings) -> bool:
    return str(folder) == str(ResultPath.at(job.output, job.storage_options))


def _find_earlier(
    start_from: str | None, options: AnalysisOptions, job: JobSettings
) -> tuple[EarlierResult | None, str | None]:
    """Return the result that a job starts from, and what stands for it in the job's identity.

    A job may start from its own output. Then the first run starts from nothing, and the identity
    ignores the result's content, or no rerun would count as unchanged.
    """
    if start_from is None:
        return None, None
    folder = ResultPath.at(start_from, job.storage_options)
    is_output = _is_output(folder, job)
    if is_output and not find_result(folder)[0]:
        _log.info("The output holds no result yet, so this run starts from none.")
        return None, "the output"
    stored = StoredResult.read(folder)
    earlier = EarlierResult.of(stored.model, stored.baseline(), stored.summary)
    earlier.check_continues(options, folder)
    return earlier, "the output" if is_output else digest(stored_model(stored.model))
