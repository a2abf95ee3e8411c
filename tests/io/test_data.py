import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.engines import layout

X = np.random.default_rng(0).normal(size=(60, 3))
X[::4, 1] = X[10:20] = np.nan
WEIGHTS = np.arange(60) % 4


@pytest.fixture(autouse=True)
def tiny_blocks(monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 8)


def test_profile_agrees_with_pandas_far_from_the_origin():
    frame = pd.DataFrame(X + 1e8, columns=list("abc")).assign(empty=np.nan)
    found, repeated = (
        ns.open(frame, weights=WEIGHTS).profile(),
        frame.loc[frame.index.repeat(WEIGHTS)],
    )
    assert_array_equal(found["n_missing"], frame.isna().sum())
    assert_array_equal(found["n_observed"], frame.count())
    assert_allclose(found[["mean", "min", "max"]], repeated.agg(["mean", "min", "max"]).T, 1e-14)
    assert_allclose(found["std"], repeated.std(ddof=0), 1e-6)


def test_to_numpy_is_refused_beyond_the_budget():
    data = ns.open(da.zeros((10**5, 1000), chunks=(1000, 1000)))
    with ns.engine(memory="200MB"), pytest.raises(ns.InputError, match=r"800 MB.*200 MB.*raise"):
        data.to_numpy()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_to_zarr_round_trip_of_irregular_blocks_with_weights(tmp_path, dtype):
    values = X.astype(dtype)
    data = ns.open(da.from_array(values, ((7, 0, 13, 1, 9, 30), 3)), weights=WEIGHTS)
    stored = data.to_zarr(tmp_path / "s")
    assert_array_equal(stored.to_numpy(), values, strict=True)
    pd.testing.assert_frame_equal(stored.profile(), data.profile())
    assert_array_equal(xr.open_zarr(tmp_path / "s")["weights"], WEIGHTS)
    with pytest.raises(ns.InputError, match="exists already"):
        data.to_zarr(tmp_path / "s")


@pytest.mark.parametrize("stacked", [False, True])
def test_to_zarr_keeps_a_grid(tmp_path, stacked):
    coords = {"lat": [1.5, 2.5, 3.5], "lon": range(20), "band": list("rgb")}
    grid = xr.DataArray(X.reshape(3, 20, 3), coords).chunk(lat=1, lon=(3, 9, 8))
    grid = grid.stack(cell=["lat", "lon"]) if stacked else grid
    stored = ns.open(grid, feature_dims="band").to_zarr(tmp_path / "s")
    assert stored.feature_names == list("rgb")
    assert_array_equal(stored.to_numpy(), X)
    assert_array_equal(xr.open_zarr(tmp_path / "s").lat, grid.lat)


def test_to_zarr_of_no_rows(tmp_path):
    assert ns.open(np.empty((0, 2))).to_zarr(tmp_path / "s").shape == (0, 2)


def test_failed_to_zarr_leaves_nothing(tmp_path):
    with pytest.raises(ns.InputError, match="infinity"):
        ns.open(np.r_[X, [[0, np.inf, 0]]]).to_zarr(tmp_path / "s")
    assert not (tmp_path / "s").exists()


def test_reprs():
    data = ns.open(pd.DataFrame({"<b>": np.zeros(1200)}), weights=np.ones(1200))
    assert "1,200 × 1" in repr(data)
    assert "weights: yes" in repr(data)
    assert "&lt;b&gt;" in data._repr_html_()
