"""The engines under the command line, a plain script and a terminal."""

import contextlib
import json
import os
import pty
import subprocess
import sys

import pytest
import xarray as xr

from nanscale.cli import main
from nanscale.results.path import ResultPath
from tests import job_runs
from tests.engines import probes

SCRIPT_WITHOUT_A_GUARD = """
import numpy as np
import nanscale as ns

print("started")
with ns.engine("dask", workers=1):
    print(ns.open(np.ones((10, 2), "f4")).profile()["n_observed"].sum())
"""

WORK_WITH_A_BAR = """
import sys
import numpy as np
import nanscale as ns
from nanscale.engines import progress

progress._SECONDS_UNTIL_BAR = float(sys.argv[1])
print(len(ns.open(np.ones((10, 2), "f4")).profile()))
"""


@pytest.mark.parametrize("engine", ["dask", "ray"])
def test_the_command_line_gives_the_result_of_threads(engine, stored, tmp_path):
    arguments = ["cluster", str(stored), "--k", "4", "--method", "mean", "--json", "-o"]
    assert main([*arguments, str(tmp_path / "threads")]) == 0
    command = [sys.executable, "-m", "nanscale", *arguments, tmp_path / engine]
    done = subprocess.run(
        [*command, "--engine", engine, "--workers", "2"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert "Traceback" not in done.stderr
    assert json.loads(done.stdout)["k"] == 4
    found, expected = (xr.open_zarr(tmp_path / run / "result.zarr") for run in (engine, "threads"))
    xr.testing.assert_equal(found.labels, expected.labels)


def test_a_workers_input_error_is_one_line(rows, s3, tmp_path):
    path = ResultPath.at("s3://bucket/damaged.zarr", s3)
    path.filesystem.put(str(probes.store(tmp_path / "rows.zarr", rows)), path.path, recursive=True)
    (path / "c/4/0").write_bytes(b"damaged")
    words = job_runs.words(path, tmp_path / "out", "--engine=dask", "--workers=1")
    command = [sys.executable, "-m", "nanscale", *words, *job_runs.storage_words(s3)]
    done = subprocess.run(command, capture_output=True, text=True)
    [line] = (line for line in done.stderr.splitlines() if not line.startswith("scaling: pass"))
    assert (done.returncode, line[:25]) == (2, "nanscale: The chunk c/4/0")


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT_WITHOUT_A_GUARD)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout, done.stderr) == (0, "started\n20\n", "")


@pytest.mark.slow
@pytest.mark.parametrize(("patience", "has_bar"), [("0", True), ("inf", False)])
def test_a_terminal_shows_a_bar_for_long_work_and_stdout_never(patience, has_bar):
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-c", WORK_WITH_A_BAR, patience],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
    ) as child:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # How Linux says that the other side has closed.
            while part := os.read(screen, 4096):
                shown += part
        os.close(screen)
        assert child.stdout.read() == b"2\n"
    assert (b"profiling: pass 1" in shown) == has_bar
