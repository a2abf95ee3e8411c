"""Several files as one grid."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.io.readers.cf.units import is_same_unit
from tests.io.readers.notices import opened

VALUES = np.arange(48.0).reshape(4, 3, 4)
CELLS = VALUES.reshape(4, -1).T
DAYS = [f"t[2020-01-0{day}]" for day in (1, 2, 3, 4)]
GRID = xr.Dataset(
    {"t": (("time", "lat", "lon"), VALUES, {"units": "K"})},
    {"time": pd.date_range("2020", periods=4), "lat": [60.0, 30, 0], "lon": np.arange(4.0)},
)
EARLY, LATE = GRID.isel(time=[0, 1]), GRID.isel(time=[2, 3])


def saved(folder, *datasets):
    for name, dataset in zip("zyxw", datasets, strict=False):  # Not in the order of their names.
        dataset.to_netcdf(folder / f"{name}.nc", engine="scipy")
    return folder


def with_attributes(dataset, **attributes):
    return dataset.assign(t=dataset.t.assign_attrs(attributes))


def test_each_file_has_its_own_packing_and_range(tmp_path):
    parts = [
        with_attributes(
            part.assign(t=((part.t - offset) / factor).astype("i2")),
            scale_factor=factor,
            add_offset=offset,
            valid_range=np.int16([0, most]),
        )
        for part, factor, offset, most in [(EARLY, 0.5, 0.0, 46), (LATE, 0.25, 24.0, 88)]
    ]
    assert_allclose(
        ns.open(saved(tmp_path, *parts)).to_numpy(), np.where(CELLS < 47, CELLS, np.nan)
    )


def test_different_units_are_refused(tmp_path):
    assert ns.open(saved(tmp_path, EARLY, with_attributes(LATE, units="kelvin"))).shape == (12, 4)
    with pytest.raises(ns.InputError, match=r"'t' is in 'degC' in .*y\.nc, and in 'K' in .*z\.nc"):
        ns.open(saved(tmp_path, EARLY, with_attributes(LATE, units="degC")))


@pytest.mark.parametrize(
    ("first", "second", "is_same"),
    [
        ("m/s", "m s**-1", True),
        ("kg m-2 s-1", "kg/m^2/s", True),
        ("degrees Celsius", "degC", True),
        ("degrees_north", "degree_N", True),
        ("m/s", "m s", False),
        ("m2", "m", False),
        ("Pa", "hPa", False),
        ("1", "%", False),
        ("1e-3", "1", False),
        ("mm/day", "mm/h", False),
        ("months since 1960-01", "months since 1970-01", False),
    ],
)
def test_spellings_of_units(first, second, is_same):
    assert is_same_unit(first, second) == is_same


@pytest.mark.parametrize("steps", [[1, 2, 3], [2, 3], [0, 1, 2, 3]])
def test_a_shared_step_is_read_once(tmp_path, steps):
    data, notices = opened(saved(tmp_path, GRID.isel(time=[0, 1, 2]), GRID.isel(time=steps)))
    assert data.feature_names == DAYS
    assert_array_equal(data.to_numpy(), CELLS)
    notices.only(r"^.\.nc and .\.nc share the time .*'2020-01-03'")


@pytest.mark.parametrize(
    ("early", "late", "notice"),
    [
        (EARLY.assign_coords(height=2.0), LATE, None),
        (EARLY, LATE.assign_coords(height=2.0), None),
        (EARLY.assign_coords(height=2.0), LATE.assign_coords(height=10.0), "differ in 'height'"),
        (EARLY, with_attributes(LATE, grid_mapping="crs").assign(crs=0), None),
        (EARLY.assign(version=1), LATE, "Not used .* 'version'"),
        (EARLY.assign(version=1), LATE.assign(version=2), "Not used .* 'version'"),
        (EARLY.assign(time_bnds=(("time", "side"), np.ones((2, 2)))), LATE, None),
        (EARLY.assign_coords(run=("time", [1, 1])), LATE, None),
    ],
)
def test_files_may_differ_by_a_scalar_or_by_bounds(tmp_path, early, late, notice):
    data, notices = opened(saved(tmp_path, early, late))
    assert data.feature_names == DAYS
    assert_array_equal(data.to_numpy(), CELLS)
    notices.only(notice)


@pytest.mark.parametrize("assign", [xr.Dataset.assign, xr.Dataset.assign_coords])
def test_a_scalar_that_alone_sets_files_apart_is_a_dimension(tmp_path, assign):
    parts = [assign(part + level, level=level) for level in (850, 500) for part in (EARLY, LATE)]
    data = ns.open(saved(tmp_path, *parts), feature_dims=["level", "time"])
    assert data.feature_names[3:5] == ["t[500, 2020-01-04]", "t[850, 2020-01-01]"]
    assert_array_equal(data.to_numpy(), np.c_[CELLS + 500, CELLS + 850])


def test_a_file_for_each_step_beside_its_bounds(tmp_path):
    steps = [
        GRID.isel(time=at).assign(lat_bnds=(("lat", "side"), np.ones((3, 2)))) for at in range(4)
    ]
    data = ns.open(saved(tmp_path, *steps))
    assert data.feature_names == DAYS
    assert_array_equal(data.to_numpy(), CELLS)


def test_variables_at_their_own_heights(tmp_path):
    wind = (-GRID).rename(t="u").assign_coords(height=10.0)
    data = ns.open(saved(tmp_path, GRID.assign_coords(height=2.0), wind), features=["t", "u"])
    assert_array_equal(data.to_numpy(), np.c_[CELLS, -CELLS])


def test_a_variable_that_does_not_fit_is_named_and_can_be_excluded(tmp_path):
    saved(tmp_path, EARLY.assign(u=EARLY.t), LATE)
    with pytest.raises(ns.InputError, match=r"do not fit together .*variable 'u'"):
        ns.open(tmp_path)
    assert_array_equal(ns.open(tmp_path, exclude="u").to_numpy(), CELLS)


def test_different_projections_are_refused(tmp_path):
    parts = [
        with_attributes(part, grid_mapping="crs").assign(crs=((), 0, {"false_easting": easting}))
        for part, easting in [(EARLY, 0.0), (LATE, 5e5)]
    ]
    with pytest.raises(ns.InputError, match="projections differ in false_easting"):
        ns.open(saved(tmp_path, *parts))


@pytest.mark.parametrize(
    "parts",
    [
        (EARLY, LATE.transpose("lon", "time", "lat")),
        (EARLY, LATE.isel(lat=slice(None, None, -1))),
        (
            EARLY.assign_coords(lon=GRID.lon + 0.1),
            LATE.assign_coords(lon=np.float32(GRID.lon + 0.1)),
        ),
        (GRID.isel(time=[0, 2]), GRID.isel(time=[1, 3])),
        (GRID.isel(time=0), GRID.isel(time=[1, 2, 3])),
    ],
    ids=["transposed", "reversed", "rounded", "taking turns", "a scalar time"],
)
def test_files_may_lay_out_one_grid_in_their_own_ways(tmp_path, parts):
    data = ns.open(saved(tmp_path, *reversed(parts)))
    assert data.feature_names == DAYS
    assert_array_equal(data.to_numpy(), CELLS)


def test_files_on_shifted_grids_are_refused(tmp_path):
    with pytest.raises(ns.InputError, match=r"differ along 'lon', 'time', and fill no box"):
        ns.open(saved(tmp_path, EARLY, LATE.assign_coords(lon=GRID.lon + 0.1)))


def test_a_feature_that_several_files_have_is_noticed(tmp_path):
    saved(tmp_path, *(part.assign(mean=part.t.mean("time")) for part in (LATE, EARLY)))
    data, notices = opened(tmp_path, features=["mean"])
    assert_array_equal(data.to_numpy()[:, 0], CELLS[:, :2].mean(axis=1))
    notices.only("Several files have 'mean' on the same cells")
