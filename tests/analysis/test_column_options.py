"""`cyclic`, `importance` and patterns in `features`, from the call to the stored result."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from nanscale.analysis.options import AnalyzeDefaults
from nanscale.cli import main
from nanscale.cli.job_file import read_job_file
from tests import hard_tables

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")


@pytest.fixture
def visits():
    return hard_tables.hours(np.random.default_rng(0), 300, 3)[0]


@pytest.mark.slow
@pytest.mark.parametrize("as_array", [False, True])
def test_the_recoding_survives_saving_and_a_refit(visits, tmp_path, as_array):
    flags = pd.get_dummies(((visits["hour"] + 4) % 24 // 8).astype(int), "shift", dtype=float)
    X = flags.join(visits).to_numpy() if as_array else flags.join(visits)
    name = "x3" if as_array else "hour"
    result = ns.analyze(X, k=3, cyclic={name: 24})
    expected = ["merged one-hot"] * 3 + ["cyclic, period 24"]
    assert result.columns["transform"].tolist()[:4] == expected
    result.save(tmp_path / "first")
    loaded = ns.load(tmp_path / "first")
    np.testing.assert_array_equal(loaded.predict(X), result.labels)

    again = ns.analyze(X, start_from=loaded)
    assert adjusted_rand_score(result.labels, again.labels) > 0.98
    for each in (loaded, again):
        model = each._backing.model
        assert model.options["cyclic"] == [f"{name}=24"]
        assert model.columns.feature_columns[3].period == 24
        hours = model.typical_rows()[:, 3]
        assert ((hours >= 0) & (hours < 24)).all()
        np.testing.assert_allclose(np.sort((hours + 4) % 24), [4, 12, 20], atol=0.6)
    with pytest.raises(ns.InputError, match=f"which has --cyclic {name}=24"):
        ns.analyze(X, start_from=loaded, cyclic={name: 12})


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a", "b"])
def test_importance_decides_between_two_equal_groupings(name):
    rng = np.random.default_rng(0)
    sides = pd.DataFrame(rng.integers(2, size=(300, 2)), columns=["a", "b"])
    result = ns.analyze(8 * sides + rng.normal(size=sides.shape), k=2, importance={name: 3})
    assert adjusted_rand_score(sides[name], result.labels) > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cyclic": {"huor": 24}}, "Did you mean 'hour'"),
        ({"cyclic": {"hour": 0}}, "a number above 0"),
        ({"cyclic": "hour"}, "must be a dict"),
        ({"cyclic": {"shop": 7}}, "is for numbers"),
        ({"importance": {"hour": "much"}}, "a number above 0"),
        ({"importance": {"minuts": 2}}, "Did you mean 'minutes'"),
        ({"importance": {"hour": 2}, "exclude": "hour"}, "is no feature"),
        ({"importance": {"hour": 2}, "method": "mixture"}, "methods with centres"),
        ({"features": "z*"}, r"no column or variable 'z\*'"),
    ],
)
def test_bad_options_are_explained(visits, options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.analyze(visits.assign(shop=["a", "b", "c"] * 100), **options)


def test_the_options_are_recorded_only_if_given_and_in_one_spelling():
    assert not {"cyclic", "importance"} & AnalyzeDefaults().recorded().keys()
    spellings = (["b=2.0", "a=1"], ["a=1e0", "b=2"])
    first, second = (AnalyzeDefaults(importance=each).recorded() for each in spellings)
    assert first == second
    assert first["importance"] == ["a=1", "b=2"]


def test_a_job_file_takes_tables_of_numbers(tmp_path):
    text = 'command="analyze"\ninput="a"\noutput="b"\ncyclic={hour=24}\nimportance="a=2,b=0.5"'
    (tmp_path / "job.toml").write_text(text)
    options = read_job_file(tmp_path / "job.toml", {}).options
    assert options.by_column("cyclic") == {"hour": 24}
    assert options.by_column("importance") == {"a": 2, "b": 0.5}


@pytest.mark.slow
def test_only_the_analyze_command_takes_the_options(visits, tmp_path):
    visits.to_csv(tmp_path / "in.csv", index=False)
    arguments = [str(tmp_path / "in.csv"), "--k", "3", "--cyclic", "hour=24", "-o"]
    assert main(["cluster", *arguments, str(tmp_path / "refused")]) == 2
    assert main(["analyze", *arguments, str(tmp_path / "out"), "--importance", "hour=2"]) == 0
    options = json.loads((tmp_path / "out" / "summary.json").read_text())["options"]
    assert (options["cyclic"], options["importance"]) == (["hour=24"], ["hour=2"])


@pytest.mark.slow
@pytest.mark.parametrize("form", ["frame", "data", "grid"])
def test_features_may_be_patterns(form):
    values = np.random.default_rng(0).normal(size=(60, 5))
    frame = pd.DataFrame(values, columns=["A1", "A2", "A3", "B*", "B1"])
    X = {"frame": frame, "data": ns.open(frame), "grid": xr.Dataset.from_dataframe(frame)}[form]
    result = ns.analyze(X, k=2, method="mean", features=["A2", "A*", "B*"], explain="A3")
    assert result._backing.model.columns.features == ("A2", "A1", "B*")
    assert len(result.predict(X)) == 60
    with pytest.raises(ns.InputError, match=r"'A\*'"):
        ns.open(frame, features="A*")
