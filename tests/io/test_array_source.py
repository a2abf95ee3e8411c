import gc
import pickle
from collections import Counter

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.engines import layout
from nanscale.io import array_source as arrays
from nanscale.io.readers import zarr_files

X = np.random.default_rng(0).normal(size=(120, 6))
X[::7, 2] = np.nan


@pytest.fixture(autouse=True)
def tiny_blocks(monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_BYTES", 1024)
    monkeypatch.setattr(layout, "LARGEST_BLOCK_BYTES", 2048)
    monkeypatch.setattr(arrays, "_TILE_BYTES", 1024)


@pytest.fixture
def reads(monkeypatch):
    """Of chunks, through zarr or directly."""
    counts, get, content = Counter(), zarr.storage.LocalStore.get, zarr_files._content

    async def counting(self, key, *arguments, **options):
        if "c/" in key:
            counts[self.root / key] += 1
        return await get(self, key, *arguments, **options)

    def counting_directly(path):
        counts[path] += 1
        return content(path)

    monkeypatch.setattr(zarr.storage.LocalStore, "get", counting)
    monkeypatch.setattr(zarr_files, "_content", counting_directly)
    return counts


@pytest.mark.parametrize("chunks", [(120, 1), (70, 4), (9, 6), (30, 2)])
def test_a_pass_decodes_each_chunk_once(tmp_path, reads, chunks):
    array = zarr.create_array(tmp_path / "a", data=X, chunks=chunks)
    reads.clear()
    assert_array_equal(ns.open(tmp_path / "a").to_numpy(), X)
    assert list(reads.values()) == [1] * array.nchunks


def test_a_chunk_per_time_step_is_decoded_once_for_all_passes(tmp_path, reads):
    grid = xr.Dataset({"v": (("time", "y", "x"), X.T.reshape(6, 10, 12))})
    grid.to_zarr(tmp_path / "g", encoding={"v": {"chunks": (1, 10, 12)}}, consolidated=False)
    reads.clear()
    data = ns.open(tmp_path / "g")
    for _ in range(2):
        assert_array_equal(data.to_numpy(), X)
    assert list(reads.values()) == [1] * 6


def test_labels_keep_the_spill_alive_and_copies_do_without(tmp_path):
    zarr.create_array(tmp_path / "a", data=X, chunks=(120, 1))
    with ns.engine(scratch=tmp_path / "scratch"):
        model = ns.KMeans(2, random_state=0).fit(ns.open(tmp_path / "a"))
    expected, labels = model.predict(X), model.labels_
    del model
    gc.collect()
    assert any((tmp_path / "scratch").iterdir())
    assert_array_equal(labels, expected)
    copy = pickle.loads(pickle.dumps(labels))
    del labels
    gc.collect()
    assert not any((tmp_path / "scratch").iterdir())
    assert_array_equal(copy, expected)


def test_unusable_scratch_is_the_users_fault(tmp_path):
    zarr.create_array(tmp_path / "a", data=X, chunks=(120, 1))
    (tmp_path / "file").touch()
    with pytest.raises(ns.InputError, match="scratch"), ns.engine(scratch=tmp_path / "file"):
        ns.open(tmp_path / "a").profile()


def test_errors_count_rows_from_the_start_of_the_data():
    values = X.copy()
    values[100, 4] = np.inf
    with pytest.raises(ns.InputError, match=r"Row 100 .*'x4'"):
        ns.open(values).profile()
