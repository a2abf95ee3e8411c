"""Files beyond a batch, and beyond what is kept in memory."""

import gc
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.engines import layout
from nanscale.io.readers import spool
from nanscale.io.readers.text import decoding
from tests.io.readers.notices import opened


@pytest.mark.slow
def test_only_blank_is_in_the_last_of_a_million_rows(tmp_path):
    (path := tmp_path / "t.csv").write_text("a,b\n" + "7,12\n" * 999_999 + "8,\n")
    expected = np.r_[np.tile([7.0, 12], (999_999, 1)), [[8, np.nan]]]
    assert_array_equal(ns.open(path).to_numpy(), expected)


def run(words):
    return main(words.split())


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 500)
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 2000)
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 64)


def test_what_shows_late_is_found(tmp_path, small_limits):
    start = "a;b;c\n" + "7;12;\n" * 500
    (path := tmp_path / "t.csv").write_text(start + "1,5;2;word\n" + "7;12;\n" * 500)
    data, notices = opened(path)
    assert_array_equal(data.to_numpy()[499:502], [[7, 12], [1.5, 2], [7, 12]])
    notices.only("not numeric: 'c'")
    path.write_text(start + "1;2 kg;\n" + "7;12;\n" * 500)
    with pytest.raises(ns.InputError, match=r"'b' .* line 502 .* '2 kg'"):
        ns.open(path)


@pytest.mark.slow
def test_temporary_store_lives_as_long_as_the_labels(tmp_path, small_limits):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), columns=["a", "b"])
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    with ns.engine(scratch=(scratch := tmp_path / "scratch")):
        data = ns.open(path)
        path.unlink()
        labels = ns.KMeans(3, random_state=0).fit(data).labels_
    del data
    gc.collect()
    assert len(list(scratch.glob("*/rows-*"))) >= 1
    assert_array_equal(labels, ns.KMeans(3, random_state=0).fit(frame).labels_)
    del labels
    gc.collect()
    assert not list(scratch.iterdir())


def test_job_keeps_text_and_weights_and_leaves_no_store(tmp_path, small_limits, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"name": [f"n{row}" for row in range(500)], "w": np.arange(500) % 3})
    frame.assign(a=np.arange(500) % 2 * 9.5).to_csv("t.csv", index=False)
    assert run("cluster t.csv -o out --k 2 --weights w --scratch scratch") == 0
    written = pd.read_csv("out/labels.csv")
    assert_array_equal(written["name"], frame["name"])
    assert_array_equal(written["cluster"] == written["cluster"][1], np.arange(500) % 2)
    gc.collect()
    assert not list((tmp_path / "scratch").iterdir())


@pytest.mark.slow
def test_small_file_needs_no_store_and_no_heavy_library(tmp_path):
    (path := tmp_path / "t.csv").write_text("a,b\n1,2.5\n")
    script = (
        "import sys, nanscale\n"
        "assert 'in memory' in repr(nanscale.open(sys.argv[1]))\n"
        "heavy = {'zarr', 'xarray', 'dask', 'h5py', 'charset_normalizer', 'python_calamine'}\n"
        "assert not heavy & set(sys.modules), heavy & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
