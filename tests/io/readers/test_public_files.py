"""Real files, against pandas and xarray when those are told the format."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from nanscale.cli import main
from tests.io.readers.notices import opened

TABLES = {
    "penguins_raw.csv": (344, 7, {}),
    "AirQualityUCI.csv": (9357, 13, {"sep": ";", "decimal": ",", "na_values": [-200]}),
    "worldbank-urban.csv": (5054, 61, {"skiprows": 4}),
    "horse-colic.data": (300, 28, {"sep": r"\s+", "na_values": "?", "header": None}),
    "airquality.csv": (153, 6, {}),
    "nhanes.csv.gz": (20293, 48, {"low_memory": False}),
}
GRIDS = {
    "tos_O1_2001-2002.nc": (170 * 180, ["tos"]),
    "bcsd_obs_1999.nc": (33 * 81, ["pr", "tas"]),
    "basin_mask.nc": (33 * 180 * 360, ["basin"]),
}


def n_rows_clustered(path, folder, *words):
    assert main(["cluster", str(path), "-o", str(folder), "--k=2", "--method=mean", *words]) == 0
    return json.loads((folder / "summary.json").read_text())["n_rows"]


@pytest.mark.parametrize("name", TABLES)
def test_tables(data_folder, tmp_path, name):
    path, (n_rows, n_features, told) = data_folder / "tables" / name, TABLES[name]
    frame = pd.read_csv(path, **told).dropna(how="all")
    frame = frame.add_prefix("x") if "header" in told else frame
    markers = ["-200"] if name == "AirQualityUCI.csv" else []
    data, _ = opened(path, na_values=markers)
    assert data.shape == (n_rows, n_features)
    assert_allclose(data.to_numpy(), frame[data.feature_names], rtol=1e-12)
    assert n_rows_clustered(path, tmp_path / "out", *(f"--na={m}" for m in markers)) == n_rows


N = np.nan
FAULTS = {
    "lists.parquet": ([[1.5, 4.5], [2.5, 5.5], [N, 6.5]], "not numeric: 'id'"),
    "months": ([[1.5, 2.5, 3.5, 4.5]], "not numeric: 'month'"),
    "limits.csv": ([[0.25, 0.8, 1.2, 0.25, 2.4], [3.1, 50, 12.4, 7.7, 9]], "half the limit"),
    "choices.csv": ([[31, 45, 28, 52, 39], [1.2, 3, 2.3, 1, 1.3]], "may list choices"),
    "ledger.csv": ([[-12.5, 4, -3, 8.5], [-7.25, 1.5, -2.75, 6], [3.1, 2.8, 4, 3.3]], "'kg'"),
    "errors.csv": ([[1.5, N, 2.5, 39.1], [2, 3, N, 5]], "spreadsheet's errors"),
    "rows.jsonl": ([[1.5, N, N], [2, 3, 4]], ""),
}


@pytest.mark.parametrize("name", FAULTS)
def test_tables_that_are_easy_to_misread(data_folder, name):
    data, notices = opened(data_folder / "faults" / name)
    assert_array_equal(data.to_numpy().T, FAULTS[name][0])
    assert FAULTS[name][1] in " ".join(notices)


@pytest.mark.parametrize("name", GRIDS)
def test_grids(data_folder, tmp_path, name):
    path, (n_rows, variables) = data_folder / "grids" / name, GRIDS[name]
    with xr.open_dataset(path) as grid:
        expected = np.hstack([grid[v].to_numpy().reshape(-1, n_rows).T for v in variables])
    assert_array_equal(opened(path)[0].to_numpy(), expected)
    assert n_rows_clustered(path, tmp_path / "out") == n_rows
    labels = xr.open_zarr(tmp_path / "out" / "result.zarr").labels
    assert_array_equal(labels.to_numpy().ravel() == -1, np.isnan(expected).all(axis=1))
