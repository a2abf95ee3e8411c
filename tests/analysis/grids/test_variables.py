"""The steps or cells of a variable are one thing."""

import numpy as np
import pytest
import xarray as xr
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from tests.analysis.grids import planted

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::nanscale.Notice")]
REGIMES = {"feature_dims": ["latitude", "longitude"], "weights": "area"}


def agreement(result, truth):
    return adjusted_rand_score(np.ravel(truth), result.labels.to_numpy().ravel())


@pytest.mark.filterwarnings("ignore:Ambiguous reference date")
def test_the_states_of_el_nino_are_found(data_folder):
    sst = xr.open_dataset(path := data_folder / "grids" / "sst_ndjfm_anom.nc").sst
    index = sst.sel(latitude=slice(-5, 5), longitude=slice(190, 240)).mean(REGIMES["feature_dims"])
    result = ns.analyze(path, k=3, **REGIMES)
    assert agreement(result, np.digitize(index, [-0.5, 0.5])) >= 0.5
    assert result.columns["used"].sum() == sst[0].notnull().sum() == 450
    assert not [notice for notice in result.notices if "Left out" in notice]


@pytest.mark.filterwarnings("ignore:Ambiguous reference date")
def test_regimes_explain_as_much_as_principal_components_and_k_means(data_folder):
    z = xr.open_dataset(path := data_folder / "grids" / "hgt_djf.nc").z
    weighted = z * np.sqrt(np.cos(np.deg2rad(z.latitude.astype(float))))
    rows = weighted.to_numpy().reshape(len(z), -1)

    def explained(labels):
        within = sum(rows[labels == c].var(axis=0).sum() * np.mean(labels == c) for c in range(4))
        return 1 - within / rows.var(axis=0).sum()

    usual = KMeans(4, n_init=50, random_state=0).fit_predict(PCA(10).fit_transform(rows))
    ours = ns.analyze(path, k=4, **REGIMES).labels.to_numpy().ravel()
    assert explained(ours) >= explained(usual) - 0.01


@pytest.mark.parametrize("weights", ["area", "cell_area"])
def test_small_cells_count_little_where_the_map_is_the_features(weights):
    rng, latitude = np.random.default_rng(0), [-10.0, 0, 10, 86, 87, 88, 89]
    polar, tropical = np.arange(200) % 2, np.arange(200) // 100
    signal = np.where(np.array(latitude) > 80, 2 * polar[:, None], 1.5 * tropical[:, None])
    values = signal[..., None] + rng.normal(0, 0.2, (200, 7, 3))
    grid = xr.Dataset({"z": (("time", "lat", "lon"), values)}, {"lat": latitude, "lon": [0, 9, 18]})
    grid["lat_bnds"] = (("lat", "end"), np.add.outer(latitude, [-0.5, 0.5]))
    grid.lat.attrs["bounds"] = "lat_bnds"
    options = {"k": 2, "feature_dims": ["lat", "lon"], "features": "z"}
    assert agreement(ns.analyze(grid, **options), polar) == 1
    grid["cell_area"] = np.cos(np.deg2rad(grid.lat))
    assert agreement(ns.analyze(grid, weights=weights, **options), tropical) == 1


def test_variables_count_equally_unless_importance_says_otherwise():
    rng = np.random.default_rng(0)
    north, east = np.mgrid[:20, :20] // 10
    long = north + rng.normal(0, 0.35, (30, 20, 20))  # A third of its variance is noise.
    grid = xr.Dataset(
        {
            "long": (("time", "y", "x"), long),
            "short": (("y", "x"), 1000 * (east + rng.normal(0, 0.02, east.shape))),
        }
    )
    options = {"k": 2, "features": ["long", "short"]}
    assert agreement(ns.analyze(grid, **options), east) == 1
    assert agreement(ns.analyze(grid, importance={"long": 3}, **options), north) == 1


def test_steps_share_a_scale_and_a_transform_unless_a_scale_is_named():
    rng = np.random.default_rng(0)
    north, east = np.mgrid[:20, :20] // 10
    values = np.stack([10.0 * north] * 2 + [0.1 * east] * 6) + rng.normal(0, 0.01, (8, 20, 20))
    grid = xr.DataArray(values, dims=("time", "y", "x"), name="v")
    result = ns.analyze(grid, k=2)
    assert agreement(result, north) == 1
    assert result.columns["transform"].nunique() == 1
    assert agreement(ns.analyze(grid, k=2, scale="zscore"), east) == 1


def test_a_climatology_that_is_taken_for_rows_gets_a_notice():
    grid, band = planted.seasons()
    climatology = grid.groupby("time.month").mean()
    assert any("--feature-dims month" in each for each in ns.analyze(climatology, k=2).notices)
    result = ns.analyze(climatology, k=3, feature_dims="month")
    assert agreement(result, band) == 1
    assert not any("--feature-dims" in each for each in result.notices)


def test_a_border_of_zeros_does_not_hide_the_covers(data_folder, tmp_path):
    result = ns.analyze(path := data_folder / "misreads" / "border.tif")
    assert result.k == 4
    assert any("--na 0" in notice for notice in result.notices)
    labels = result.labels.to_numpy().ravel()
    assert np.array_equal(labels < 0, (ns.open(path).to_numpy() == 0).all(axis=1))
    assert agreement(ns.analyze(path, k=4, na_values=0), labels) > 0.99
    result.save(tmp_path / "out")
    assert np.array_equal(ns.load(tmp_path / "out").predict(path), result.labels)


def test_a_border_is_left_out_of_a_scene_that_is_sampled():
    cover = np.tile(np.arange(200) // 67, (200, 1))
    values = 50 + 9 * cover + np.random.default_rng(0).normal(size=(3, 200, 200))
    values[:, :60], cover[:60] = 0, -1
    result = ns.analyze(xr.DataArray(values, dims=("time", "y", "x"), name="v"), k=3)
    assert agreement(result, cover) == 1
    assert (result.labels[:60] == -1).all()


def test_identical_cells_on_a_natural_floor_keep_their_cluster():
    rain = np.maximum(np.random.default_rng(0).normal(1, 1, (4, 20, 20)), 0)
    rain[:, :5] = 0
    result = ns.analyze(xr.DataArray(rain, dims=("time", "y", "x"), name="rain"), k=2)
    assert (result.labels >= 0).all()
    assert any("They are clustered" in notice for notice in result.notices)
