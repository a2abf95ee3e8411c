"""`Result.profile` against pandas on the labelled input."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import nanscale as ns
from nanscale.cli import main
from nanscale.engines import layout
from nanscale.results.profiles import statistics
from tests import job_runs
from tests.release.cases import ANALYZED, FORMAT_1, FORMAT_2
from tests.results.profiles.given_labels import profiles_of
from tests.results.profiles.test_profile import customers

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")


def expected_value(values, weights, level, statistic):
    if statistic == "median":
        if weights.nunique() == 1:
            return values.median()
        return np.quantile(values, 0.5, weights=weights, method="inverted_cdf")
    return np.average(values if statistic == "mean" else values == level, weights=weights)


def assert_agrees_with_pandas(profile, frame, labels, weights, has_exact_medians=True):
    assert profile.index.unique("column").tolist() == frame.columns.tolist()
    for (column, level), line in profile.iterrows():
        statistic, seen = (
            line["statistic", ""],
            frame[column].notna() & (labels >= 0) & (weights > 0),
        )
        for cluster in profile["value"]:
            rows = seen if cluster == "all" else seen & (labels == cluster)
            value = expected_value(frame[column][rows], weights[rows], level, statistic)
            assert line["low", cluster] <= line["value", cluster] <= line["high", cluster]
            if statistic == "median" and not has_exact_medians:
                width = line["high", cluster] - line["low", cluster]
                assert abs(line["value", cluster] - value) <= max(width, 1 * (column == "age"))
                assert line["count", cluster] < rows.sum()
                continue
            assert line["value", cluster] == pytest.approx(value, rel=1e-9, abs=0)
            assert line["count", cluster] == rows.sum()
            overall = expected_value(frame[column][seen], weights[seen], level, statistic)
            if column != "tiny":
                assert line["index", cluster] == pytest.approx(100 * value / overall)


@pytest.mark.slow
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("is_large", [False, True])
def test_figures_agree_with_pandas_before_and_after_saving(
    monkeypatch, tmp_path, is_large, is_weighted
):
    if is_large:
        monkeypatch.setattr(statistics, "_MAX_ROWS_HELD", 1000)
        monkeypatch.setattr(statistics, "_MAX_ROWS_OF_A_CLUSTER", 200)
    rng = np.random.default_rng(1)
    frame = customers(2000).assign(far=1e9 + rng.random(2000))
    weights = pd.Series(
        rng.lognormal(size=2000) * (np.arange(2000) % 9 > 0) if is_weighted else 1.0, frame.index
    )
    result = ns.analyze(
        frame, k=3, explain="churned", weights=weights.to_numpy() if is_weighted else None
    )
    profile = result.profile()
    assert_agrees_with_pandas(profile, frame, result.labels, weights, not is_large)
    roles = profile["role"].groupby("column").first()
    assert roles[["age", "churned", "far"]].tolist() == ["feature", "explain", "unused"]
    assert profile["p_value"].dropna().index.unique("column").tolist() == ["churned"]
    result.save(tmp_path)
    pd.testing.assert_frame_equal(ns.load(tmp_path).profile(), profile, check_exact=True)


def test_sums_of_many_blocks_give_the_textbook_intervals(monkeypatch):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 64)
    frame = customers(600).assign(far=lambda frame: frame["age"] + 1e9)
    labels = np.arange(600) % 3 - (np.arange(600) % 30 == 0)
    profiles = profiles_of(frame, labels)
    profile = profiles.table.frame(range(3))
    assert_agrees_with_pandas(profile, frame, labels, pd.Series(np.ones(600)))
    for cluster in range(3):
        own = frame[labels == cluster]
        ends = profile.xs(cluster, axis=1, level="cluster")[["low", "high"]]
        student = stats.ttest_1samp(own["age"].dropna(), 0).confidence_interval()
        assert_allclose(ends.loc[("age", "mean")], student)
        assert_allclose(ends.loc[("far", "mean")] - 1e9, student, atol=1e-5)
        test = stats.binomtest(int(own["plan"].eq("free").sum()), int(own["plan"].count()))
        assert_allclose(ends.loc[("plan", "free")], test.proportion_ci(method="wilson"))


def test_a_cluster_without_values_has_no_figures_and_negative_means_no_index():
    frame = pd.DataFrame(
        {"x": [-3.5, 1, 9, 8, 7], "y": [None, None, 1.5, 4, 2], "z": [None, None, *"aab"]}
    )
    profile = profiles_of(frame, [0, 0, 1, 1, 1]).table.frame(range(2))
    assert profile["index"].loc["x"].isna().all(axis=None)
    assert profile["value"][0].isna().tolist() == [False] * 2 + [True] * 4
    assert profile["count"][0].tolist() == [2, 2, 0, 0, 0, 0]


@pytest.mark.slow
def test_a_grid_has_its_means_by_cluster():
    values = np.random.default_rng(0).normal(size=(3, 8, 12)) + 9 * (np.arange(12) // 6)
    values[0, :2] = np.nan
    grid = xr.Dataset({"heat": (("time", "lat", "lon"), values)})
    result = ns.analyze(grid, k=2, feature_dims="time")
    means = result.profile()["value"].xs("mean", level="level")
    assert_allclose(
        means[[0, 1]], grid["heat"].groupby(result.labels).mean().transpose("time", ...)
    )


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_a_survey_shows_its_questions(tmp_path, suffix):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = customers(300)[["age", "plan"]].dropna().rename(columns={"age": "q1", "plan": "q2"})
    questions = {"q1": "How old are you?", "q2": "Which <plan> are you on?"}
    getattr(pyreadstat, f"write_{suffix}")(frame, tmp_path / f"s.{suffix}", column_labels=questions)
    assert main(["analyze", str(tmp_path / f"s.{suffix}"), "--k=2", "-o", str(tmp_path / "o")]) == 0
    assert (
        ns.load(tmp_path / "o").profile()["question"].groupby("column").first().to_dict()
        == questions
    )
    assert "Which &lt;plan&gt; are you on?" in (tmp_path / "o" / "report.html").read_text()
    sheet = pd.read_excel(tmp_path / "o" / "profile.xlsx", "Profile", engine="openpyxl")
    assert "q1: How old are you?" in sheet.iloc[:, 0].tolist()


def test_a_released_result_gives_its_medians_and_shares():
    result, frame = ns.load(FORMAT_2 / "mixture"), pd.read_csv(ANALYZED["mixture"][0])
    profile = result.profile()
    assert {*profile["statistic"]} == {"median", "share"}
    assert profile[["low", "high", "count"]].isna().all(axis=None)
    for (column, level), line in profile.iterrows():
        values = frame[column].dropna()
        labels = result.labels[values.index]
        if level == "median":
            expected = [*values.groupby(labels).median(), np.nan]
        else:
            is_level = values.astype(str) == level
            expected = [*is_level.groupby(labels).mean(), is_level.mean()]
        assert_allclose(line["value"].astype(float), expected)


@pytest.mark.slow
def test_a_result_without_the_figures_says_how_to_get_them(tmp_path):
    with pytest.raises(ns.InputError, match=r"earlier nanscale.* no profile table.*start_from"):
        ns.load(FORMAT_1 / "table").profile()
    with pytest.raises(ns.InputError, match=r"earlier nanscale.* no decision tree.*start_from"):
        ns.load(FORMAT_2 / "mixture").to_sql()
    rows, new, again = str(FORMAT_1 / "overlapping.csv"), tmp_path / "new", tmp_path / "again"
    assert main(["predict", str(FORMAT_1 / "table"), rows, "-o", str(new)]) == 0
    with pytest.raises(ns.InputError, match="Load the result that it predicted from"):
        ns.load(new).profile()
    assert main(["cluster", rows, f"--start-from={FORMAT_1 / 'table'}", "-o", str(again)]) == 0
    assert ns.load(again).profile()["count"]["all"].max() <= job_runs.summary(again)["n_rows"]
    (again / "profile.parquet").write_text("cut short")
    with pytest.raises(ns.InputError, match=r"profile\.parquet is damaged"):
        ns.load(again).profile()
    (again / "tree.json").unlink()
    with pytest.raises(ns.InputError, match="has lost files"):
        ns.load(again).to_sql()
