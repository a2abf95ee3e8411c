import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns


@pytest.fixture
def grid():
    rng = np.random.default_rng(0)
    coords = {"time": pd.date_range("2001", periods=3), "lat": [0.0, 30, 60, 80], "lon": range(5)}
    variables = {
        "sst": (("time", "lat", "lon"), rng.normal(size=(3, 4, 5))),
        "depth": (("lon", "lat"), rng.normal(size=(5, 4))),
    }
    return xr.Dataset(variables, coords)


def cells(variable):
    return variable.transpose("lat", "lon", ...).to_numpy().reshape(20, -1)


@pytest.mark.parametrize("chunks", [None, {"time": 1}, {"lat": 3, "lon": 2}])
def test_variables_and_feature_dims_make_features(grid, chunks):
    data = ns.open(grid.chunk(chunks) if chunks else grid, feature_dims="time")
    assert data.feature_names == [f"sst[2001-01-0{day}]" for day in (1, 2, 3)] + ["depth"]
    assert_array_equal(data.to_numpy(), np.hstack([cells(grid.sst), cells(grid.depth)]))


def test_time_is_guessed_and_other_variables_are_named(grid):
    with pytest.warns(ns.Notice, match="'depth'"):
        assert_array_equal(ns.open(grid).to_numpy(), cells(grid.sst))


def test_single_features_can_be_chosen_and_excluded(grid):
    chosen = ns.open(grid, features=["depth", "sst[2001-01-02]"], feature_dims="time")
    assert_array_equal(chosen.to_numpy(), np.hstack([cells(grid.depth), cells(grid.sst[1])]))
    rest = ns.open(grid, features="sst", exclude="sst[2001-01-01]")
    assert_array_equal(rest.to_numpy(), cells(grid.sst)[:, 1:])


@pytest.mark.parametrize("by_name", [True, False])
def test_mask_and_weights_broadcast_by_dimension(grid, by_name):
    land, area = grid.depth > 0, np.cos(np.deg2rad(grid.lat))
    if by_name:
        data = ns.open(grid[["sst"]].assign(land=land, area=area), mask="land", weights="area")
    else:
        data = ns.open(grid.sst, mask=land, weights=area)
    assert_array_equal(data.to_numpy(), cells(grid.sst.where(~land)))
    assert_allclose(
        data.profile()["mean"], grid.sst.where(~land).weighted(area).mean(["lat", "lon"])
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": "sstt"}, "Did you mean 'sst'"),
        ({"features": "sst", "feature_dims": "tim"}, "Did you mean 'time'"),
        ({"features": ["sst", "depth"], "feature_dims": []}, "the same rows"),
        ({"features": "sst", "mask": "ice"}, "no variable 'ice'"),
        ({"features": "sst", "weights": "area"}, "'area'"),
        ({"features": "depth", "weights": "sst"}, "must lie on"),
    ],
)
def test_faults(grid, options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.open(grid, **options)


@pytest.mark.parametrize("role", ["mask", "weights"])
def test_reversed_coordinates_are_refused(grid, role):
    with pytest.raises(ns.InputError, match="along 'lat'"):
        ns.open(grid.sst, **{role: grid.depth.isel(lat=slice(None, None, -1)) > 0})
