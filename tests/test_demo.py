"""The steps of `make demo`, in a copy of pipelines/."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nanscale as ns
from nanscale.cli import main

PIPELINES = Path(__file__).parents[1] / "pipelines"


@pytest.mark.slow
def test_the_demo_runs_twice_and_reports_in_the_datas_own_units(tmp_path, capsys):
    pipelines, out = shutil.copytree(PIPELINES, tmp_path / "pipelines"), tmp_path / "out"
    prepare = runpy.run_path(str(pipelines / "prepare_flights.py"))["main"]
    printed = []
    for _ in range(2):
        prepare(str(out / "flights.parquet"))
        assert main(["run", str(pipelines / "flights.toml")]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]

    flights = pd.read_parquet(out / "flights.parquet")
    assert len(flights) == 336_776
    assert flights["departure_delay_min"].isna().sum() == 8_255  # The cancelled flights.
    summary = json.loads((out / "flights" / "summary.json").read_text())
    assert summary["n_missing"] == flights.isna().sum().sum()

    result = ns.load(out / "flights")
    assert result.stability >= 0.85
    assert result.clusters["stability"].min() >= 0.85
    assert np.bincount(result.labels).tolist() == summary["sizes"]
    assert result.columns["used"][["carrier", "airport"]].all()
    for name, column in flights.select_dtypes("number").items():
        centers = np.array(summary["centers"])[:, summary["features"].index(name)].astype(float)
        assert column.min() <= centers.min() <= centers.max() <= column.max()
        assert name in printed[0]
