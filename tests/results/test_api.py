"""`analyze` in Python, the command, and a saved result are one analysis."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from tests import job_runs
from tests.shared_clusters import on_engines

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")

OF_THE_RUN = dict.fromkeys(["timings", "fingerprint"])


def assert_same_answers(found, expected):
    assert type(found) is ns.Result
    for name in ("k", "reason", "has_structure", "notices"):
        assert getattr(found, name) == getattr(expected, name)
    pd.testing.assert_frame_equal(found.ranking, expected.ranking)
    assert_array_equal(found.labels, expected.labels)


@pytest.fixture(scope="session")
def penguins_on_threads(data_folder):
    with ns.engine("threads", workers=1):
        return ns.analyze(data_folder / "tables" / "penguins_raw.csv")


@on_engines("threads", "dask", "ray")
def test_python_the_command_and_a_saved_result_agree(
    shared_engine, penguins_on_threads, data_folder, tmp_path
):
    file, expected = data_folder / "tables" / "penguins_raw.csv", penguins_on_threads
    assert len(np.unique(expected.labels)) >= 2
    with ns.engine(shared_engine):
        result = ns.analyze(file)
        result.save(tmp_path / "saved")
        assert_array_equal(ns.load(tmp_path / "saved").predict(file), expected.labels)
    command = ["analyze", str(file), "-o", str(tmp_path / "command")]
    assert main([*command, f"--engine={shared_engine}"]) == 0
    for found in (result, ns.load(tmp_path / "saved"), ns.load(tmp_path / "command")):
        assert_same_answers(found, expected)


@pytest.mark.slow
def test_save_writes_the_folder_of_the_command_and_analyze_nothing(frame):
    frame.assign(name="=x", e=frame["a"] * 2, w=np.arange(60) % 3 + 1).fillna(-200).to_csv(
        "t.csv", index=False
    )
    result = ns.analyze(
        "t.csv", k=range(2, 6), explain="e", weights="w", na_values=-200, random_state=np.int8(3)
    )
    assert list(job_runs.contents(".")) == ["t.csv"]
    result.save("saved")
    options = "--k 2:5 --explain e --weights w --na=-200 --seed 3"
    assert main(f"analyze t.csv -o command {options}".split()) == 0
    saved, written = job_runs.contents("saved"), job_runs.contents("command")
    with_timings = dict.fromkeys(["summary.json", "checksums.json"])
    assert saved | with_timings == written | with_timings
    assert job_runs.summary("saved") | OF_THE_RUN == job_runs.summary("command") | OF_THE_RUN
    assert (result.k, result.has_structure) == (3, True)
    assert "3 clusters" in result.reason


@pytest.mark.slow
def test_the_defaults_are_those_of_the_command(frame):
    ns.analyze("t.csv").save("saved")
    assert main(["analyze", "t.csv", "-o", "command"]) == 0
    assert job_runs.summary("saved")["options"] == job_runs.summary("command")["options"]


def test_the_answers_agree_with_the_parts(frame):
    result = ns.analyze(frame, k=3, method="mean")
    assert ns.metrics.accuracy(np.delete(np.arange(60) % 3, 4), np.delete(result.labels, 4)) == 1
    assert (type(result.labels), result.labels.dtype, result.labels[4]) == (np.ndarray, "i4", -1)
    assert (result.reason, result.has_structure) == (None, None)
    pd.testing.assert_frame_equal(result.ranking, ns.rank_features(frame, result.labels))
    scaler, model = result
    assert_array_equal(model.predict(scaler.transform(frame)), result.labels)
    assert_same_answers(pickle.loads(pickle.dumps(result)), result)


def test_notices_are_kept_and_warned_of_from_the_callers_line(frame):
    with pytest.warns(ns.Notice) as caught:
        result = ns.analyze(frame.assign(never=np.nan), k=3)
    assert result.notices == [str(warning.message) for warning in caught]
    assert "label -1" in result.notices[-1]
    assert {warning.filename for warning in caught} == {__file__}


def test_lazy_rows_give_lazy_labels(frame):
    zarr.create_array("a.zarr", data=frame.to_numpy(), chunks=(16, 3))
    result = ns.analyze("a.zarr", k=3)
    assert hasattr(result.labels, "dask")
    assert_array_equal(result.labels, ns.analyze(frame, k=3).labels)


def test_a_grid_gives_labels_on_it_also_once_loaded(frame):
    coords = {"y": np.arange(6.0), "lat": (("y", "x"), np.arange(60.0).reshape(6, 10))}
    grid = xr.DataArray(frame.to_numpy().T.reshape(3, 6, 10), coords, ("time", "y", "x"), "sst")
    result = ns.analyze(grid, k=3, feature_dims="time", mask=grid["lat"] > 56)
    assert result.labels.dims == ("y", "x")
    assert_array_equal(np.flatnonzero(result.labels == -1), [4, 57, 58, 59])
    result.save("out")
    xr.testing.assert_identical(ns.load("out").labels, result.labels)
    assert "Where the clusters lie" in Path("out/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("is_named", [True, False])
def test_a_data_is_taken_with_the_roles_of_its_columns(frame, is_named):
    rows = frame.assign(d=np.sin(np.arange(60)))
    rows, (a, d) = (rows, "ad") if is_named else (rows.to_numpy(), ("x0", "x3"))
    options = {"k": 3, "exclude": a, "explain": d, "weights": np.arange(60) % 4}
    result, expected = ns.analyze(ns.open(rows), **options), ns.analyze(rows, **options)
    assert_same_answers(result, expected)
    assert (a in result.ranking.index, d in result.ranking.index) == (False, True)
    result.save("out")
    assert_array_equal(ns.load("out").predict(rows), expected.labels)


@pytest.mark.slow
@pytest.mark.parametrize("as_array", [False, True])
def test_it_starts_from_a_result_or_its_folder(frame, as_array):
    first = ns.analyze(frame, k=3)
    first.save("first")
    today = frame[::-1].assign(c=frame["c"].where(frame.index % 2 == 1))
    for earlier in (first, "first"):
        result = ns.analyze(
            today.to_numpy() if as_array else today, start_from=earlier, random_state=7
        )
        assert_array_equal(result.labels[::-1], first.labels)
        assert "c: 50% gaps, was 2%" in " ".join(result.notices)
        assert_array_equal(result.predict(frame), first.labels)
    with pytest.raises(ns.InputError, match="which has --k 3"):
        ns.analyze(today, k=4, start_from=first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": [2, 4]}, "consecutive"),
        ({"k": range(1, 5)}, "from 2 up"),
        ({"k": []}, "consecutive"),
        ({"k": 2.5}, "whole number"),
        ({"k": 99}, "fewer clusters"),
        ({"method": "means"}, "Did you mean 'mean'"),
        ({"random_state": None}, "random_state"),
        ({"init": np.zeros((3, 3))}, "must be a name"),
        ({"na_values": -200}, "Give `na_values` where it is first opened"),
        ({"weights": "a"}, "Give `weights` where"),
        ({"explain": "A"}, "Did you mean 'a'"),
        ({"exclude": list("abc")}, "No feature is left"),
    ],
)
def test_bad_options_are_refused(frame, options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.analyze(ns.open(frame), **options)
