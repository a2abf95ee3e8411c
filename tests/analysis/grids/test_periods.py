"""Anomalies, and grids of other periods than a model's own."""

import numpy as np
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from nanscale.cli import main
from nanscale.engines.run import Run
from nanscale.io.climatology import Climatology
from nanscale.io.data import table_of, to_numpy
from tests.analysis.grids import planted

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")
MAP = ["lat", "lon"]


@pytest.mark.parametrize("feature_dims", [["time"], MAP, ["lon"], ["lat", "time"]])
@pytest.mark.parametrize(
    ("freq", "n_steps", "calendar", "season"),
    [
        ("MS", 40, "360_day", "month"),
        ("D", 800, "standard", "month"),
        ("D", 3700, "standard", "dayofyear"),
    ],
)
def test_anomalies_are_those_of_groupby(feature_dims, freq, n_steps, calendar, season):
    rng = np.random.default_rng(0)
    time = xr.date_range("2000-03-01", periods=n_steps, freq=freq, calendar=calendar)
    values = rng.normal(280, 5, (2, n_steps, 3)).astype(np.float32)
    values[rng.random(values.shape) < 0.2], values[0, :, 0] = np.nan, np.nan
    grid = xr.DataArray(values, {"lat": [0.0, 5], "time": time, "lon": [0.0, 5, 10]}, name="t")
    table = table_of(ns.open(grid.chunk(time=300), feature_dims=feature_dims))
    ours = to_numpy(Climatology.of(table, Run()).removed_from(table))
    groups = grid.groupby(f"time.{season}")
    theirs = (groups - groups.mean()).transpose(*grid.dims).transpose(..., *feature_dims)
    np.testing.assert_allclose(ours, theirs.to_numpy().reshape(ours.shape), atol=2e-4)


@pytest.fixture(scope="module")
def of_2001():
    return ns.analyze(planted.seasons()[0], k=3)


@pytest.mark.slow
def test_steps_match_by_their_place_in_the_year(of_2001):
    later = planted.seasons(2005, 2, seed=1)[0]
    for steps in (slice(0, 12), slice(6, 18), slice(0, 7)):
        with pytest.warns(ns.Notice, match="matched by their place in the year"):
            xr.testing.assert_equal(of_2001.predict(later.isel(time=steps)), of_2001.labels)
    gappy = later.isel(time=slice(6, 18)).copy(deep=True)
    gappy["t"][0, 0, 0] = np.nan
    assert of_2001.impute(gappy)["t"][0, 0, 0] == pytest.approx(-1, abs=0.3)  # July in the south.


@pytest.mark.slow
def test_steps_without_dates_match_by_position(of_2001):
    later = planted.seasons(seed=1)[0].assign_coords(time=np.arange(12) + 0.5)
    with pytest.warns(ns.Notice, match="matched by position"):
        xr.testing.assert_equal(of_2001.predict(later), of_2001.labels)


@pytest.mark.slow
def test_a_real_mismatch_says_what_differs(of_2001):
    later = planted.seasons(2005, 2)[0]
    with pytest.raises(ns.InputError, match=r"24 steps from 2005-01-01.*12 steps from 2001-01-01"):
        of_2001.predict(later)
    later = later.isel(time=slice(12))
    with pytest.raises(ns.InputError, match="1 day apart, and the result's 1 month"):
        of_2001.predict(later.assign_coords(time=xr.date_range("2005", periods=12)))
    later["t"].attrs["units"] = "K"
    with pytest.raises(ns.InputError, match="was in 'degC' in the fit, and is now in 'K'"):
        of_2001.predict(later)


@pytest.mark.slow
def test_a_refit_to_another_year_takes_its_names_and_coordinates(of_2001, tmp_path):
    later = planted.seasons(2002, seed=1)[0]
    result = ns.analyze(later, start_from=of_2001)
    xr.testing.assert_equal(result.labels, of_2001.labels)
    assert result.columns.index[0] == "t[2002-01-01]"
    xr.testing.assert_equal(result.centers.time, later.time)
    result.save(tmp_path)
    stored = xr.open_zarr(tmp_path / "result.zarr", group="grid_centers")
    xr.testing.assert_identical(stored.compute(), result.centers)
    assert ns.load(tmp_path).merge(0, 1, X=later).k == 2


def test_a_model_of_one_year_of_the_ocean_labels_the_next(data_folder):
    tos = xr.open_dataset(data_folder / "grids" / "tos_O1_2001-2002.nc")
    result = ns.analyze(tos.sel(time="2001"), k=6)
    is_kept = result.predict(tos.sel(time="2002")) == result.labels
    assert is_kept.where(result.labels >= 0).mean() >= 0.85


@pytest.mark.slow
def test_regimes_are_found_under_a_seasonal_cycle_and_in_new_days(tmp_path):
    grid, regime = planted.regimes(cycle=20, gaps=0.1)
    grid.to_zarr(store := tmp_path / "days.zarr", zarr_format=2)
    options = ["--k=3", "--feature-dims=lat,lon", "--weights=area", "--anomalies"]
    assert main(["analyze", str(store), "-o", str(tmp_path / "out"), *options]) == 0
    result = ns.load(tmp_path / "out")
    assert adjusted_rand_score(regime, result.labels) == 1
    anomalies = grid.z.groupby("time.month") - grid.z.groupby("time.month").mean()
    composites = anomalies.groupby(result.labels).mean().to_numpy()
    assert np.abs(result.centers.z - composites).mean() < 0.1

    truth, later = planted.regimes(15, "2010-07-01", seed=1, cycle=20)
    assert np.array_equal(result.predict(truth), result.labels[: len(later)])
    gappy = truth.where(np.random.default_rng(0).random(truth.z.shape) < 0.9)
    assert np.abs(result.impute(gappy) - truth).z.max() < 5
    assert result.cut(2, X=store).k == 2
    again = ns.analyze(planted.regimes(seed=2, cycle=20)[0], start_from=result, feature_dims=MAP)
    assert np.array_equal(again.labels, result.labels)
    assert np.array_equal(again.predict(truth), result.labels[: len(later)])
    with pytest.raises(ns.InputError, match=r"Along 'lat', the input has 10 steps from -74 "):
        result.predict(truth.assign_coords(lat=truth.lat + 1))


@pytest.mark.slow
def test_the_climatology_of_cells_serves_a_single_later_year():
    grid, band = planted.seasons(n_years=3)
    is_east = xr.DataArray(planted.LONGITUDE >= 180, dims="lon")
    grid["t"] = grid.t + 3 * is_east * (grid.time.dt.year == 2001)
    result = ns.analyze(grid, k=2, anomalies=True)
    assert adjusted_rand_score(np.tile(is_east, len(band)), result.labels.to_numpy().ravel()) == 1
    first = grid.isel(time=slice(12))
    later = first.assign_coords(time=xr.date_range("2009", periods=12, freq="MS"))
    xr.testing.assert_equal(result.predict(later), result.labels)
    with pytest.raises(ns.InputError, match="climatology is for other cells"):
        result.predict(later.isel(lat=slice(4)))


def test_anomalies_need_dates_and_more_than_a_year():
    with pytest.raises(ns.InputError, match="each month only once"):
        ns.analyze(planted.seasons()[0], anomalies=True)
    with pytest.raises(ns.InputError, match="needs a grid with a dimension of dates"):
        ns.analyze(np.eye(5), anomalies=True)
