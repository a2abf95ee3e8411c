import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.cli import main


def stored_labels(source):
    """The labels, after checking that both ways to predict repeat them."""
    labels = xr.open_zarr("out/result.zarr").labels.compute()
    assert_array_equal(ns.load("out").predict(source), labels)
    assert main(["predict", "out", source, "-o", "again"]) == 0
    xr.testing.assert_identical(xr.open_zarr("again/result.zarr").labels, labels)
    return labels


def test_folder_agrees_with_pandas(frame, cluster):
    assert cluster("t.csv", "--method", "mean") == 0
    stored, labels = xr.open_zarr("out/result.zarr"), stored_labels("t.csv")
    assert (labels.dtype, labels.dims, labels[4]) == (np.int32, ("row",), -1)
    groups = frame.groupby(labels.values)
    assert_allclose(stored.centers, groups.mean().drop(-1))
    assert_array_equal(stored["sizes"], groups.size().drop(-1))
    summary = json.loads(Path("out/summary.json").read_text())
    residuals = (frame - groups.transform("mean")) / frame.std(ddof=0)
    assert summary["objective"] == pytest.approx((residuals**2).sum().sum())
    assert (summary["n_unlabelled"], summary["n_missing"]) == (1, frame.isna().sum().sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "scale"), [("spatial-median", "robust"), ("median", "minmax"), ("mean", "none")]
)
def test_tables_match_by_name(frame, cluster, method, scale):
    table = frame.fillna(-200).assign(notes=np.nan, w=np.arange(60) % 4)
    table.to_parquet("t.parquet")
    assert (
        cluster("t.parquet", "--na=-200", "--weights=w", "--method", method, "--scale", scale) == 0
    )
    labels, result = stored_labels("t.parquet"), ns.load("out")
    assert_array_equal(result.predict(table[["c", "a", "b"]].assign(notes="text", z=1)), labels)
    assert_array_equal(result.predict(frame.to_numpy()), labels)
    scaler, model = result
    assert_array_equal(model.predict(scaler.transform(frame)), labels)
    with pytest.raises(ns.InputError, match="lacks the numeric features 'b'"):
        result.predict(frame[["a", "c"]])


@pytest.mark.slow
@pytest.mark.parametrize("words", [[], ["--features=x3,x0"], ["--exclude=x0"], ["--weights=x4"]])
def test_bare_arrays_match_by_position(frame, cluster, words):
    values = np.insert(np.c_[frame, np.arange(60) % 2 + 1], 1, np.nan, axis=1)
    zarr.create_array("a.zarr", data=values)
    assert cluster("a.zarr", *words) == 0
    assert_array_equal(ns.load("out").predict(values), stored_labels("a.zarr"))
    with pytest.raises(ns.InputError, match="9 unnamed columns"):
        ns.load("out").predict(np.zeros((2, 9)))


def test_grids_keep_their_coordinates(frame, cluster):
    coords = {"time": xr.date_range("2001", periods=3), "lat": np.arange(6.0), "lon": range(10)}
    sst = xr.DataArray(frame.to_numpy().T.reshape(3, 6, 10), coords)
    grid = xr.Dataset({"sst": sst, "land": sst.lon > 7, "area": sst.lat + 1})
    grid.to_zarr("g.zarr", consolidated=False)
    assert cluster("g.zarr", "--feature-dims=time", "--mask=land", "--weights=area") == 0
    labels = stored_labels("g.zarr")
    xr.testing.assert_equal(labels == -1, sst.isnull().all("time") | grid.land)
    xr.testing.assert_equal(ns.load("out").predict(grid), labels)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: Path("out/summary.json").unlink(), "not a finished"),
        (lambda: Path("out/summary.json").write_text('{"format_version": 99}'), "Upgrade"),
        (lambda: Path("out/result.zarr/scaled_centers/0.0").unlink(), "damaged"),
    ],
)
def test_damaged_results_are_refused(cluster, damage, message):
    assert cluster("t.csv") == 0
    damage()
    with pytest.raises(ns.InputError, match=message):
        ns.load("out")
