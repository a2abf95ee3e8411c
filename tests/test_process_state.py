"""A library call leaves its process as it found it, and calls in threads leave each other alone."""

import csv
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import nanscale as ns
from nanscale.engines.process_state import ignoring_warnings, one_blas_thread

# Imports may add warning filters and set variables, so the libraries are loaded beforehand.
STATE = """
import csv, ctypes, os, sys, warnings
import aiohttp.web, dask.array, distributed
import h5netcdf, numba, numpy as np, pandas as pd, pyarrow as pa
import rasterio, scipy.linalg, scipy.sparse, scipy.special, scipy.stats, sklearn, xarray as xr, zarr
from threadpoolctl import threadpool_info, threadpool_limits

def state():
    return {
        "environment": dict(os.environ),
        "filters": list(warnings.filters),
        "hook": warnings.showwarning,
        "csv limit": csv.field_size_limit(),
        "pool": pa.default_memory_pool().backend_name,
        "blas": {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"},
        "main": sys.modules["__main__"],
    }

def assert_unchanged(before):
    for name, value in state().items():
        if name == "environment":
            changed = {key for key, _ in value.items() ^ before[name].items()}
            assert not changed, changed
        assert value == before[name], (name, value, before[name])

threadpool_limits(2)
xr.decode_cf(xr.Dataset())  # On its first use, xarray adds a filter of its own.
rows = np.random.default_rng(0).normal(size=(60, 2)) + 9 * (np.arange(60) % 2)[:, None]
"""

CALLS_ON_THREADS = """
pd.DataFrame(rows, columns=["a", "b"]).to_csv("t.csv", index=False)
xr.Dataset({"v": (("y", "x"), rows)}).to_netcdf("t.nc", engine="h5netcdf")
with warnings.catch_warnings(action="ignore"):  # That it has no position.
    with rasterio.open("t.tif", "w", "GTiff", 2, 60, 1, dtype="float64") as raster:
        raster.write(rows, 1)

class Mallinfo(ctypes.Structure):
    _fields_ = [(name, ctypes.c_size_t) for name in "a b c n_mapped d e f g h i".split()]

def glibc_adapts():
    '''Once it has freed a mapped buffer, glibc maps none as large again, unless it was tuned.'''
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "mallinfo2"):
        return True
    libc.mallinfo2.restype, libc.malloc.restype = Mallinfo, ctypes.c_void_p
    is_mapped = []
    for _ in range(2):
        n_mapped, buffer = libc.mallinfo2().n_mapped, ctypes.c_void_p(libc.malloc(30 * 2**20))
        is_mapped.append(libc.mallinfo2().n_mapped > n_mapped)
        libc.free(buffer)
    return not is_mapped[1]

before = state()
import nanscale as ns

with ns.engine("threads", memory="100MB"):
    assert_unchanged(before)
    for name in ("t.csv", "t.nc", "t.tif"):
        ns.open(name).profile()
    assert glibc_adapts()
    ns.analyze("t.csv", k=2).save("out")
    ns.load("out").predict("t.csv")
    ns.KMeans(2, random_state=0).fit(rows)
assert_unchanged(before)
"""

CALLS_ON_A_CLUSTER = """
if sys.argv[1] == "ray":
    import ray
    os.environ["RAY_USAGE_STATS_ENABLED"] = "1"  # The engine turns it off for its own Ray.
import nanscale as ns
from nanscale.engines.selection import engine_for

before = state()
with ns.engine(sys.argv[1], workers=1), engine_for(is_lazy=True) as engine:
    assert len(engine.workers()) == 1
    assert ns.open(rows).profile()["n_observed"].sum() == rows.size
    os.environ["SET_BY_THE_USER"] = before["environment"]["SET_BY_THE_USER"] = "yes"
assert_unchanged(before)
"""


def run_script(script, folder, *arguments):
    command = [sys.executable, "-c", STATE + script, *arguments]
    # A Dask cluster of an earlier test leaves settings for glibc in this process's environment.
    untuned = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    done = subprocess.run(command, cwd=folder, env=untuned, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_calls_leave_the_process_as_they_found_it(tmp_path):
    run_script(CALLS_ON_THREADS, tmp_path)


@pytest.mark.parametrize("engine", ["dask", "ray"])
def test_so_does_a_local_cluster(engine, tmp_path):
    run_script(CALLS_ON_A_CLUSTER, tmp_path, engine)


def test_a_cell_may_be_longer_than_the_limit_of_the_csv_module(tmp_path):
    (tmp_path / "t.csv").write_text(
        f"a,b,note\n1.5,2.5,{'word ' * csv.field_size_limit()}\n3,4,x\n"
    )
    assert ns.open(tmp_path / "t.csv", features=["a", "b"]).shape == (2, 2)


def test_overlapping_blocks_keep_a_change_until_the_last_one_ends():
    def state():
        blas = {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
        return blas, list(warnings.filters)

    with threadpool_limits(2):
        before = state()
        first, second = ([one_blas_thread(), ignoring_warnings(UserWarning)] for _ in range(2))
        for block in (*first, *second):
            block.__enter__()
        for block in first:
            block.__exit__(None, None, None)
        warnings.warn("This would be an error.", UserWarning, stacklevel=1)
        assert state()[0] == {1}
        for block in second:
            block.__exit__(None, None, None)
        assert state() == before


def table_with_notices(number):
    """Three groups, a key named after `number`, and `number` + 1 rows without any value."""
    rng, groups = np.random.default_rng(number), np.arange(150) % 3
    frame = pd.DataFrame(rng.normal(size=(150, 3)) + 8 * groups[:, None], columns=list("abc"))
    frame[rng.random(frame.shape) < 0.02] = np.nan
    frame.iloc[: number + 1] = np.nan
    return frame.assign(**{f"key_{number}": [f"k{row}" for row in range(150)]})


@pytest.mark.slow
def test_eight_analyses_at_once_give_what_each_gives_alone():
    def analyze(number):
        method = ("auto", "mixture")[number % 2]
        return ns.analyze(table_with_notices(number), k=range(2, 6), method=method)

    def analyze_with_the_others(number):
        start.wait()
        return analyze(number)

    start = threading.Barrier(8)
    with warnings.catch_warnings(action="ignore", category=ns.Notice):
        alone = [analyze(number) for number in range(8)]
        with ThreadPoolExecutor(8) as pool:
            at_once = list(pool.map(analyze_with_the_others, range(8)))
    for number, (found, expected) in enumerate(zip(at_once, alone, strict=True)):
        np.testing.assert_array_equal(found.labels, expected.labels)
        np.testing.assert_array_equal(found.confidence, expected.confidence)
        assert found.notices == expected.notices
        assert f"key_{number}" in found.notices[0]
        assert found.notices[-1].endswith(f"the label -1: {number + 1}.")
