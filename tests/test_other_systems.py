"""Windows and macOS, by simulation."""

import contextlib
import io
import os
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import nanscale as ns
from nanscale.cli import main
from nanscale.io.readers import location


def test_a_listing_with_backslashes_keeps_partitions_and_skips_the_hidden(tmp_path, monkeypatch):
    for folder in ("year=2023", "year=2024", "_temporary"):
        (tmp_path / folder).mkdir()
        pd.DataFrame({"x": [0.5]}).to_parquet(tmp_path / folder / "a.parquet")
    (tmp_path / "Thumbs.db").write_bytes(b"\xd0\xcf")

    @contextlib.contextmanager
    def scandir(root):
        with os.scandir(root.replace("\\", "/")) as entries:
            yield [
                SimpleNamespace(name=each.name, path=f"{root}\\{each.name}", is_dir=each.is_dir)
                for each in entries
            ]

    windows = SimpleNamespace(**vars(os) | {"scandir": scandir, "sep": "\\"})
    monkeypatch.setattr(location, "os", windows)
    data = ns.open(tmp_path, features=["x", "year"])
    assert data.to_numpy().tolist() == [[0.5, 2023], [0.5, 2024]]


@pytest.mark.slow
def test_a_job_prints_in_cp1252_and_writes_beside_a_ds_store(tmp_path, monkeypatch):
    rows = np.random.default_rng(0).normal(size=(40, 2)) + 9 * (np.arange(40) % 2)[:, None]
    pd.DataFrame(rows, columns=["δ13C", "b"]).to_csv(source := tmp_path / "t.csv", index=False)
    for name in ("out", "copy.zarr"):
        (tmp_path / name).mkdir()
        (tmp_path / name / ".DS_Store").write_bytes(b"\0")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(printed := io.BytesIO(), "cp1252"))
    assert main(["cluster", str(source), "-o", str(tmp_path / "out"), "--k=2"]) == 0
    assert main(["convert", str(source), "-o", str(tmp_path / "copy.zarr")]) == 0
    sys.stdout.flush()
    assert rb"\u03b413C" in printed.getvalue()
