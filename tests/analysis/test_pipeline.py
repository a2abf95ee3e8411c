"""The job with no option but its output: K, the ranking, and where they are written."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import kruskal

import nanscale as ns
from nanscale.cli import main


def summary():
    return json.loads(Path("out/summary.json").read_text())


@pytest.mark.slow
def test_k_is_chosen_and_its_evidence_stored(frame, capsys):
    assert main(["cluster", "t.csv", "-o", "out"]) == 0
    result, found, printed = xr.open_zarr("out/result.zarr"), summary(), capsys.readouterr().out
    assert (found["k"], found["options"]["k"], found["choice"]["has_structure"]) == (
        3,
        "2:20",
        True,
    )
    assert result["n_clusters"].values.tolist() == list(range(2, 21))
    curves = result["index_curves"].to_pandas()
    assert curves["silhouette"].idxmax() == found["choice"]["votes"]["silhouette"] == 3
    assert result["objective_curve"].sel(n_clusters=3) == pytest.approx(found["objective"])
    assert "sharp knee at K = 3" in " ".join(printed.split())
    assert found["ranking"][0]["feature"] in printed.split("differ most in")[1]
    np.testing.assert_array_equal(ns.load("out").predict(frame), result["labels"])


@pytest.mark.slow
def test_explained_columns_are_ranked_and_not_clustered_on(frame):
    extra = frame.assign(noise=np.random.default_rng(1).normal(size=60) * 1e6)
    extra.to_csv("t.csv", index=False)
    assert main(["cluster", "t.csv", "-o", "out", "--k", "3", "--explain", "noise"]) == 0
    result, found = xr.open_zarr("out/result.zarr"), summary()
    assert (found["features"], found["choice"]) == (list("abc"), None)
    assert (
        result["ranked_feature"].values.tolist()
        == pd.DataFrame(found["ranking"])["feature"].tolist()
    )
    assert found["ranking"][-1]["feature"] == "noise"
    for name, column in extra.items():
        groups = [column[result["labels"].values == cluster].dropna() for cluster in range(3)]
        assert float(result["ranking_h"].sel(ranked_feature=name)) == pytest.approx(
            kruskal(*groups)[0]
        )
    np.testing.assert_array_equal(ns.load("out").predict(frame), result["labels"])


@pytest.mark.slow
def test_the_range_is_cut_to_the_rows_and_an_index_can_be_named(frame):
    frame[5:14].to_csv("t.csv", index=False)
    assert main(["cluster", "t.csv", "-o", "out", "--index", "silhouette"]) == 0
    assert xr.open_zarr("out/result.zarr")["n_clusters"].values.tolist() == list(range(2, 9))
    assert summary()["choice"]["reason"].startswith("The Silhouette index is highest at K = 3")


@pytest.mark.slow
def test_one_cloud_is_called_so_in_the_report(frame):
    np.save("cloud.npy", np.random.default_rng(0).normal(size=(300, 3)))
    assert main(["cluster", "cloud.npy", "-o", "out", "--k", "2:5"]) == 0
    assert any("no cluster structure" in notice for notice in summary()["notices"])
    assert "look like one cloud" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--k", "5:2"], "such as 2:20"),
        (["--k", "1:4"], "at least 2"),
        (["--k", "many"], "such as 2:20"),
        (["--k", "70:80"], "usable rows"),
        (["--index", "silhuette"], "Did you mean 'silhouette'"),
        (["--explain", "d"], "'d'"),
    ],
)
def test_bad_options_end_with_exit_2(frame, capsys, words, message):
    assert main(["cluster", "t.csv", "-o", "out", *words]) == 2
    assert message in capsys.readouterr().err
