"""GeoTIFF in and out, and one raster in every format."""

import contextlib
import pickle
import sys
import warnings

import numpy as np
import pytest
import rasterio
import rasterio.merge
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.engines import layout
from nanscale.io import array_source as arrays
from tests.io.readers.notices import opened

pytestmark = pytest.mark.filterwarnings(  # What rasterio and rioxarray do with transforms.
    "ignore:Use `@` matmul:PendingDeprecationWarning"
)

TRANSFORM = rasterio.Affine(30, 0, 400_000, 0, -30, 6_700_000)
BANDS = np.random.default_rng(0).integers(1, 20, (3, 40, 48), np.int16)
BANDS[:, :, 24:] += 100
BANDS[:, :4, :5], BANDS[1, 9, ::3] = -1, -1
GAPPY = np.where(BANDS < 0, np.nan, BANDS)


def write(path, bands=BANDS, mask=None, of_bands=None, **profile):
    count, height, width = bands.shape
    profile = {"crs": "EPSG:32635", "transform": TRANSFORM, "nodata": -1} | profile
    path.parent.mkdir(exist_ok=True)
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype=bands.dtype, **profile) as f:
        f.write(bands)
        if mask is not None:
            f.write_mask(mask)
        for key, value in (of_bands or {}).items():
            setattr(f, key, value)
    return path


def tile(folder, name, row, column, height, width, bands=BANDS, **profile):
    moved = rasterio.Affine(30, 0, 400_000 + 30 * column, 0, -30, 6_700_000 - 30 * row)
    part = bands[:, row : row + height, column : column + width]
    return write(folder / f"{name}.tif", part, transform=moved, **profile)


def cells(bands):
    return bands.reshape(len(bands), -1).T


def labels_of(source, folder):
    assert main(["cluster", str(source), "-o", str(folder), "--k=2", "--method=mean"]) == 0
    return ns.load(folder).labels


TILED = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}


@pytest.mark.parametrize("profile", [{}, TILED, {"interleave": "band", "bigtiff": "yes", **TILED}])
def test_bands_are_features_and_are_read_in_windows(tmp_path, monkeypatch, profile):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 96)
    monkeypatch.setattr(layout, "LARGEST_BLOCK_BYTES", 8000)
    monkeypatch.setattr(arrays, "_TILE_BYTES", 2**24)
    data = pickle.loads(pickle.dumps(ns.open(write(tmp_path / "scene", **profile))))
    assert data.feature_names == ["band_1", "band_2", "band_3"]
    assert "blocks: 1\n" not in repr(data)
    assert_array_equal(data.to_numpy(), cells(GAPPY))


def test_a_row_of_tiles_beyond_the_budget_is_regrouped(tmp_path):
    bands = np.random.default_rng(0).integers(9, size=(16, 512, 2048), dtype=np.int16)
    path = write(tmp_path / "wide.tif", bands, tiled=True, blockxsize=512, blockysize=512)
    with ns.engine("threads", memory="100MB"):
        means = ns.open(path).profile()["mean"]
    assert_allclose(means, bands.mean(axis=(1, 2)))


def test_each_band_has_its_own_name_and_packing(tmp_path):
    of_bands = {"descriptions": ("r", "g", "b"), "scales": (1, 0.5, 2), "offsets": (0, 0, 7)}
    path = write(tmp_path / "a.tif", of_bands=of_bands)
    expected = cells(GAPPY) * [1, 0.5, 2] + [0, 0, 7]
    with warnings.catch_warnings(action="ignore"), rioxarray.open_rasterio(path) as raster:
        raster.load()
    for source in (path, raster):
        assert_array_equal(ns.open(source, features=["b", "g"]).to_numpy(), expected[:, [2, 1]])
    assert_array_equal(ns.open(raster.sel(band=[3])).to_numpy(), expected[:, [2]])


def test_an_alpha_band_and_a_mask_mark_gaps(tmp_path):
    colours, is_valid = BANDS.astype(np.uint8), BANDS[0] >= 0
    alpha = np.concatenate([colours, 255 * is_valid[None].astype(np.uint8)])
    for path in (
        write(tmp_path / "alpha.tif", alpha, nodata=None, photometric="rgb", alpha="yes"),
        write(tmp_path / "mask.tif", colours, is_valid, nodata=None),
    ):
        assert_array_equal(ns.open(path).to_numpy(), cells(np.where(is_valid, colours, np.nan)))


def test_a_stack_has_the_bands_of_all_files(tmp_path):
    write(tmp_path / "B2.tif", BANDS[:2])
    write(tmp_path / "B10.tif", np.nan_to_num(GAPPY[2:], nan=-9999).astype("f4"), nodata=-9999)
    (tmp_path / "B2.tif.aux.xml").write_text("<PAMDataset/>")
    data = ns.open(tmp_path)
    assert data.feature_names == ["B2[band_1]", "B2[band_2]", "B10"]
    assert_array_equal(data.to_numpy(), cells(GAPPY))


@pytest.mark.slow
def test_tiles_make_a_mosaic(tmp_path):
    for row in (0, 20):
        for column in (0, 24):
            tile(tmp_path / "in", 99 - row - column, row, column, 20, 24)
    assert_array_equal(ns.open(tmp_path / "in").to_numpy(), cells(GAPPY))
    labels_of(tmp_path / "in", tmp_path / "out")
    with rasterio.open(tmp_path / "out" / "labels.tif") as labels:
        assert labels.transform == TRANSFORM


@pytest.mark.filterwarnings("ignore:Rows that observe no feature")
def test_a_mosaic_may_have_holes_and_overlaps(tmp_path):
    margin = np.where(np.arange(40)[:, None] < 17, -1, BANDS + 1).astype(np.int16)
    paths = [
        tile(tmp_path, "a", 15, 4, 25, 20, margin),
        tile(tmp_path, "b", 0, 0, 20, 24),
        tile(tmp_path, "c", 0, 30, 10, 18),
    ]
    with contextlib.ExitStack() as files:
        opened_files = [files.enter_context(rasterio.open(path)) for path in paths]
        merged, transform = rasterio.merge.merge(opened_files)
    data, notices = opened(paths)
    assert_array_equal(data.to_numpy(), cells(np.where(merged < 0, np.nan, merged)))
    notices.only("^a.tif and b.tif overlap")
    assert main(["cluster", *map(str, paths), "-o", str(tmp_path / "out"), "--k=2"]) == 0
    with rasterio.open(tmp_path / "out" / "labels.tif") as labels:
        assert labels.transform == transform
        assert_array_equal(labels.read(1) == -1, (merged < 0).all(axis=0))


def test_tiles_that_are_no_mosaic_are_refused(tmp_path):
    def named(order):
        return {"of_bands": {"descriptions": tuple(order)}}

    first = tile(tmp_path, "a", 0, 0, 20, 24, **named("rgb"))
    far = rasterio.Affine(30, 0, 700_000, 0, -30, 6_400_000)
    for other, message in [
        (tile(tmp_path, "b", 0, 24, 20, 24, **named("bgr")), "same bands in the same order"),
        (tile(tmp_path, "c", 1, 1, 20, 24, **named("rgb")), "mostly the same cells"),
        (write(tmp_path / "d.tif", transform=far, **named("rgb")), "far apart"),
    ]:
        with pytest.raises(ns.InputError, match=message):
            ns.open([first, other])


def test_the_labels_keep_ground_control_points(tmp_path):
    places = [(0, 0, 10.5, 60.0), (0, 48, 11.0, 60.1), (40, 0, 10.4, 59.5)]
    points = [rasterio.control.GroundControlPoint(*place) for place in places]
    path = write(tmp_path / "a.tif", transform=None, crs="EPSG:4326", gcps=points)
    labels_of(path, tmp_path / "out")
    with rasterio.open(tmp_path / "out" / "labels.tif") as labels:
        assert [(p.row, p.col, p.x, p.y) for p in labels.gcps[0]] == places
        assert labels.gcps[1] == "EPSG:4326"


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"crs": "EPSG:32634"}, "different projections"),
        ({"transform": rasterio.Affine(60, 0, 400_000, 0, -60, 6_700_000)}, "different cells"),
        ({"transform": rasterio.Affine(30, 0, 400_010, 0, -30, 6_700_000)}, "different cells"),
    ],
)
def test_files_on_other_grids_are_refused(tmp_path, other, message):
    with pytest.raises(ns.InputError, match=rf"a\.tif and .*b\.tif have {message}"):
        ns.open([write(tmp_path / "a.tif"), write(tmp_path / "b.tif", **other)])


@pytest.mark.slow
@pytest.mark.parametrize("transform", [TRANSFORM, rasterio.Affine(30, 4, 1000, 4, -30, 2000)])
def test_the_labels_lie_where_the_input_does(tmp_path, transform):
    path = write(tmp_path / "a.tif", transform=transform)
    labels = labels_of(path, tmp_path / "out")
    assert main(["predict", str(tmp_path / "out"), str(path), "-o", str(tmp_path / "again")]) == 0
    assert_array_equal(labels == -1, BANDS[0] < 0)
    assert labels.rio.crs == "EPSG:32635"
    for folder in ("out", "again"):
        with rasterio.open(tmp_path / folder / "labels.tif") as stored:
            assert (stored.crs, stored.transform, stored.nodata) == ("EPSG:32635", transform, -1)
            assert_array_equal(stored.read(1), labels)


def test_a_raster_that_was_cut_and_turned_keeps_its_position(tmp_path):
    with rioxarray.open_rasterio(write(tmp_path / "a.tif")) as raster:
        part = raster.load()[:, 10:, 6::2].transpose("band", "x", "y")
    result = ns.analyze(part, k=2)
    result.save(tmp_path / "out")
    assert result.labels.rio.crs == "EPSG:32635"
    with rioxarray.open_rasterio(tmp_path / "out" / "labels.tif") as stored:
        assert_array_equal(stored[0], result.labels.T)
        assert_allclose(np.r_[stored.x, stored.y], np.r_[part.x, part.y], rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Rows that observe no feature")
def test_one_raster_in_every_format(tmp_path):
    path = write(tmp_path / "a.tif")
    with rioxarray.open_rasterio(path) as raw, rioxarray.open_rasterio(path, masked=True) as masked:
        sources = [path, raw.load(), masked.load()]
    dataset = raw.to_dataset(name="reflectance")
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    for version in (2, 3):
        dataset.to_zarr(tmp_path / f"{version}.zarr", zarr_format=version, consolidated=False)
        sources += [tmp_path / f"{version}.zarr", tmp_path / f"{version}.zarr" / "reflectance"]
    expected = ns.analyze(path, k=4)
    for source in [*sources, tmp_path / "a.nc", dataset]:
        data, result = ns.open(source), ns.analyze(source, k=4)
        assert data.feature_names == ["band_1", "band_2", "band_3"]
        assert_array_equal(data.to_numpy(), cells(GAPPY), strict=True)
        assert_array_equal(result.labels, expected.labels)
        assert_array_equal(expected.predict(source), expected.labels)
        assert result.labels.rio.crs == "EPSG:32635"


def test_a_file_in_object_storage(tmp_path, bucket, s3_options):
    url, filesystem = bucket
    filesystem.put(str(write(tmp_path / "a.tif", **TILED)), f"{url}/a.tif")
    data = ns.open(f"{url}/a.tif", storage_options=s3_options)
    assert_array_equal(data.to_numpy(), cells(GAPPY))


@pytest.mark.parametrize("end", [0, 6, 100, 2000, -10])
@pytest.mark.parametrize("of_bands", [None, {"descriptions": ("r", "g", "b")}])
def test_a_file_that_is_cut_short(tmp_path, capsys, end, of_bands):
    path = write(tmp_path / "a.tif", of_bands=of_bands, **TILED)  # With those, the header is last.
    path.write_bytes(path.read_bytes()[:end])
    assert main(["cluster", str(path), "-o", str(tmp_path / "out"), "--k=2"]) == 2
    message = " ".join(capsys.readouterr().err.split())
    assert "a.tif" in message
    assert message.count("fetch it again") == 1


def test_the_extra_is_named(tmp_path, monkeypatch):
    path = write(tmp_path / "a.tif")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    monkeypatch.delitem(sys.modules, "nanscale.io.readers.formats.geotiff", raising=False)
    with pytest.raises(ns.InputError, match=r"extra: \[geotiff\]"):
        ns.open(path)


def test_a_library_that_does_not_load_says_why(tmp_path, monkeypatch):
    path = write(tmp_path / "a.tif")
    (tmp_path / "rasterio.py").write_text("raise ImportError('libexpat.so.1: no such file')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "rasterio")
    monkeypatch.delitem(sys.modules, "nanscale.io.readers.formats.geotiff", raising=False)
    with pytest.raises(ns.InputError, match=r"does not load \(libexpat"):
        ns.open(path)


def test_a_landsat_scene(data_folder, tmp_path):
    labels = labels_of(path := data_folder / "grids" / "L7_ETMs.tif", tmp_path)
    with rasterio.open(path) as scene, rasterio.open(tmp_path / "labels.tif") as stored:
        assert_array_equal(ns.open(path).to_numpy(), cells(scene.read()))
        assert (stored.crs, stored.transform) == (scene.crs, scene.transform)
        assert stored.shape == labels.shape == (352, 349)
    assert xr.open_zarr(tmp_path / "result.zarr").labels.attrs["grid_mapping"] == "spatial_ref"
