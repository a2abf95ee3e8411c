"""The process that compiles kernels beside a first job."""

import subprocess
import sys

import pytest

JOB = """
import numpy as np, psutil
from nanscale.kernels import assign as kernels
from nanscale.kernels.ahead import compiling_ahead

def search():
    # Are the labels right, and did the lattice find them?
    labels = kernels.assign(np.eye(256), np.eye(256)[::-1], kernels.SQUARED_EUCLIDEAN).labels
    print(labels.tolist() == [*range(256)][::-1], bool(kernels._assign_tiles.signatures))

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
def test_it_ends_with_a_job_that_fails_and_else_leaves_the_lattice_for_the_next(job, tmp_path):
    assert job("raise LookupError") == [b"1", b"0"]
    assert job("search()") == [b"1", b"True", b"False"]
    compiled = sorted(tmp_path.rglob("*.code"))
    assert job("search()") == [b"0", b"True", b"True"]
    assert sorted(tmp_path.rglob("*.code")) == compiled
