from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from nanscale.cli import main
from tests import jobs


@pytest.fixture(params=["analyze", "cluster"])
def today(cluster, request):
    """Runs on today's rows from yesterday's result, which is in `out`."""
    assert cluster("t.csv", "--method=mean") == 0

    def run(rows, *more, output="today", k=3):
        rows.to_csv("today.csv", index=False)
        words = f"today.csv -o {output} --k={k} --method=mean --seed=5 --start-from=out"
        return main([request.param, *words.split(), *more])

    return run


def test_numbers_and_scaling_stay_and_the_drift_is_measured(today, frame):
    before = jobs.stored("out")
    labels = before.labels.to_numpy()
    rows = frame.copy()
    rows.loc[labels == 1, "a"] += 2
    rows.loc[::2, "c"] = np.nan
    kept = np.flatnonzero((labels != 2) | (np.arange(60) < 15))[::-1]
    rows = rows.iloc[kept]
    assert today(rows[["c", "a", "b"]].assign(new=np.sin(kept))) == 0

    now, summary = jobs.stored("today"), jobs.summary("today")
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
    for part in ("gaps in the features 'c'", "rows in the clusters", "have them: 'new'"):
        assert part in " ".join(summary["notices"])
    assert "have moved" not in " ".join(summary["notices"])


def test_a_cluster_that_has_gone_is_reported(today, frame):
    labels = jobs.stored("out").labels.to_numpy()
    assert today(frame[labels != 0]) == 0
    assert "the clusters 0 have moved" in " ".join(jobs.summary("today")["notices"])


def test_a_feature_that_is_empty_today_keeps_its_centres(today, frame):
    assert today(frame.assign(b=-200.0), "--na=-200") == 0
    assert_array_equal(*(jobs.stored(day).centers.sel(feature="b") for day in ("out", "today")))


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


def test_a_job_can_start_from_its_own_output(cluster, frame, capsys):
    nightly = ["t.csv", "--start-from=out", "--overwrite"]
    assert cluster(*nightly) == 0
    assert "drift" not in jobs.summary("out")
    frame[:50].to_csv("t.csv", index=False)
    assert cluster(*nightly) == 0
    assert sum(jobs.summary("out")["drift"]["size_changes"]) == -10
    assert "unchanged" not in capsys.readouterr().err
    assert cluster(*nightly) == 0
    assert "unchanged" in capsys.readouterr().err
