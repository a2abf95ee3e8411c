"""The ranking that the label pass counts, against SciPy and pandas."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kruskal

import nanscale as ns
from nanscale.cli import main
from nanscale.engines.passes import Passes
from nanscale.results.profiles import counts, statistics
from tests import job_runs

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")


def mixed_rows(n_rows):
    rng = np.random.default_rng(0)
    group = rng.integers(3, size=n_rows)
    frame = pd.DataFrame(
        {
            "a": rng.normal(4 * group),
            "b": rng.lognormal(2 * (group == 1)),
            "few": rng.poisson(2 + 3 * group).astype(float),
            "spike": rng.normal(size=n_rows) * (rng.random(n_rows) < 0.2 + 0.2 * group),
            "colour": np.array(["red", "green", "blue", "grey"])[
                group + rng.integers(2, size=n_rows)
            ],
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.1)


def exact_score(column, labels):
    column = column[(labels >= 0) & column.notna()]
    by_cluster = column.groupby(labels[column.index])
    if pd.api.types.is_numeric_dtype(column):
        return kruskal(*(own for _, own in by_cluster)).statistic / (len(column) - 1)
    impurity = 1 - (column.value_counts(normalize=True) ** 2).sum()
    left = sum(
        len(own) * (1 - (own.value_counts(normalize=True) ** 2).sum()) for _, own in by_cluster
    )
    return 1 - left / len(column) / impurity


@pytest.mark.slow
@pytest.mark.parametrize("way", ["rows in memory", "fine bins", "bins that are too coarse"])
def test_scores_are_within_the_stated_bound(tmp_path, monkeypatch, way):
    if way != "rows in memory":
        monkeypatch.setattr(statistics, "_MAX_ROWS_HELD", 0)
    if way == "bins that are too coarse":
        monkeypatch.setattr(counts, "_MAX_EDGES", 30)
    frame = mixed_rows(20_000)
    (result := ns.analyze(frame, k=3, explain=["spike", "colour"])).save(tmp_path)
    bound = job_runs.summary(tmp_path)["ranking_error_bound"]
    assert bound < 1e-3
    if way != "bins that are too coarse":  # Of those, a few may still be fine enough.
        assert (bound > 0) == (way == "fine bins")
    assert result.ranking["score"].is_monotonic_decreasing
    for name in frame:
        room = bound * (name not in ("few", "colour")) + 1e-12
        found = result.ranking.loc[name]
        assert found["score"] == pytest.approx(exact_score(frame[name], result.labels), abs=room)
        assert found["n_observed"] == frame[name][result.labels >= 0].count()


@pytest.mark.slow
def test_a_large_job_reads_its_rows_at_most_seven_times(tmp_path, monkeypatch):
    """The workers can keep none of them, so each pass is a read."""
    rows = ns.datasets.add_gaps(ns.datasets.blobs(400_000, 8, 5, random_state=0).data, 0.1)
    rows.to_zarr(store := tmp_path / "rows.zarr")
    reads, compute = [], Passes._compute

    def counting(passes, work):
        reads.extend([work] * (passes.source.n_rows == len(rows)))
        return compute(passes, work)

    monkeypatch.setattr(Passes, "_compute", counting)
    assert main(["analyze", str(store), "-o", str(tmp_path / "out"), "--memory=1MB"]) == 0
    summary = job_runs.summary(tmp_path / "out")
    assert (summary["k"], summary["n_passes"]) == (5, len(reads))
    assert len(reads) <= 7
