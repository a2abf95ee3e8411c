"""Grids in files: NetCDF, and its twins in Zarr."""

import pickle

import h5py
import numpy as np
import psutil
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.engines import layout
from nanscale.engines.run import Run
from nanscale.io import array_source as arrays
from nanscale.io.data import open_table, request_for
from tests.io.readers.notices import opened

FORMATS = ["nc3", "nc4", "zarr2", "zarr3"]
PACKED = np.random.default_rng(0).integers(-3000, 3000, (4, 5, 6), np.int16)
PACKED[:, 0, :2], PACKED[1, 3, 3] = -32768, -32767
FACTOR = np.float32(0.01)
SST = np.where(PACKED < -30000, np.nan, PACKED * np.float64(FACTOR) + 273.15)


def stored_grid():
    """As it lies in a file."""
    packing = {"scale_factor": FACTOR, "add_offset": 273.15}
    gaps = {"_FillValue": np.int16(-32768), "missing_value": np.int16(-32767)}
    time = {"units": "days since 2001-01-01", "calendar": "360_day", "bounds": "edges"}
    return xr.Dataset(
        {
            "sst": (("t", "lat", "lon"), PACKED, packing | gaps | {"grid_mapping": "crs"}),
            "edges": (("t", "side"), np.arange(8.0).reshape(4, 2)),
            "crs": ((), np.int32(1)),
        },
        {"t": ("t", [29.0, 59, 89, 119], time), "lat": np.arange(5.0), "lon": np.arange(6.0)},
    )


def write(dataset, path, kind):
    """One chunk for each time step, where the format has chunks."""
    gridded = {name: (1, *v.shape[1:]) for name, v in dataset.data_vars.items() if v.ndim == 3}
    if kind == "nc3":
        dataset.to_netcdf(path, engine="scipy")
    elif kind == "nc4":
        encoding = {name: {"chunksizes": c, "zlib": True} for name, c in gridded.items()}
        dataset.to_netcdf(path, engine="h5netcdf", encoding=encoding)
    else:
        encoding = {name: {"chunks": chunks} for name, chunks in gridded.items()}
        dataset.to_zarr(path, zarr_format=int(kind[-1]), encoding=encoding, consolidated=False)
    return path


def cells(values):
    return values.reshape(len(values), -1).T


@pytest.mark.parametrize("kind", FORMATS)
def test_packed_grid_reads_alike_block_by_block(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 6)
    monkeypatch.setattr(layout, "LARGEST_BLOCK_BYTES", 400)
    monkeypatch.setattr(arrays, "_TILE_BYTES", 2**24)
    data = pickle.loads(pickle.dumps(ns.open(write(stored_grid(), tmp_path / "grid", kind))))
    assert data.feature_names == [f"sst[2001-0{month}-30]" for month in (1, 2, 3, 4)]
    assert "blocks: 1\n" not in repr(data)
    assert_array_equal(data.to_numpy(), cells(SST), strict=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMATS)
def test_files_of_other_times_and_variables_make_one_grid(tmp_path, kind):
    grid = stored_grid()
    wind = grid.assign(wind=(grid.sst.dims, np.float32(PACKED % 7))).drop_vars("sst")
    for name, times in [("late", slice(1, 4)), ("soon", slice(0, 1))]:
        write(grid.isel(t=times), tmp_path / f"sst-{name}", kind)
        write(wind.isel(t=times), tmp_path / f"wind-{name}", kind)
    data = ns.open(tmp_path / "*", features=["sst", "wind"])
    assert_array_equal(data.to_numpy(), np.c_[cells(SST), cells(PACKED % 7)])
    write(grid.assign_coords(lat=grid.lat + 0.5), tmp_path / "other", kind)
    with pytest.raises(ns.InputError, match="do not fit together"):
        ns.open(tmp_path / "*")
    write(grid.isel(t=slice(1, 4)), tmp_path / "twin", kind)
    with pytest.raises(ns.InputError, match="both have 'sst'"):
        ns.open([tmp_path / "sst-late", tmp_path / "twin"])


@pytest.mark.parametrize("kind", ["nc3", "nc4"])
@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.int8([-56, 3, -1]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [200, 3, np.nan]),
        (np.int16([0, 10, 11]), {"valid_range": [0, 10], "scale_factor": 0.1}, [0, 1, np.nan]),
        (np.int16([0, 10, 11]), {"valid_range": [0.0, 2.0], "scale_factor": 0.1}, [0, 1, 1.1]),
        (np.float32([-1, 0.1, 2]), {"valid_min": np.float32(0.1)}, [np.nan, 0.1, 2]),
        (np.float32([9.96921e36, 1, 2]), {}, [np.nan, 1, 2]),
    ],
)
def test_conventions(tmp_path, kind, stored, attributes, expected):
    dataset = xr.Dataset({"v": (("t", "station"), stored[None], attributes)})
    dataset["t"] = "t", [0], {"units": "months since 1960-01-01"}
    if "_FillValue" not in attributes:
        dataset.v.encoding["_FillValue"] = None
    assert_allclose(ns.open(write(dataset, tmp_path / "v.nc", kind)).to_numpy()[:, 0], expected)


def test_files_of_other_stations_are_refused(tmp_path):
    for day in (0, 1):
        coords = {"time": [day], "lat": ("station", [50.0, 60 + day])}
        xr.Dataset({"v": (("time", "station"), [[1.5, 2]])}, coords).to_netcdf(
            tmp_path / f"{day}.nc", engine="scipy"
        )
    with pytest.raises(ns.InputError, match="coordinates 'lat' differ"):
        ns.open(tmp_path)


def test_group(tmp_path):
    stored_grid().to_netcdf(path := tmp_path / "g.nc", engine="h5netcdf", group="ocean")
    with pytest.raises(ns.InputError, match="--sheet"):
        ns.open(path)
    with pytest.raises(ns.InputError, match="Did you mean 'ocean'"):
        ns.open(path, sheet="oceans")
    assert_array_equal(ns.open(path, sheet="ocean").to_numpy(), cells(SST))


@pytest.mark.parametrize("kind", ["nc3", "nc4"])
def test_truncated_file_is_refused_and_closed(tmp_path, kind):
    opened_whole = ns.open(path := write(stored_grid(), tmp_path / "g.nc", kind))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ns.InputError, match=r"g\.nc is not a whole NetCDF") as on_opening:
        ns.open(path)
    with pytest.raises(ns.InputError, match=r"g\.nc .* cannot be read") as on_reading:
        opened_whole.to_numpy()
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
    assert ("header does not fit" if kind == "nc3" else "truncated file:") in str(on_opening.value)
    del on_opening, on_reading  # A notebook, too, holds on to its last error.


def test_corrupt_chunk_is_named(tmp_path):
    with h5py.File(path := write(stored_grid(), tmp_path / "g.nc", "nc4"), "r+") as file:
        file["sst"].id.write_direct_chunk((2, 0, 0), b"not deflated")
    with pytest.raises(ns.InputError, match=r"g\.nc .* chunk .* sst\[2:3, 0:5, 0:6\]"):
        ns.open(path).to_numpy()


def test_further_variables_follow_the_features(tmp_path):
    grid = stored_grid().assign(depth=(("lon", "lat"), np.arange(30.0).reshape(6, 5)))
    path = write(grid.assign(wind=(grid.sst.dims, PACKED % 7)), tmp_path / "g.nc", "nc4")
    assert opened(path)[0].shape == (30, 8)
    table = open_table(path, request_for(explained=["depth", "wind"]), Run())
    assert table.explained == table.names[4:]
    expected = np.c_[cells(SST), grid.depth.to_numpy().T.ravel(), cells(PACKED % 7)]
    assert_array_equal(ns.Data(table).to_numpy(), expected)


def test_labels_lie_on_the_grid_and_land_has_none(tmp_path):
    path, out = write(stored_grid(), tmp_path / "g.nc", "nc3"), tmp_path / "out"
    assert main(["cluster", str(path), "-o", str(out), "--k", "2"]) == 0
    labels = xr.open_zarr(out / "result.zarr").labels
    assert_array_equal(labels == -1, np.isnan(SST).all(axis=0))
    assert_array_equal(labels.lon, np.arange(6))
    assert_array_equal(ns.load(out).predict(path), labels)
