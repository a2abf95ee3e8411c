"""What a first job compiles: some kernels in another process, and the lattice only if it pays."""

import subprocess
import sys

import pytest

from tests import planted

pytestmark = pytest.mark.slow

AHEAD = """
import psutil
from nanscale.kernels.ahead import compiling_ahead

try:
    with compiling_ahead():
        print(len(psutil.Process().children()))
        raise LookupError
except LookupError:
    print(len(psutil.Process().children()))
"""
SEARCHES = """
import numpy as np
from nanscale.kernels import assign as kernels

kernels._BEFORE_COMPILING = 2.5 * 256**3 / kernels._LEAST_FOR_LATTICE
for _ in range(3):
    labels = kernels.assign(np.eye(256), np.eye(256)[::-1], kernels.SQUARED_EUCLIDEAN).labels
    assert labels.tolist() == [*range(256)][::-1]
    print(len(kernels._assign_tiles.signatures))
"""


def printed(*arguments):
    return subprocess.check_output([sys.executable, *arguments], text=True).split()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_the_other_process_ends_with_a_job_that_fails(cache):
    assert printed("-c", AHEAD) == ["1", "0"]


def test_the_other_process_compiles_the_very_signatures_that_a_job_calls(cache, tmp_path):
    def kernels_in_cache():
        return [file.name.partition("-")[0] for file in cache.rglob("*.code")]

    printed("-m", "nanscale.kernels.ahead")
    ahead = kernels_in_cache()
    assert "mixture._expect" in ahead
    assert printed("-c", AHEAD) == ["0", "0"]
    frame, _ = planted.planted("numbers and answers", 210_000, 3, seed=0)
    frame.to_parquet(file := tmp_path / "rows.parquet")
    printed("-m", "nanscale", "analyze", file, "-o", tmp_path / "result", "--k", "3")
    assert sorted(name for name in kernels_in_cache() if name in ahead) == sorted(ahead)


def test_the_lattice_is_compiled_once_the_work_adds_up_and_then_used_from_the_start(cache):
    assert printed("-c", SEARCHES) == ["0", "0", "1"]
    assert printed("-c", SEARCHES) == ["1", "1", "1"]
