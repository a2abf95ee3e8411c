"""`analyze` on tables whose groups are known."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import nanscale as ns
from tests import clouds, planted, public_data

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")


@pytest.mark.slow
@pytest.mark.parametrize("kind", planted.KINDS)
def test_plain_groups_are_found_beside_columns_that_say_nothing(kind):
    frame, classes = planted.planted(kind, 900, 4, seed=0)
    result = ns.analyze(frame)
    assert (result.k, result.has_structure) == (4, True)
    assert adjusted_rand_score(classes, result.labels) > 0.9
    assert not result.columns["used"][list(planted.IDLE)].any()
    assert result.clusters["stability"].min() > 0.9
    assert result.clusters["size"].is_monotonic_decreasing


def test_the_public_planted_tables(data_folder):
    for name, frame, classes in public_data.with_classes("planted"):
        result = ns.analyze(frame)
        assert result.k == len(set(classes)), name
        assert adjusted_rand_score(classes, result.labels) > 0.9, name


@pytest.mark.slow
@pytest.mark.parametrize("kind", clouds.CLOUDS)
def test_one_cloud_has_no_structure(kind):
    rows = clouds.CLOUDS[kind](np.random.default_rng(0), 600, 5)
    result = ns.analyze(ns.datasets.add_gaps(rows, 0.1, random_state=0))
    assert result.has_structure is False
    assert any("no cluster structure" in notice for notice in result.notices)


@pytest.mark.slow
def test_independent_categories_have_no_structure():
    words = np.random.default_rng(0).choice(list("abcd"), (600, 6))
    assert ns.analyze(pd.DataFrame(words).add_prefix("q")).has_structure is False


@pytest.mark.slow
def test_a_k_that_cuts_a_group_in_two_is_less_stable():
    frame, classes = planted.planted("round", 2000, 3, seed=0)
    result = ns.analyze(frame, k=4)
    group = pd.crosstab(np.asarray(result.labels), classes).idxmax(axis=1)
    stability, is_cut = result.clusters["stability"], group.duplicated(keep=False)
    assert is_cut.sum() == 2
    assert stability[is_cut].max() + 0.05 < stability[~is_cut].min()


def overlapping(kind, n_rows=6000):
    """A quarter of the cells are gaps."""
    rng = np.random.default_rng(0)
    classes = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    values = planted.apart(rng, 3, 6, 3.5)[classes] + rng.normal(size=(n_rows, 6))
    frame = pd.DataFrame(planted.numbers(values))
    if kind == "mixed":
        frame = frame.assign(**planted.answers(rng, classes, 3, n_columns=1))
    return frame.mask(rng.random(frame.shape) < 0.25), classes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "method"),
    [("mixed", "auto"), *(("numbers", each) for each in ("auto", "mixture", "spatial-median"))],
)
def test_confidence_is_the_chance_of_being_right(kind, method):
    frame, classes = overlapping(kind)
    result = ns.analyze(frame, k=3, method=method)
    rows = pd.DataFrame({"label": result.labels, "class": classes, "sure": result.confidence})
    rows = rows[rows["label"] >= 0]
    is_right = rows["class"] == rows.groupby("label")["class"].transform(lambda c: c.mode()[0])
    deciles = pd.qcut(rows["sure"].rank(method="first"), 10)
    assert is_right.mean() < 0.97
    assert (rows["sure"] - is_right).groupby(deciles, observed=True).mean().abs().mean() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "mixture", "mean"])
def test_outliers_score_highest(method):
    frame, _ = overlapping("numbers")
    is_outlier, spans = np.arange(len(frame)) % 100 == 0, frame.max() - frame.min()
    wild = np.random.default_rng(1).uniform(
        frame.min() - spans / 2, frame.max() + spans / 2, (60, 6)
    )
    frame[is_outlier] = frame[is_outlier] * 0 + wild
    result = ns.analyze(frame, k=3, method=method)
    has_label = np.asarray(result.labels) >= 0
    assert roc_auc_score(is_outlier[has_label], np.asarray(result.outlier_score)[has_label]) > 0.98


@pytest.mark.slow
def test_a_row_that_observes_little_is_less_sure_and_no_stranger():
    frame, _ = overlapping("mixed")
    result, n_seen = ns.analyze(frame, k=3), frame.notna().sum(axis=1).clip(3).to_numpy()
    sure, strange = (
        pd.Series(np.asarray(each)).groupby(n_seen).mean()
        for each in (result.confidence, result.outlier_score)
    )
    assert sure.is_monotonic_increasing
    assert strange.abs().max() < 0.15


@pytest.mark.slow
def test_rows_without_weight_have_no_say():
    frame, classes = planted.planted("numbers and answers", 1500, 4, seed=0)
    result = ns.analyze(frame.assign(w=1e6 * (classes > 0)), weights="w")
    assert result.k == 3
    assert adjusted_rand_score(classes[classes > 0], np.asarray(result.labels)[classes > 0]) > 0.9


@pytest.mark.slow
def test_a_column_named_in_features_is_used():
    frame, classes = planted.planted("round", 900, 3, seed=0)
    names = ["x0", "x1", "x2", "x3", "x4", "called", "seconds"]
    result = ns.analyze(frame, features=names)
    assert result.columns["used"][names].all()
    assert adjusted_rand_score(classes, result.labels) > 0.9


@pytest.mark.slow
def test_codes_are_categories_on_request():
    frame, classes = planted.planted("answers", 600, 3, seed=0)
    codes = frame.filter(like="q").map({"a": 30, "b": 10, "c": 20}.get).astype(float)
    result = ns.analyze(codes, categories=list(codes))
    assert set(result.columns["kind"]) == {"category"}
    assert adjusted_rand_score(classes, result.labels) > 0.9


@pytest.mark.slow
def test_more_rows_than_the_sample():
    frame, classes = planted.planted("numbers and answers", 80_000, 4, seed=0)
    result = ns.analyze(frame)
    assert result.k == 4
    assert adjusted_rand_score(classes, result.labels) > 0.9


RNG = np.random.default_rng(0)
MEAGRE = {
    "one number": {"x": RNG.normal(size=200) + 8 * (np.arange(200) % 2)},
    "one flag": {"x": ["yes", "no"] * 100},
    "one category": {"x": RNG.choice(list("abcde"), 200)},
    "a name for each row": {"x": RNG.random(200), "name": [f"n{at}" for at in range(200)]},
    "three rows": {"x": [1.0, 2.0, 9.0], "y": ["a", "a", "b"]},
    "two distinct rows": {"x": [1.5, 2.5] * 50, "y": [3.0, 9.0] * 50},
    "no full row": {"x": [*RNG.random(99), *[None] * 99], "y": [*[None] * 99, *RNG.random(99)]},
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("k", [range(2, 21), 3])
@pytest.mark.parametrize("name", MEAGRE)
def test_a_meagre_table_gets_a_result_with_no_empty_cluster(name, k):
    result = ns.analyze(pd.DataFrame(MEAGRE[name]), k=k)
    assert set(np.asarray(result.labels)) == set(range(result.k))
    assert np.isfinite(result.confidence).all()
    assert np.isfinite(result.outlier_score).all()


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"id": [f"u{at}" for at in range(200)]}, {}, "categories"),
        ({"x": [1.0] * 50, "y": ["a"] * 50}, {}, "same value in all rows"),
        ({"x": [1.0, 2.0, 3.5]}, {"k": 5}, "fewer clusters"),
        ({"x": [1.0, 2.0, 3.5]}, {"method": "mixture", "scale": "robust"}, "Leave it out"),
    ],
)
def test_what_cannot_be_clustered_gets_one_message(columns, options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.analyze(pd.DataFrame(columns), **options)
