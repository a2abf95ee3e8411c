"""The process that compiles a kernel beside a first job."""

import subprocess
import sys

import pytest

JOB = """
import psutil
from nanscale.kernels.ahead import compiling_ahead

try:
    with compiling_ahead():
        others = psutil.Process().children()
        print(len(others), end=" ")
        {}
except LookupError:
    print(len(psutil.Process().children()))
"""


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Run a statement beside the other process, at first with an empty cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return lambda step: subprocess.check_output([sys.executable, "-c", JOB.format(step)]).split()


@pytest.mark.slow
def test_it_ends_with_a_job_that_fails_and_is_not_started_once_it_has_filled_the_cache(job):
    assert job("raise LookupError") == [b"1", b"0"]
    assert job("print(others[0].wait())") == [b"1", b"0"]
    assert job("pass") == [b"0"]
