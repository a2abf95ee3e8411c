"""Which model `analyze` chooses, and whether what it says about that model is true."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from tests import planted

pytestmark = [pytest.mark.filterwarnings("ignore::nanscale.Notice"), pytest.mark.slow]


def summary_of(result, folder):
    result.save(folder / "out")
    return json.loads((folder / "out" / "summary.json").read_text())


def plain_groups(kind, n_rows=900, k=3):
    rng = np.random.default_rng(0)
    classes = rng.integers(k, size=n_rows)
    return pd.DataFrame(planted.KINDS[kind](rng, classes, k)), classes


def rings(n_rows=1500):
    rng = np.random.default_rng(0)
    classes, angles = rng.integers(2, size=n_rows), rng.uniform(0, 2 * np.pi, n_rows)
    radii = 1 + classes + rng.normal(0, 0.1, n_rows)
    return pd.DataFrame({"x": radii * np.cos(angles), "y": radii * np.sin(angles)}), classes


def one_tight_group_beside_a_wide_one():
    rng = np.random.default_rng(0)
    classes = rng.integers(2, size=1500)
    values = rng.normal(size=(1500, 3)) * np.where(classes, 0.2, 2.0)[:, None]
    return pd.DataFrame(values + 3.0 * classes[:, None]).add_prefix("x"), classes


@pytest.mark.parametrize(
    ("table", "estimator", "reason"),
    [
        (lambda: plain_groups("round"), "KSpatialMedians", "round clouds"),
        (one_tight_group_beside_a_wide_one, "Mixture", "unlike size or shape"),
        (lambda: plain_groups("numbers and answers"), "Mixture", "Not all columns are continuous"),
        (rings, "PreparedModel", "not round"),
    ],
)
def test_auto_takes_the_family_that_suits_and_says_why(tmp_path, table, estimator, reason):
    frame, classes = table()
    result = ns.analyze(frame)
    assert type(result.model).__name__ == estimator
    assert reason in summary_of(result, tmp_path)["method_reason"]
    assert adjusted_rand_score(classes, result.labels) > 0.95


def test_of_two_that_fit_alike_the_more_stable_is_taken(data_folder, tmp_path):
    ratings = pd.read_csv(next((data_folder / "jobs").glob("bfi*"))).filter(regex="^[ACENO][1-5]$")
    result = ns.analyze(ratings, k=4)
    assert "more stably" in summary_of(result, tmp_path)["method_reason"]
    assert result.clusters["stability"].min() > 0.7


def test_a_ring_is_one_cluster_for_new_rows_with_gaps_too(tmp_path):
    frame, _ = rings()
    ns.analyze(frame, k=2).save(tmp_path / "out")
    rows = [{"x": 1.0, "y": 0.0}, {"x": 0.0, "y": -1.0}, {"x": -2.0, "y": 0.0}, {"x": 1.9}]
    found = ns.load(tmp_path / "out").assign([*rows, {"x": 0.0}])
    inner, also_inner, outer, also_outer, _ = found["cluster"]
    assert inner == also_inner != outer == also_outer
    assert found["confidence"][:4].min() > 0.95
    assert found["confidence"][4] < 0.85  # Both rings cross x = 0.


def test_the_stability_is_that_of_analysing_halves():
    """Four clusters cut a round cloud by chance. So much so that one cloud would say little."""
    stated, measured = [], []
    for cloud in range(3):
        frame = pd.DataFrame(np.random.default_rng(cloud).normal(size=(400, 3))).add_prefix("x")
        result = ns.analyze(frame, k=4)
        halves = (ns.analyze(frame.sample(frac=0.5, random_state=seed), k=4) for seed in range(4))
        measured += [adjusted_rand_score(result.labels, half.predict(frame)) for half in halves]
        stated.append(result.stability)
    assert np.mean(measured) < 0.7
    assert np.mean(stated) == pytest.approx(np.mean(measured), abs=0.15)
    assert any("no cluster structure" in notice for notice in result.notices)


def test_correlated_columns_count_once_in_the_confidence():
    rng = np.random.default_rng(0)
    classes = rng.integers(2, size=1500)
    factors = rng.normal(size=(1500, 3)) + 1.5 * classes[:, None]
    values = factors @ rng.normal(size=(3, 150)) + rng.normal(size=(1500, 150))
    result = ns.analyze(ns.datasets.add_gaps(values, 0.1, random_state=0), k=2)
    is_same = np.asarray(result.labels) == classes
    share_right = max(is_same.mean(), 1 - is_same.mean())
    assert 0.85 < share_right < 0.95
    assert np.mean(result.confidence) == pytest.approx(share_right, abs=0.04)


@pytest.mark.parametrize("kind", ["round", "numbers and answers"])
def test_starting_from_a_result_keeps_the_labels_of_its_rows(kind):
    frame, _ = plain_groups(kind)
    first = ns.analyze(frame, k=5)  # Borders within a group are the ones that creep.
    again = ns.analyze(frame, start_from=first)
    assert np.mean(np.asarray(first.labels) != np.asarray(again.labels)) <= 0.01


@pytest.mark.parametrize("peaks", [[], [0], [0, 8, 16]])
def test_a_circle_has_groups_only_where_it_has_several_peaks(peaks):
    rng = np.random.default_rng(0)
    hours = rng.normal(rng.choice(peaks, 1000), 1.2) if peaks else rng.uniform(0, 24, 1000)
    frame = pd.DataFrame({"hour": hours % 24, "minutes": rng.normal(size=1000)})
    result = ns.analyze(frame, k=3, cyclic={"hour": 24})
    assert result.k == 3
    assert any("no cluster structure" in notice for notice in result.notices) == (len(peaks) < 2)


def test_the_units_of_the_columns_do_not_matter():
    frame, classes = plain_groups("stretched")
    result = ns.analyze(frame * [1e-90, 1e90, 1, 1e-30], k=3)
    assert adjusted_rand_score(classes, result.labels) > 0.95


def test_the_search_gives_one_answer_on_any_number_of_threads():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1500, 8)) + 1.5 * rng.integers(3, size=(1500, 1))
    frame = pd.DataFrame(values).add_prefix("x").assign(sign=np.where(values[:, 0] > 1, "a", "b"))
    results = []
    for workers in (1, 3):
        with ns.engine("threads", workers=workers):
            results.append(ns.analyze(frame, k=range(2, 6)))
    assert np.array_equal(results[0].labels, results[1].labels)
    assert results[0].levels.equals(results[1].levels)


def test_many_round_clusters_along_one_column_are_all_found():
    """Scaling the columns makes each cluster ten times as long as it is wide."""
    rng, at = np.random.default_rng(0), np.arange(60)
    centers = np.column_stack([6.0 * at, 14 * np.sin(at / 3)])
    classes = rng.integers(60, size=6000)
    result = ns.analyze(centers[classes] + rng.normal(size=(6000, 2)), k=60)
    assert adjusted_rand_score(classes, result.labels) > 0.97
