"""One run of a command: its output folder, engine, checkpoints and notices, around its stages."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from nanscale.engines.checks import UnfitWorkers
from nanscale.engines.contract import Settings
from nanscale.engines.journal import journalling
from nanscale.engines.passes import counting_passes
from nanscale.engines.selection import chosen, parse_memory
from nanscale.engines.signals import unwinding_on_sigterm
from nanscale.errors import InputError
from nanscale.job.checkpoints import Checkpoints
from nanscale.job.folder import Output, claimed
from nanscale.job.identity import Identity
from nanscale.job.notices import collecting_notices
from nanscale.job.place import Place
from nanscale.job.running import Running
from nanscale.sources.spill import remove_scratch
from nanscale.version import __version__

_SECONDS_WORTH_A_LINE = 10
_log = logging.getLogger("nanscale")


@dataclass
class Run:
    """What the stages share. Whatever they write in `draft` becomes part of the result."""

    draft: Place
    notices: list[str]
    n_passes: list[int]
    checkpoints: Checkpoints
    timings: dict[str, float] = field(default_factory=dict)

    @contextlib.contextmanager
    def stage(self, name: str, *, resumable: bool = True) -> Iterator[None]:
        """Time a stage. A rerun skips its finished passes, so say if they write anything."""
        began = time.perf_counter()
        with self.checkpoints.stage(name) if resumable else journalling(None):
            yield
        self.timings[name] = round(time.perf_counter() - began, 3)
        if self.timings[name] > _SECONDS_WORTH_A_LINE:
            _log.info("The stage %s took %.0f s.", name, self.timings[name])


def execute(
    running: Running, identity: Identity, stages: Callable[[Run], dict[str, Any]]
) -> dict[str, Any]:
    """Run the stages, unless the output holds their result already. Gives the summary."""
    place = Place.at(running.output, running.storage_options())
    with unwinding_on_sigterm(), claimed(place) as output:
        for tag in output.abandoned_tags:
            remove_scratch(running.scratch, running.storage_options(), tag)
        summary = output.intact_summary()
        if identity.fingerprint and summary.get("fingerprint") == identity.fingerprint:
            _log.info("The input and the options are unchanged, so the result stands.")
        else:
            output.check_replaceable(running.overwrite)
            summary = _run(running, identity, stages, output)
        output.checkpoints.remove()
        return summary


def _run(
    running: Running, identity: Identity, stages: Callable[[Run], dict[str, Any]], output: Output
) -> dict[str, Any]:
    checkpoints = Checkpoints(output.checkpoints, identity, running.overwrite)
    try:
        with (
            _engine_for(running, output),
            collecting_notices() as notices,
            counting_passes() as n_passes,
        ):
            run = Run(output.draft, notices, n_passes, checkpoints)
            summary = output.commit(stages(run) | _about(run, identity))
    except InputError as error:
        if not isinstance(error, UnfitWorkers) and output.is_held():
            checkpoints.discard_if_new()  # The user will change the input or the options.
        raise
    _log.info("Finished: %s.", ", ".join(f"{name} {s:.1f} s" for name, s in run.timings.items()))
    return summary


def _about(run: Run, identity: Identity) -> dict[str, Any]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "zarr")}
    return {
        "n_resumed_passes": run.checkpoints.n_recalled,
        "notices": run.notices,
        "fingerprint": identity.fingerprint,
        "versions": {"nanscale": __version__} | libraries,
        "timings": run.timings,
    }


@contextlib.contextmanager
def _engine_for(running: Running, output: Output) -> Iterator[None]:
    options, draft = running.storage_options(), output.draft
    memory = parse_memory(running.memory)
    spare = draft.filesystem.unstrip_protocol((draft / ".scratch").path)  # It goes with the draft.
    settings = Settings(memory, running.scratch, options, running.wait, output.tag, spare)
    try:
        with chosen(running.engine, running.workers, settings) as engine:
            what = f"the output {output.place}"
            engine.require_folder(draft.filesystem, draft.path, what, lasting=True)
            yield
    finally:
        remove_scratch(running.scratch, options, output.tag)
