"""One variable reads the same by every route, and as netCDF4 masks it."""

import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from tests.io.readers.notices import opened

with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Of NumPy's header sizes.
    import netCDF4

N = np.nan
DIMS = ("row", "column")


def write_netcdf(path, stored, attributes, form="NETCDF4"):
    attributes = dict(attributes)
    with netCDF4.Dataset(path, "w", format=form) as file:
        for dim, length in zip(DIMS, (len(stored), 1), strict=True):
            file.createDimension(dim, length)
        fill = attributes.pop("_FillValue", False)
        variable = file.createVariable("v", stored.dtype, DIMS, fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable[:] = stored[:, None]
        for key, value in attributes.items():
            variable.setncattr(key, value)
    return path


def write_zarr(path, stored, attributes, version):
    plain = {key: np.asarray(value).tolist() for key, value in attributes.items()}
    if version == 2:
        how = {"fill_value": plain.pop("_FillValue", None)}
        plain["_ARRAY_DIMENSIONS"] = DIMS
    else:
        how = {"dimension_names": DIMS}
    group = zarr.open_group(path, mode="w", zarr_format=version)
    group.create_array("v", data=stored[:, None], attributes=plain, **how)
    return path


def by_every_route(folder, stored, attributes, has_default_fill=False, **options):
    """The variable's values, by the name of the route."""
    path = write_netcdf(folder / "v.nc", stored, attributes)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        decoded = xr.load_dataset(path, engine="h5netcdf")
    sources = {
        "NetCDF 4": path,
        "xarray": decoded,
        "a DataArray of Dask": decoded.v.chunk(row=2),
        "a Variable": decoded.v.variable,
        "xarray, undecoded": xr.load_dataset(path, engine="h5netcdf", decode_cf=False),
    }
    if stored.dtype.kind != "u":
        sources["NetCDF 3"] = write_netcdf(folder / "3.nc", stored, attributes, "NETCDF3_CLASSIC")
    if not has_default_fill:  # That is NetCDF's alone.
        sources["made by hand"] = xr.DataArray(stored[:, None], dims=DIMS, attrs=attributes)
        for version in (2, 3):
            group = write_zarr(folder / f"{version}.zarr", stored, attributes, version)
            sources[f"Zarr {version}"] = group
            if version == 3 or attributes.get("_FillValue") != 0:
                sources[f"an array in Zarr {version}"] = group / "v"
    found = {
        name: opened(source, **options)[0].to_numpy()[:, 0] for name, source in sources.items()
    }
    if not has_default_fill:
        with h5py.File(path) as file:
            found["h5py"] = opened(file["v"], **options)[0].to_numpy()[:, 0]
    twice = [write_netcdf(folder / "twin.nc", stored, attributes), path]
    return found | {"one of two files": opened(twice, **options)[0].to_numpy()[len(stored) :, 0]}


@st.composite
def variables(draw):
    """With attributes of the variable's own type, which are those that netCDF4 applies."""
    dtype = np.dtype(draw(st.sampled_from(["i1", "u1", "i2", "u2", "i4", "f4", "f8"])))
    if dtype.kind == "f":
        numbers = st.floats(-1e4, 1e4, width=32).map(lambda number: round(number, 2))
    else:
        numbers = st.integers(np.iinfo(dtype).min, np.iinfo(dtype).max)
    stored = np.array(draw(st.lists(numbers, min_size=5, max_size=8, unique=True)), dtype)
    attributes, seen = {}, stored
    if dtype.kind == "i" and draw(st.booleans()):
        attributes["_Unsigned"], seen = "true", stored.view(f"u{dtype.itemsize}")
    low, high = stored[np.argsort(seen)[[1, -2]]]
    offered = {
        "_FillValue": stored[0],
        "missing_value": stored[1 : draw(st.integers(2, 3))],
        **draw(st.sampled_from([{"valid_range": np.array([low, high])}, {"valid_min": low}])),
        "valid_max": high,
    }
    if dtype.kind != "f":
        kind = draw(st.sampled_from([np.float32, np.float64][dtype.itemsize == 4 :]))
        offered["scale_factor"] = kind(draw(st.sampled_from([0.01, -0.5, 3, 1])))
        offered["add_offset"] = kind(draw(st.sampled_from([0, 273.15, -1])))
    attributes |= {key: value for key, value in offered.items() if draw(st.booleans())}
    if "_Unsigned" in attributes:  # netCDF4 fails to mask such bytes without one.
        attributes["_FillValue"] = stored[0]
    default = dtype.type(netCDF4.default_fillvals[dtype.str[1:]])
    if draw(st.booleans()):
        stored = np.append(stored, default)
    return stored, attributes, "_FillValue" not in attributes and default in stored


@pytest.mark.slow
@settings(max_examples=60)
@given(variables())
def test_every_route_agrees_with_netcdf4(variable):
    stored, attributes, has_default_fill = variable
    with tempfile.TemporaryDirectory() as name:
        found = by_every_route(Path(name), stored, attributes, has_default_fill)
        with netCDF4.Dataset(Path(name) / "v.nc") as file:
            expected = file["v"][:, 0].astype(np.float64).filled(N)
    assert_allclose(found["NetCDF 4"], expected, rtol=1e-6, atol=1e-4)  # It unpacks in float32.
    for route, values in found.items():
        assert_array_equal(values, found["NetCDF 4"], route, strict=True)


PACKED = {"scale_factor": np.float32(0.1)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stored", "attributes", "markers", "expected"),
    [
        (np.float32([1, 1e20, 3]), {"missing_value": 1e20}, [], [1, N, 3]),
        (np.float32([1, -99.9, 3]), {"missing_value": "-99.9"}, [], [1, N, 3]),
        (np.int16([1, -999, 3]), {"missing_value": -999.0}, [], [1, N, 3]),
        (np.int8([1, -1, -56]), {"_Unsigned": "true", "missing_value": -1}, [], [1, N, 200]),
        (np.int8([1, -1, -56]), {"_Unsigned": "true", "missing_value": 255}, [], [1, N, 200]),
        (np.uint8([1, 255, 200]), {"_Unsigned": "false"}, [], [1, -1, -56]),
        (np.float32([1, -3.4028235e38, 3]), {"nodata": -3.40282e38}, [], [1, N, 3]),
        (np.int16([1, 0, 3]), {"nodata": 0}, [], [1, N, 3]),
        (np.int16([10, -1, 30]), {"nodata": -1, **PACKED}, [], [1, N, 3]),
        (np.int16([1, 255, 3]), {"valid_range": np.float32([0, 100])}, [], [1, N, 3]),
        (np.float32([0.1, 0.3, 1]), {"valid_range": [0.1, 0.3]}, [], [0.1, 0.3, N]),
        (np.int16([1, 2, 3]), {"valid_range": [0, 0]}, [], [1, 2, 3]),
        (np.int16([5, 500, 2550]), {"valid_range": [0.0, 100.0], **PACKED}, [], [0.5, 50, N]),
        (np.int16([4, 5, 16]), {"valid_range": [0.5, 1.5], **PACKED}, [], [N, 0.5, N]),
        (np.float32([5, -1, 2550]), {"_FillValue": -1, **PACKED}, [255], [0.5, N, N]),
        (np.int16([10, -9999, 30]), PACKED, [-9999], [1, N, 3]),
        (np.int16([10, -9999, 30]), PACKED, [-999.9], [1, N, 3]),
        (np.int16([5, -400, 16]), {"scale_factor": 0.5}, [-200], [2.5, N, 8]),
        (np.int16([0, 1, 2]), {"scale_factor": 10}, [-1], [0, 10, 20]),
    ],
)
def test_attributes_and_markers_of_any_type(tmp_path, stored, attributes, markers, expected):
    for route, values in by_every_route(tmp_path, stored, attributes, na_values=markers).items():
        assert_allclose(values, expected, 1e-6, err_msg=route)


def test_a_marker_that_is_an_ordinary_stored_number_is_noticed(tmp_path):
    path = write_netcdf(tmp_path / "v.nc", np.int16([-50, 0, 7]), {"add_offset": 50.0})
    data, notices = opened(path, na_values=[0])
    assert_array_equal(data.to_numpy()[:, 0], [N, N, 57])
    notices.only("stored number 0, which stands for 50")


def test_a_range_does_not_judge_values_that_were_computed_or_joined(tmp_path):
    for day, offset in enumerate([260.0, 300.0]):
        attributes = {"scale_factor": 0.01, "add_offset": offset, "valid_range": np.int16([0, 900])}
        variable = ("time", "station"), np.int16([[100, 500]]), attributes
        xr.Dataset({"t": variable}, {"time": [day]}).to_netcdf(
            tmp_path / f"{day}.nc", engine="scipy"
        )
    first = xr.load_dataset(tmp_path / "0.nc", engine="scipy")
    with xr.set_options(keep_attrs=True):
        data, notices = opened(first.t - 273)
    assert_allclose(data.to_numpy(), [[-12], [-8]])
    notices.only("valid range of 't' is not applied")
    assert "_FillValue" not in first.t.attrs
    first.t.encoding["scale_factor"] = 1e-4  # The others' values are then beyond its int16.
    first.t.attrs["valid_range"] = np.int16([0, 32767])
    joined = first.t.copy(data=[[261.0, 305.0]])
    assert_allclose(ns.open(joined).to_numpy(), [[261], [305]])


@pytest.mark.parametrize(
    ("names", "markers", "expected"),
    [
        ("packed-?.nc", [], [245, 285, 260, 300, 275, 315]),
        ("missing-wider.nc", [], [1, N, 3]),
        ("missing-unsigned.nc", [], [1, N, 200]),
        ("range.nc", [], [1, N, 3]),
        ("range-on-integers.nc", [], [1, N, 3]),
        ("sentinel-packed.nc", [-9999], [1, N, 3]),
        ("sentinel-packed.nc", [-999.9], [1, N, 3]),
        ("packed.zarr", [-200], [2.5, N, 8]),
        ("packed.zarr", [-400], [2.5, N, 8]),
        ("group.zarr", [], [1, N, 3]),
        ("group.zarr/v", [], [1, N, 3]),
    ],
)
def test_the_collected_faults(data_folder, names, markers, expected):
    sources = [path := data_folder / "faults" / names]
    if path.is_file():
        sources.append(xr.load_dataset(path, engine="h5netcdf"))
    for source in sources:
        assert_allclose(ns.open(source, na_values=markers).to_numpy().ravel(), expected)
