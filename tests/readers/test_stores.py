import numpy as np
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
    array = zarr.create_array(tmp_path / "a", data=GAPPY, fill_value=0, **layout)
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


def test_damaged_chunk_is_named(tmp_path):
    zarr.create_array(tmp_path / "a", data=X, zarr_format=2)
    (tmp_path / "a" / "0.0").write_bytes(b"not a chunk")
    with pytest.raises(ns.InputError, match=r"\[0:20, 0:3\] cannot be decoded"):
        ns.open(tmp_path / "a").to_numpy()
