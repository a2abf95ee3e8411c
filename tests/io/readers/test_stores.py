import numcodecs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import nanscale as ns

X = np.arange(60.0).reshape(20, 3) % 17
MASK = X == 4
GAPPY = np.where(MASK, np.nan, X)
both_formats = pytest.mark.parametrize("version", [2, 3])


@pytest.mark.parametrize(
    "layout",
    [
        {"zarr_format": 2, "chunks": (7, 3)},
        {"zarr_format": 3, "chunks": (20, 1)},
        {"zarr_format": 3, "chunks": (1, 1), "shards": (8, 3)},
    ],
)
def test_bare_array_keeps_its_zeros_and_gaps(tmp_path, layout):
    every_chunk = {"write_empty_chunks": True}
    array = zarr.create_array(
        tmp_path / "a", data=GAPPY, fill_value=0, config=every_chunk, **layout
    )
    assert_array_equal(ns.open(tmp_path / "a").to_numpy(), GAPPY)
    assert_array_equal(ns.open(array).to_numpy(), GAPPY)


def test_cf_attributes_of_a_bare_array(tmp_path):
    attributes = {"_FillValue": 4, "scale_factor": 0.5, "add_offset": 1}
    zarr.create_array(tmp_path / "a", data=X.astype("i2"), attributes=attributes)
    assert_array_equal(ns.open(tmp_path / "a").to_numpy(), GAPPY / 2 + 1)


@both_formats
def test_unnamed_group_with_mask_and_weights(tmp_path, version):
    group = zarr.open_group(tmp_path, mode="w", zarr_format=version)
    for name, values in {"X": X, "gaps": MASK, "w": np.arange(20.0)}.items():
        group.create_array(name, data=values)
    data = ns.open(tmp_path, mask="gaps", weights="w")
    assert_array_equal(data.to_numpy(), GAPPY)
    expected = np.ma.average(np.ma.array(X, mask=MASK), 0, np.arange(20))
    np.testing.assert_allclose(data.profile()["mean"], expected)
    assert_array_equal(ns.open(tmp_path, features="X", mask=group["gaps"]).to_numpy(), GAPPY)
    with pytest.raises(ns.InputError, match="Name the one with the rows"):
        ns.open(tmp_path)


@both_formats
def test_xarray_group_with_packed_values(tmp_path, version):
    dataset = xr.Dataset({"v": (("row", "band"), GAPPY), "bad": ("row", X[:, 0] == 3)})
    encoding = {"v": {"dtype": "i2", "_FillValue": -9, "scale_factor": 0.5, "chunks": (6, 2)}}
    dataset.to_zarr(tmp_path / "g", zarr_format=version, encoding=encoding, consolidated=False)
    expected = np.where(X[:, :1] == 3, np.nan, GAPPY)
    assert_array_equal(ns.open(tmp_path / "g", mask="bad").to_numpy(), expected)


def test_zeros_of_a_v2_mask_and_weights_are_no_gaps(tmp_path):
    group = zarr.open_group(tmp_path, mode="w", zarr_format=2)
    for name, values, fill in [("v", X, np.nan), ("m", MASK, False), ("w", np.arange(20), 0)]:
        dims = {"_ARRAY_DIMENSIONS": ["row", "band"][: values.ndim]}
        group.create_array(name, data=values, fill_value=fill, attributes=dims)
    assert_array_equal(ns.open(tmp_path, mask="m", weights="w").to_numpy(), GAPPY)


def test_store_on_another_file_system(tmp_path):
    stored = ns.open(GAPPY).to_zarr(f"memory://{tmp_path.name}/rows.zarr")
    assert_array_equal(stored.to_numpy(), GAPPY)


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("kept", [0, 0.6])
@pytest.mark.parametrize(
    ("layout", "key"),
    [
        ({"zarr_format": 2, "compressors": numcodecs.Blosc()}, "1.0"),
        ({"zarr_format": 2, "compressors": numcodecs.Zlib()}, "1.0"),
        ({"zarr_format": 2, "compressors": None}, "1.0"),
        ({"zarr_format": 3}, "c/1/0"),
        ({"zarr_format": 3, "compressors": zarr.codecs.BloscCodec()}, "c/1/0"),
        ({"zarr_format": 3, "shards": (200, 3)}, "c/1/0"),
    ],
)
def test_truncated_chunk_is_named(tmp_path, layout, key, kept, is_named):
    values, dims = np.random.default_rng(0).normal(size=(600, 3)), ["row", "band"]
    names = (
        {"attributes": {"_ARRAY_DIMENSIONS": dims}} if key == "1.0" else {"dimension_names": dims}
    )
    zarr.create_array(
        tmp_path, name="a", data=values, chunks=(100, 3), fill_value=np.nan, **layout, **names
    )
    chunk = tmp_path / "a" / key
    chunk.write_bytes(chunk.read_bytes()[: int(kept * chunk.stat().st_size)])
    with pytest.raises(ns.InputError, match=f"chunk {key} of .*a cannot be read"):
        ns.open(tmp_path if is_named else tmp_path / "a").to_numpy()


@both_formats
@pytest.mark.parametrize(("fill", "reading"), [(np.nan, "gaps"), (0, "its fill value, 0")])
def test_absent_chunks_are_counted(tmp_path, version, fill, reading):
    array = zarr.create_array(
        tmp_path, shape=X.shape, chunks=(6, 3), dtype="f8", fill_value=fill, zarr_format=version
    )
    array[:6] = X[:6]
    with pytest.warns(ns.Notice, match=f"3 of the 4 chunks .* read as {reading}"):
        assert_array_equal(ns.open(tmp_path).to_numpy(), array[:])


def test_several_stores_make_one_table(tmp_path):
    frame = pd.DataFrame(GAPPY, columns=list("abc"))
    for number, rows, order in [(1, slice(0, 7), "abc"), (2, slice(7, 20), "cab")]:
        zarr.create_array(tmp_path / f"bare{number}", data=GAPPY[rows], chunks=(4, 3))
        ns.open(frame[rows][list(order)]).to_zarr(tmp_path / f"named{number}")
    assert_array_equal(ns.open(tmp_path / "bare*").to_numpy(), GAPPY)
    assert_array_equal(ns.open(tmp_path / "named*").to_numpy(), GAPPY)


def test_zeros_of_a_v2_array_with_named_dimensions_are_noticed(tmp_path):
    dims = {"_ARRAY_DIMENSIONS": ["row", "band"]}
    zarr.open_group(tmp_path, mode="w", zarr_format=2).create_array("v", data=X, attributes=dims)
    with pytest.warns(ns.Notice, match="Zeros in 'v' are read as gaps"):
        assert_array_equal(ns.open(tmp_path).to_numpy(), np.where(X == 0, np.nan, X))
    with pytest.warns(ns.Notice, match="Zeros in 'v' are read as numbers"):
        assert_array_equal(ns.open(tmp_path / "v").to_numpy(), X)


@both_formats
@pytest.mark.parametrize("inside", ["", "v"])
def test_damaged_metadata_is_named(tmp_path, version, inside):
    dataset = xr.Dataset({"v": (("row", "band"), GAPPY)})
    dataset.to_zarr(tmp_path / "g", zarr_format=version, consolidated=False)
    file = tmp_path / "g" / "v" / (".zarray" if version == 2 else "zarr.json")
    file.write_bytes(file.read_bytes()[:40])
    with pytest.raises(ns.InputError, match=r"/g(/v)? has Zarr metadata .* Restore the store"):
        ns.open(tmp_path / "g" / inside)


def test_arrays_in_different_units_are_refused(tmp_path):
    for name, units in [("a", "K"), ("b", "kelvin"), ("c", "degC")]:
        zarr.create_array(tmp_path / name, data=np.ones((2, 3)), attributes={"units": units})
    assert ns.open([tmp_path / "a", tmp_path / "b"]).shape == (4, 3)
    with pytest.raises(ns.InputError, match=r"a is in 'K', and .*c in 'degC'"):
        ns.open([tmp_path / "a", tmp_path / "c"])
