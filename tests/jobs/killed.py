"""Run a command in a process that gets SIGKILL at a chosen step."""

import multiprocessing
import os
import re
import signal
import sys

from nanscale.cli import main
from nanscale.results.path import ResultPath

_processes = multiprocessing.get_context("forkserver")
_processes.set_forkserver_preload(["nanscale.jobs.jobs", "xarray"])


def run_until(step, words):
    """Die just before a file is renamed, copied or removed, as in "rename SOURCE TARGET"."""
    process = _processes.Process(target=_run, args=(step, words, dict(os.environ)))
    process.start()
    process.join()
    assert process.exitcode == -signal.SIGKILL, "The job never came to that step."


def _run(step, words, environment):
    def reach(*what):
        if re.search(step, " ".join(map(str, what))):
            os.kill(os.getpid(), signal.SIGKILL)

    def audit(event, arguments):
        if event in ("os.rename", "shutil.rmtree"):
            reach(event.partition(".")[2], *arguments[: 1 + (event == "os.rename")])

    copy_to = ResultPath.copy_to
    ResultPath.copy_to = lambda source, target: (
        reach("copy", source, target) or copy_to(source, target)
    )
    os.environ.update(environment)
    sys.addaudithook(audit)
    main(words)
