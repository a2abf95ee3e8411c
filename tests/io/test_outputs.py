import pickle

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.engines import layout

X = np.random.default_rng(0).normal(size=(60, 3))
X[::4, 1] = X[5] = np.nan


@pytest.fixture(autouse=True)
def tiny_blocks(monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 8)


def nearest(model):
    labels = np.nansum((X[:, None] - model.cluster_centers_) ** 2, axis=2).argmin(axis=1)
    return np.where(np.isnan(X).all(axis=1), -1, labels)


@pytest.mark.slow
@pytest.mark.parametrize("part", ["values", "mask"])
def test_lazy_labels_pickle_and_notice_a_changed_store(tmp_path, part):
    stores = {
        "values": zarr.create_array(tmp_path / "a", data=X, chunks=(16, 3)),
        "mask": zarr.create_array(tmp_path / "m", data=np.isnan(X)),
    }
    with ns.engine():
        model = ns.KMeans(3, random_state=0).fit(ns.open(tmp_path / "a", mask=stores["mask"]))
    labels = pickle.loads(pickle.dumps(model.labels_))
    assert not isinstance(labels, np.ndarray)
    assert_array_equal(labels, nearest(model))
    stores[part][0] = 1
    with pytest.raises(ns.InputError, match="has changed"):
        np.asarray(labels[-1:])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["memory", "dask", "stored", "stored variable"])
def test_grids_get_labels_on_their_own_dimensions(tmp_path, kind):
    coords = {"time": range(3), "lat": [1.5, 2.5, 3.5], "lon": range(20)}
    source = grid = xr.DataArray(X.T.reshape(3, 3, 20), coords, name="v")
    if kind == "dask":
        source = grid.chunk(lat=1, lon=7)
    elif "stored" in kind:
        grid.to_zarr(tmp_path / "g", zarr_format=2)
        source = xr.open_zarr(tmp_path / "g", chunks=None)
        source = source.v if "variable" in kind else source
    model = ns.KMeans(3, random_state=0).fit(ns.open(source))
    expected = grid.isel(time=0, drop=True).copy(data=nearest(model).reshape(3, 20))
    xr.testing.assert_equal(pickle.loads(pickle.dumps(model.labels_)), expected)


def test_predict_writes_a_zarr_array(tmp_path):
    model = ns.KMeans(3, random_state=0).fit(X)
    model.predict(X, out=tmp_path / "labels")
    assert_array_equal(zarr.open_array(tmp_path / "labels")[:], nearest(model))
    with pytest.raises(ns.InputError, match="exists already"):
        model.predict(X, out=tmp_path / "labels")
