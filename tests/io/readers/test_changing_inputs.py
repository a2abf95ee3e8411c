"""Inputs that change while they are read, and those that can be read only once."""

import os

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

import nanscale as ns
from nanscale.analysis import pipeline
from nanscale.cli import main
from nanscale.impute import GaussianImputer
from nanscale.io.readers import dispatch
from nanscale.preprocessing import RandomProjection

ROWS = np.random.default_rng(0).normal(size=(40, 2)) + 9 * (np.arange(40) % 2)[:, None]
WRITERS = {
    "npy": np.save,
    "zarr": lambda path, rows: zarr.create_array(path, data=rows, overwrite=True),
    "nc": lambda path, rows: xr.Dataset({"v": (("row", "feature"), rows)}).to_netcdf(path),
    "feather": lambda path, rows: pd.DataFrame(rows, columns=["a", "b"]).to_feather(path),
    "csv": lambda path, rows: pd.DataFrame(rows, columns=["a", "b"]).to_csv(path, index=False),
}


def first_version(folder, form):
    WRITERS[form](path := folder / f"rows.{form}", ROWS)
    os.utime(path, (0, 1))
    return path


@pytest.mark.parametrize("form", ["npy", "zarr", "nc", "feather"])
def test_a_change_after_opening_is_an_error(tmp_path, form):
    data = ns.open(path := first_version(tmp_path, form))
    WRITERS[form](path, ROWS[::-1])
    with pytest.raises(ns.InputError, match="has changed since it was opened"):
        data.to_numpy()


def test_so_is_a_change_while_text_is_parsed(tmp_path, monkeypatch):
    path, finish = first_version(tmp_path, "csv"), dispatch._finish
    monkeypatch.setattr(
        dispatch, "_finish", lambda *given: WRITERS["csv"](path, ROWS[::-1]) or finish(*given)
    )
    with pytest.raises(ns.InputError, match="has changed"):
        ns.open(path)


@pytest.mark.slow
def test_a_job_whose_input_changes_after_the_fit_leaves_no_result(tmp_path, monkeypatch, capsys):
    path, label = first_version(tmp_path, "npy"), pipeline.label_rows
    monkeypatch.setattr(
        pipeline, "label_rows", lambda *given: np.save(path, ROWS[::-1]) or label(*given)
    )
    assert main(["cluster", str(path), "-o", str(tmp_path / "out"), "--k=2"]) == 2
    assert "has changed" in capsys.readouterr().err
    assert not (tmp_path / "out/summary.json").exists()


def test_a_new_file_in_the_folder_does_no_harm(tmp_path):
    first_version(tmp_path, "feather")
    data = ns.open(tmp_path)
    WRITERS["feather"](tmp_path / "later.feather", ROWS)
    assert_allclose(data.to_numpy(), ROWS)


@pytest.mark.parametrize(
    "model",
    [
        ns.Scaler(),
        ns.KMeans(2, random_state=0),
        GaussianImputer(),
        RandomProjection(1, random_state=0),
    ],
)
def test_fit_transform_reads_a_stream_once(model):
    table = pa.table({"a": ROWS[:, 0], "b": ROWS[:, 1]})
    assert_allclose(model.fit_transform(stream := table.to_reader()), model.fit_transform(table))
    with pytest.raises(ns.InputError, match="no rows left"):
        model.transform(stream)
