from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nanscale.cli import main
from tests import job_runs


@pytest.fixture
def today(cluster):
    """Runs on today's rows from yesterday's result, which is in `out`."""
    assert cluster("t.csv", "--method=mean") == 0

    def run(rows, *more, output="today", k=3):
        rows.to_csv("today.csv", index=False)
        words = f"today.csv -o {output} --k={k} --method=mean --seed=5 --start-from=out"
        return main(["cluster", *words.split(), *more])

    return run


@pytest.mark.slow
def test_numbers_and_scaling_stay_and_the_drift_is_measured(today, frame):
    before = job_runs.stored("out")
    labels = before.labels.to_numpy()
    rows = frame.copy()
    rows.loc[labels == 1, "a"] += 2
    rows.loc[::2, "c"] = np.nan
    kept = np.flatnonzero((labels != 2) | (np.arange(60) < 15))[::-1]
    rows = rows.iloc[kept]
    assert today(rows[["c", "a", "b"]].assign(new=np.sin(kept))) == 0

    now, summary = job_runs.stored("today"), job_runs.summary("today")
    assert_array_equal(now.labels, labels[kept])
    assert_array_equal(now.scaling_scale, before.scaling_scale)
    assert_array_equal(now.scaling_center, before.scaling_center)
    drift = summary["drift"]
    changes = rows.groupby(labels[kept]).mean().drop(-1) - frame.groupby(labels).mean().drop(-1)
    assert_allclose(drift["center_changes"], changes, atol=1e-9)
    assert_allclose(drift["center_shifts"], np.linalg.norm(changes / frame.std(ddof=0), axis=1))
    assert drift["size_changes"] == (now["sizes"] - before["sizes"]).to_numpy().tolist()
    gaps = rows.isna().mean() - frame.isna().mean()
    assert drift["missing_share_changes"] == pytest.approx(gaps.to_dict())
    for part in ("c: 49% gaps, was 2%", "have them: 'new'"):
        assert part in " ".join(summary["notices"])


@pytest.mark.slow
def test_a_cluster_that_has_gone_is_reported(today, frame):
    labels = job_runs.stored("out").labels.to_numpy()
    assert today(frame[labels != 0]) == 0
    assert job_runs.summary("today")["drift"]["center_shifts"][0] > 1


@pytest.mark.slow
def test_a_feature_that_is_empty_today_keeps_its_centres(today, frame):
    assert today(frame.assign(b=-200.0), "--na=-200") == 0
    assert_array_equal(*(job_runs.stored(day).centers.sel(feature="b") for day in ("out", "today")))


@pytest.mark.slow
def test_what_cannot_be_carried_on_is_refused(today, frame, capsys):
    for rows, more, k, message in [
        (frame, [], 4, "has --k 3"),
        (frame, ["--scale=minmax"], 3, "has --scale zscore"),
        (frame[["a", "c"]], [], 3, "lacks the numeric features 'b'"),
    ]:
        assert today(rows, *more, k=k) == 2
        assert message in capsys.readouterr().err
    Path("out/summary.json").unlink()
    assert today(frame) == 2
    assert not Path("today").exists()


@pytest.mark.slow
def test_a_job_can_start_from_its_own_output(cluster, frame, capsys):
    nightly = ["t.csv", "--start-from=out", "--overwrite"]
    assert cluster(*nightly) == 0
    assert job_runs.summary("out")["drift"] is None
    frame[:50].to_csv("t.csv", index=False)
    assert cluster(*nightly) == 0
    assert sum(job_runs.summary("out")["drift"]["size_changes"]) == -10
    assert "unchanged" not in capsys.readouterr().err
    assert cluster(*nightly) == 0
    assert "unchanged" in capsys.readouterr().err


def shoppers(n_rows, seed):
    """Two groups, the second of which is a third of the rows."""
    rng, is_second = np.random.default_rng(seed), np.arange(n_rows) % 3 == 0
    shop = np.where(is_second ^ (rng.random(n_rows) < 0.1), "web", "store")
    numbers = {name: rng.normal(50 + 10 * is_second, 1) for name in ("age", "spend")}
    words = {"shop": shop, "left": np.where(is_second, "yes", "no")}
    return pd.DataFrame({"customer": [f"c{n}" for n in range(n_rows)], **numbers, **words})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mixture", "mean"])
def test_a_job_file_of_analyze_carries_on_from_its_own_output(frame, method):
    keys = {"command": "analyze", "input": "t.csv", "method": method, "ids": "customer"}
    keys |= {"explain": "left"}
    keys |= {"output": "out", "start-from": "out", "overwrite": "true", "k": "2"}
    Path("job.toml").write_text("\n".join(f'{key} = "{value}"' for key, value in keys.items()))
    shoppers(300, 0).to_csv("t.csv", index=False)
    assert main(["run", "job.toml"]) == 0
    assert job_runs.summary("out")["sizes"] == [200, 100]

    rows = shoppers(900, 1)
    is_second = rows.index % 3 == 0
    rows.loc[is_second, ["age"]] += 3
    rows.loc[::10, "shop"] = "kiosk"
    rows, is_second = (each[is_second | (rows.index < 150)] for each in (rows, is_second))
    rows.drop(columns="spend").assign(new=1.5).to_csv("t.csv", index=False)
    assert main(["run", "job.toml"]) == 0
    summary, labels = job_runs.summary("out"), pd.read_csv("out/labels.csv")
    assert_array_equal(labels["cluster"], is_second)  # Though the second is now the larger.
    assert labels["customer"].tolist() == rows["customer"].tolist()
    assert summary["features"] == ["age", "spend", "shop"]
    assert "left is yes (100% against 0% elsewhere)" in summary["clusters"][1]["description"]
    drift = summary["drift"]
    assert drift["size_changes"] == [-100, 200]
    assert_allclose([changes[0] for changes in drift["center_changes"]], [0, 3], atol=0.4)
    assert drift["missing_share_changes"]["spend"] == 1
    for part in ("'kiosk'", "lacks", "spend: 100% gaps, was 0%", "have them: 'new'."):
        assert part in " ".join(summary["notices"])


@pytest.mark.slow
@pytest.mark.parametrize(("first", "then"), [("analyze", "cluster"), ("cluster", "analyze")])
def test_the_other_command_is_refused(frame, capsys, first, then):
    assert main(f"{first} t.csv -o out --k=3 --scale=zscore".split()) == 0
    assert main(f"{then} t.csv -o next --scale=zscore --start-from=out".split()) == 2
    assert f"Only `nanscale {first}` can start from" in capsys.readouterr().err
