import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.io.data import table_of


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
        ({"features": "sst", "weights": "size"}, "'size'"),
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


def test_ancillary_variables_are_features_only_by_name(grid):
    grid = grid.assign(flag=grid.sst * 0).drop_vars("depth")
    grid.sst.attrs["ancillary_variables"] = "flag absent"
    with pytest.warns(ns.Notice, match="ancillary to other variables: 'flag'"):
        assert_array_equal(ns.open(grid).to_numpy(), cells(grid.sst))
    assert ns.open(grid, features=["sst", "flag"]).shape == (20, 6)


def test_an_unnamed_array_with_a_coordinate_x(grid):
    unnamed = grid.sst.rename(lat="y", lon="x").rename(None)
    assert_array_equal(ns.open(unnamed).to_numpy(), cells(grid.sst))


def test_a_mask_keeps_its_zeros(grid):
    land = (grid.depth > 0).astype(np.uint8).assign_attrs(nodata=0)
    assert_array_equal(ns.open(grid.sst, mask=land).to_numpy(), cells(grid.sst.where(land == 0)))


def weights_of(source, **options):
    table = table_of(ns.open(source, weights="area", **options))
    return table.source.reader(0)().weights.reshape(table.source.layout.shape)


def test_area_weights_are_those_of_the_cells_on_a_sphere(grid):
    def shares(edges):
        return np.diff(edges) / np.diff(edges).mean()

    even = grid.sst.assign_coords(lat=[75, 45, 15, -15], lon=[340, 350, 0, 10, 20])
    cosines = np.cos(np.deg2rad(even.lat))
    assert_allclose(weights_of(even), np.outer(cosines / cosines.mean(), np.ones(5)))
    uneven = grid.sst.assign_coords(lat=[0, 30, 60, 90], lon=[0, 1, 2, 4, 8])
    heights = shares(np.sin(np.deg2rad([-15, 15, 45, 75, 90])))
    assert_allclose(weights_of(uneven), np.outer(heights, shares([-0.5, 0.5, 1.5, 3, 6, 10])))
    edges = np.array([-5, 10, 50, 70, 90])
    bounded = grid[["sst"]].assign(ends=(("lat", "side"), np.c_[edges[:-1], edges[1:]]))
    bounded.lat.attrs["bounds"] = "ends"
    assert_allclose(weights_of(bounded)[:, 0], shares(np.sin(np.deg2rad(edges))))


def test_area_weights_of_a_curved_grid_come_from_its_cell_measures(grid):
    curved = grid.rename(lat="j", lon="i", depth="cell").assign(cell=lambda d: abs(d.cell))
    with pytest.raises(ns.InputError, match="latitude as a dimension"):
        ns.open(curved, weights="area")
    curved.sst.attrs["cell_measures"] = "area: cell"
    assert_allclose(weights_of(curved, features="sst"), curved.cell.T / curved.cell.mean())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nanscale.Notice")
@pytest.mark.parametrize("mapping", ["crs", "crs: lat lon"])
def test_the_result_keeps_the_projection(grid, tmp_path, mapping):
    parameters = {"grid_mapping_name": "latitude_longitude", "earth_radius": np.float32(6371e3)}
    grid = grid[["sst"]].assign(crs=((), b"", parameters))
    grid.sst.attrs["grid_mapping"] = mapping
    grid.to_netcdf(tmp_path / "in.nc", engine="scipy")
    result = ns.analyze(tmp_path / "in.nc", k=2, weights="area")
    result.save(tmp_path / "out")
    stored, loaded = xr.open_zarr(tmp_path / "out" / "result.zarr"), ns.load(tmp_path / "out")
    for labels in (result.labels, stored.labels, loaded.labels, loaded.predict(grid)):
        assert labels.attrs["grid_mapping"] == mapping
        assert labels.crs.attrs == parameters


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nanscale.Notice")
@pytest.mark.parametrize("name", ["cluster", "labels", "ranked_feature"])
@pytest.mark.parametrize("has_coordinate", [True, False])
def test_a_dimension_may_have_a_name_that_the_result_needs(grid, tmp_path, name, has_coordinate):
    sst = (grid.sst if has_coordinate else grid.sst.drop_vars("lat")).rename(lat=name)
    result = ns.analyze(sst, k=2)
    result.save(tmp_path)
    assert xr.open_zarr(tmp_path / "result.zarr").labels.dims == (f"input_{name}", "lon")
    xr.testing.assert_equal(ns.load(tmp_path).labels, result.labels)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nanscale.Notice")
@pytest.mark.parametrize(
    "index",
    [
        pd.interval_range(0, 4),
        pd.period_range("2020", periods=4, freq="M"),
        pd.date_range("2020", periods=4, tz="Europe/Helsinki"),
        pd.Index([1, "a", 2.5, (3, 4)], tupleize_cols=False),
    ],
    ids=["intervals", "periods", "a time zone", "objects"],
)
def test_coordinates_that_zarr_cannot_hold_are_stored_as_text(grid, tmp_path, index):
    sst = grid.sst.assign_coords(lat=index)
    sst.lon.attrs |= {"raw": b"x", "none": None, "day": np.datetime64("2020-01-02")}
    ns.analyze(sst, k=2, feature_dims="time").save(tmp_path)
    labels = ns.load(tmp_path).labels
    assert labels.lat.to_numpy().tolist() == [str(label) for label in index]
    assert labels.lon.attrs == {"raw": "x", "none": "", "day": "2020-01-02"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nanscale.Notice")
@pytest.mark.parametrize("name", ["km/h", ".."])
def test_a_dimension_may_have_a_name_that_no_folder_can(grid, tmp_path, name):
    ns.analyze(grid.sst.rename({"lat": name}), k=2).save(tmp_path)
    assert_array_equal(ns.load(tmp_path).labels[name], grid.lat)


def test_a_tree_with_one_group_of_variables(grid):
    tree = xr.DataTree.from_dict({"ocean": grid[["sst"]]})
    assert_array_equal(ns.open(tree).to_numpy(), cells(grid.sst))
    tree["land"] = grid
    with pytest.raises(ns.InputError, match="'/ocean', '/land'"):
        ns.open(tree)


def test_an_empty_selection_is_named(grid):
    with pytest.raises(ns.InputError, match="'time' is empty"):
        ns.open(grid.sst.isel(time=[]))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a", b"GRIB\0\0\0\2\x90", "is GRIB.*cfgrib"),
        ("a.hdf", b"\x0e\x03\x13\x01\x90", "is HDF4.*Convert"),
        ("a.jp2", b"\0\0\0\x0cjP  \r\n\x87", "is an image.*Convert"),
        ("a.npz", b"PK\x03\x04", "Unzip it"),
        ("a.nc.gz", gzip.compress(b"CDF\x01\0\0\x90", mtime=0), "is NetCDF.*Decompress it"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ns.InputError, match=message):
        ns.open(tmp_path / name)


@pytest.mark.filterwarnings("ignore::nanscale.Notice")
@pytest.mark.parametrize("is_declared", [True, False])
def test_a_variable_of_classes_is_a_category_at_each_step(is_declared):
    rng, groups = np.random.default_rng(0), np.arange(300).reshape(15, 20) % 3
    cover, dims = np.broadcast_to(np.int8([10, 30, 20])[groups], (2, 15, 20)), ("time", "y", "x")
    grid = xr.Dataset(
        {
            "cover": (dims, cover, {"flag_values": [10, 20, 30]} if is_declared else {}),
            "heat": (dims, 10 * groups + rng.normal(size=cover.shape)),
        }
    )
    result = ns.analyze(grid, k=3, categories=None if is_declared else "cover")
    assert result.columns["kind"].tolist() == ["category", "category", "number", "number"]
    assert len({*zip(groups.flat, result.labels.to_numpy().flat, strict=True)}) == 3
    assert_array_equal(result.predict(grid.assign(heat=grid.heat * np.nan)), result.labels)
    assert_array_equal(ns.open(grid).to_numpy()[:, 0], cover[0].ravel())
