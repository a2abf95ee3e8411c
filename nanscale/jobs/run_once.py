"""Run a job unless it is done: lock its output, start its engine, and resume its checkpoints."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from nanscale.analysis.gate import OPEN, Gate
from nanscale.engines.allocators import allocators_tuned_for
from nanscale.engines.checks import UnfitWorkers
from nanscale.engines.contract import Settings
from nanscale.engines.run import Run, log_notice
from nanscale.engines.selection import chosen, parse_memory
from nanscale.engines.signals import unwinding_on_sigterm
from nanscale.engines.spill import remove_scratch
from nanscale.errors import InputError, NoRows
from nanscale.jobs.checkpoints import Checkpoints
from nanscale.jobs.identity import Identity
from nanscale.jobs.settings import JobSettings
from nanscale.jobs.source import JobSource
from nanscale.results.folder import OutputFolder, claimed
from nanscale.results.labels_database import LabelsTarget
from nanscale.results.path import ResultPath

Work = Callable[[ResultPath, Run], dict[str, Any]]  # Fills a draft, and gives its summary.

_log = logging.getLogger("nanscale")


def run_unless_done(
    job: JobSettings, source: JobSource, options: Mapping[str, Any], work: Work, gate: Gate = OPEN
) -> dict[str, Any]:
    """Do the work, unless the output holds its result already. Return the summary.

    The `gate` is no part of a job's identity, so a result that stands must pass it too. Labels go
    to a database only after that, from the committed result.
    """
    target = LabelsTarget.checked(job.labels_to, job.labels_table)
    with unwinding_on_sigterm(), claimed(ResultPath.at(job.output, job.storage_options)) as output:
        for tag in output.abandoned_tags:
            remove_scratch(job.scratch, job.storage_options, tag)
        try:
            summary = _result_of(job, source, options, work, gate, output)
        except NoRows:
            gate.check(n_rows=0)
            raise
        output.checkpoints.remove()
        if target is not None:
            with chosen("threads", 1, _settings(job, output)):  # It only holds the budget.
                target.write(output.path, summary)
        return summary


def _result_of(
    job: JobSettings,
    source: JobSource,
    options: Mapping[str, Any],
    work: Work,
    gate: Gate,
    output: OutputFolder,
) -> dict[str, Any]:
    """Return the summary of the result that stands, or of a new one."""
    with contextlib.ExitStack() as resources:
        start_engine = cache(lambda: resources.enter_context(_engine_for(job, output)))
        if source.is_query:
            start_engine()
        identity, summary = source.identity(options), output.intact_summary()
        if not identity.fingerprint or summary.get("fingerprint") != identity.fingerprint:
            output.check_replaceable(job.overwrite)
            return _run(job, identity, work, output, start_engine)
    drift = summary.get("drift") if "model_id" in summary else None  # Else it has no PSI.
    gate.check(summary["n_rows"], summary["n_unlabelled"], drift, summary["notices"])
    _log.info("The input and the options are unchanged, so the result stands.")
    return summary


def _run(
    job: JobSettings,
    identity: Identity,
    work: Work,
    output: OutputFolder,
    start_engine: Callable[[], None],
) -> dict[str, Any]:
    checkpoints = Checkpoints(output.checkpoints, identity, job.overwrite)
    try:
        start_engine()
        with Run(log_notice, checkpoints) as run:
            summary = work(output.draft, run) | {"fingerprint": identity.fingerprint}
            summary = output.commit(summary | {"n_resumed_passes": checkpoints.n_recalled})
    except InputError as error:
        if not isinstance(error, UnfitWorkers) and output.is_held():
            checkpoints.discard_if_new()  # The user will change the input or the options.
        raise
    _log.info("Finished: %s.", ", ".join(f"{name} {s:.1f} s" for name, s in run.timings.items()))
    return summary


@contextlib.contextmanager
def _engine_for(job: JobSettings, output: OutputFolder) -> Iterator[None]:
    """Start the job's engine, check that its workers reach the output, and tidy up after it."""
    settings = _settings(job, output)
    try:
        with (
            allocators_tuned_for(settings.memory),
            chosen(job.engine, job.workers, settings) as engine,
        ):
            output.require_reached_by(engine)
            yield
    finally:
        remove_scratch(job.scratch, job.storage_options, output.tag)


def _settings(job: JobSettings, output: OutputFolder) -> Settings:
    draft, memory = output.draft, parse_memory(job.memory)
    spare = draft.filesystem.unstrip_protocol((draft / ".scratch").path)  # It goes with the draft.
    return Settings(memory, job.scratch, job.storage_options, job.wait, output.tag, spare)
