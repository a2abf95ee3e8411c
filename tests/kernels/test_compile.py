"""The cache of compiled kernels, and what is left of it when numba's insides change."""

import sys

import numba
import pytest
from numba.core.registry import CPUDispatcher

from nanscale.kernels import compile as compiling


def double(x):
    return 2 * x


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "_cache_folder", lambda: tmp_path)
    return tmp_path


def test_a_kernel_is_kept_in_our_folder_and_loaded_from_there(folder):
    users_folder = numba.config.CACHE_DIR
    first, second = compiling.kernel(double), compiling.kernel(double)
    assert (first(2), first(0.25), second(3)) == (4, 0.5, 6)
    assert len([*folder.rglob("*.nbc")]) == 2
    assert (first.stats.cache_hits.total(), second.stats.cache_hits.total()) == (0, 1)
    assert users_folder == numba.config.CACHE_DIR


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_cut_cache_is_compiled_again(folder, ending, share):
    compiling.kernel(double)(2)
    [file] = folder.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    second, third = compiling.kernel(double), compiling.kernel(double)
    assert (second(2), third(3)) == (4, 6)
    assert (second.stats.cache_hits.total(), third.stats.cache_hits.total()) == (0, 1)


def test_without_numbas_switch_for_the_cache_a_kernel_still_runs(folder, monkeypatch):
    [owner] = [base for base in CPUDispatcher.__mro__ if "enable_caching" in vars(base)]
    monkeypatch.delattr(owner, "enable_caching")
    with pytest.warns(RuntimeWarning, match="cannot keep its compiled kernels"):
        assert compiling.kernel(double)(2) == 4


def test_nothing_is_cached_outside_the_lock(folder):
    doubled = compiling.kernel(double)
    del doubled.compile  # As if numba compiled by another way.
    assert doubled(2) == 4
    assert not [*folder.rglob("*.nbc")]


def test_options_that_numba_lacks_are_left_out(monkeypatch):
    assert compiling._if_offered(_nrt=False, withdrawn=True) == {"_nrt": False}
    monkeypatch.setitem(sys.modules, "numba.core.cpu", None)
    assert compiling._if_offered(_nrt=False) == {}
