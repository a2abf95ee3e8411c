"""Run code or a command of nanscale in a process of its own, for its time and peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

# A child's `ru_maxrss` begins at its parent's size, so the child reports its own peak.
_REPORTING = "import sys; to = sys.argv.pop(1)\n{}\nopen(to, 'w').write(open('{}').read())"


@dataclass(frozen=True)
class Run:
    seconds: float
    peak: int  # Resident bytes.
    summary: dict | None = None


def run_code(code, *arguments, **environment):
    with tempfile.NamedTemporaryFile("r") as status:
        command = [sys.executable, "-c", _REPORTING.format(code, "/proc/self/status"), status.name]
        began = time.perf_counter()
        ended = subprocess.run(
            [*command, *arguments], capture_output=True, text=True, env=os.environ | environment
        )
        took = time.perf_counter() - began
        if ended.returncode:
            raise RuntimeError(ended.stderr)
        return Run(took, 1024 * int(status.read().split("VmHWM:")[1].split()[0]))


def run_command(*arguments, **environment):
    code = "from nanscale.cli import program; assert not program()"
    return run_code(code, *arguments, **environment)


def run_analyze(source, *options, output=None, command="analyze", **environment):
    with tempfile.TemporaryDirectory() as folder:
        output = output or Path(folder) / "result"
        run = run_command(command, source, "-o", output, *options, **environment)
        return Run(run.seconds, run.peak, json.loads((output / "summary.json").read_text()))


def median_runs(contenders, repeats=3):
    """Each one's run of median time. They take turns."""
    turns = [[run() for run in contenders] for _ in range(repeats)]
    return [
        sorted(runs, key=lambda run: run.seconds)[repeats // 2] for runs in zip(*turns, strict=True)
    ]
