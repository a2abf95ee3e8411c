"""The process that compiles a kernel beside a first job."""

import psutil
import pytest

from nanscale.kernels import compile as compiling
from nanscale.kernels.ahead import compiling_ahead


@pytest.fixture
def started(tmp_path, monkeypatch):
    """With an empty cache. It gives the processes that have begun since."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_cache_folder", compiling._cache_folder.__wrapped__)
    before = set(psutil.Process().children())
    return lambda: list(set(psutil.Process().children()) - before)


@pytest.mark.slow
def test_it_fills_the_cache_and_is_then_not_started_again(started):
    with compiling_ahead():
        [other] = started()
        assert other.wait() == 0
    with compiling_ahead():
        assert not started()


def test_it_ends_with_a_job_that_fails(started):
    def fail():
        with compiling_ahead():
            raise LookupError(len(started()))

    with pytest.raises(LookupError, match="1"):
        fail()
    assert not started()
