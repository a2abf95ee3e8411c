"""The cache of compiled kernels, and what is left of it when numba's insides change."""

import os
import sys

import pytest
from numba.core.compiler import CompileResult

from nanscale.kernels import cache
from nanscale.kernels import compile as compiling
from nanscale.kernels.cache import Cache


def double(x):
    return 2 * x


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "find_cache", lambda: Cache((tmp_path,), tmp_path))
    return tmp_path


def test_a_kernel_is_kept_in_our_folder_and_loaded_from_there(folder):
    first, second = compiling.kernel(double), compiling.kernel(double)
    assert not compiling.is_cached(second)
    assert (first(2), first(0.25)) == (4, 0.5)
    assert compiling.is_cached(second)
    assert second(3) == 6
    assert len([*folder.rglob("*.code")]) == 2
    assert (first.stats.cache_hits.total(), second.stats.cache_hits.total()) == (0, 1)


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_cut_cache_is_compiled_again(folder, share):
    compiling.kernel(double)(2)
    [file] = folder.rglob("*.code")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    second, third = compiling.kernel(double), compiling.kernel(double)
    assert (second(2), third(3)) == (4, 6)
    assert (second.stats.cache_hits.total(), third.stats.cache_hits.total()) == (0, 1)


def test_a_folder_that_cannot_be_written_is_read_and_left_alone(folder, monkeypatch):
    compiling.kernel(double)(2)
    before = sorted(folder.rglob("*"))
    monkeypatch.setattr(compiling, "find_cache", lambda: Cache((folder,), None))
    doubled = compiling.kernel(double)
    assert (doubled(2), doubled(0.25)) == (4, 0.5)
    assert doubled.stats.cache_hits.total() == 1
    assert sorted(folder.rglob("*")) == before


@pytest.mark.parametrize(
    ("owner", "mode", "is_trusted"),
    [(1000, 0o700, True), (0, 0o755, True), (0, 0o777, False), (1001, 0o755, False)],
)
def test_code_is_loaded_only_from_the_users_folders_and_roots(owner, mode, is_trusted):
    folder = os.stat_result((mode, 0, 0, 0, owner, 0, 0, 0, 0, 0))
    assert cache._is_trusted(folder, user=1000) == is_trusted


@pytest.mark.parametrize("part", ["_reduce", "_rebuild"])
def test_without_a_part_of_numbas_cache_a_kernel_still_runs(folder, monkeypatch, part):
    monkeypatch.delattr(CompileResult, part)
    with pytest.warns(RuntimeWarning, match="cannot keep its compiled kernels"):
        assert [compiling.kernel(double)(2) for _ in range(2)] == [4, 4]


def test_options_that_numba_lacks_are_left_out(monkeypatch):
    assert compiling._if_offered(_nrt=False, withdrawn=True) == {"_nrt": False}
    monkeypatch.setitem(sys.modules, "numba.core.cpu", None)
    assert compiling._if_offered(_nrt=False) == {}
