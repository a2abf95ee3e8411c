"""Run a job unless it is done: lock its output, start its engine, and resume its checkpoints."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Any

from nanscale.analysis.gate import OPEN, Gate
from nanscale.analysis.opening import NoRows
from nanscale.engines.allocators import allocators_tuned_for
from nanscale.engines.checks import UnfitWorkers
from nanscale.engines.contract import Settings
from nanscale.engines.run import Run, log_notice
from nanscale.engines.selection import chosen, parse_memory
from nanscale.engines.signals import unwinding_on_sigterm
from nanscale.engines.spill import remove_scratch
from nanscale.errors import InputError
from nanscale.jobs.checkpoints import Checkpoints
from nanscale.jobs.identity import Identity
from nanscale.jobs.settings import JobSettings
from nanscale.results.folder import OutputFolder, claimed
from nanscale.results.path import ResultPath

Work = Callable[[ResultPath, Run], dict[str, Any]]  # Fills a draft, and gives its summary.

_log = logging.getLogger("nanscale")


def run_unless_done(
    job: JobSettings, identity: Identity, work: Work, gate: Gate = OPEN
) -> dict[str, Any]:
    """Do the work, unless the output holds its result already. Return the summary.

    The `gate` is no part of a job's identity, so a result that stands must pass it too.
    """
    with unwinding_on_sigterm(), claimed(ResultPath.at(job.output, job.storage_options)) as output:
        for tag in output.abandoned_tags:
            remove_scratch(job.scratch, job.storage_options, tag)
        summary = output.intact_summary()
        if identity.fingerprint and summary.get("fingerprint") == identity.fingerprint:
            drift = summary.get("drift") if "model_id" in summary else None  # Else it has no PSI.
            gate.check(summary["n_rows"], summary["n_unlabelled"], drift, summary["notices"])
            _log.info("The input and the options are unchanged, so the result stands.")
        else:
            output.check_replaceable(job.overwrite)
            try:
                summary = _run(job, identity, work, output)
            except NoRows:
                gate.check(n_rows=0)
                raise
        output.checkpoints.remove()
        return summary


def _run(job: JobSettings, identity: Identity, work: Work, output: OutputFolder) -> dict[str, Any]:
    checkpoints = Checkpoints(output.checkpoints, identity, job.overwrite)
    try:
        with _engine_for(job, output), Run(log_notice, checkpoints) as run:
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
    options, draft, memory = job.storage_options, output.draft, parse_memory(job.memory)
    spare = draft.filesystem.unstrip_protocol((draft / ".scratch").path)  # It goes with the draft.
    settings = Settings(memory, job.scratch, options, job.wait, output.tag, spare)
    try:
        with allocators_tuned_for(memory), chosen(job.engine, job.workers, settings) as engine:
            output.require_reached_by(engine)
            yield
    finally:
        remove_scratch(job.scratch, options, output.tag)
