import dask.array
import numpy as np
import pandas as pd
import pytest

import nanscale as ns
from tests.clouds import CLOUDS

ESTIMATORS = [ns.KMeans, ns.KMedians, ns.KSpatialMedians]
FEW = range(2, 9)


def blobs(n_rows=600, k=4, gaps=0.1):
    rows = ns.datasets.blobs(n_rows, 6, k, center_norm=12, random_state=1).data.to_numpy()
    return ns.datasets.add_gaps(rows, gaps, random_state=0)


@pytest.mark.parametrize(("name", "true_k"), [("s4/20", 15), ("sim5d2/0", 5), ("o200/10", 5)])
def test_hard_published_cases(data_folder, name, true_k):
    rows = np.load(data_folder / "reference" / "partitions.npz")[f"{name}/X"]
    assert ns.select_k(ns.KSpatialMedians(random_state=0), rows).k == true_k


@pytest.mark.slow
def test_overlapping_spheres_in_many_dimensions():
    rows = ns.datasets.spheres(2400, 50, 12, center_distance=0.7, random_state=2).data
    rows = ns.datasets.add_gaps(rows, 0.1, random_state=0)
    assert ns.select_k(ns.KSpatialMedians(random_state=0), rows).k == 12


def test_small_clusters_beside_large_ones_are_counted():
    centers = np.array([[0, 0], [30, 30], [60, 0], [290, 50], [290, -50], [340, 0], [390, 50]])
    labels = np.repeat(range(7), [1500] * 3 + [80] * 4)
    noise = np.random.default_rng(0).normal(size=(len(labels), 2))
    rows = centers[labels] + noise * np.where(labels < 3, 3, 8)[:, None]
    choice = ns.select_k(ns.KSpatialMedians(random_state=0), rows, k=range(2, 11))
    assert choice.k == 7
    assert "do thin out" in choice.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "method"), [*zip(ESTIMATORS, ["mean", "median", "spatial-median"], strict=True)]
)
def test_the_choice_carries_its_model_and_its_evidence(estimator, method):
    rows, given = blobs(), estimator(random_state=0)
    choice = ns.select_k(given, rows, k=FEW)
    model = choice.model
    assert (choice.k, model.n_clusters, given.n_clusters) == (4, 4, 8)
    assert not hasattr(given, "labels_")
    np.testing.assert_array_equal(model.labels_, model.predict(rows))
    assert model.inertia_ == pytest.approx(-model.score(rows))
    assert choice.scores.index.tolist() == list(FEW)
    direct = ns.validity(rows, model.labels_, model.cluster_centers_, method=method)
    assert choice.scores.loc[4].to_dict() == pytest.approx(direct.to_dict(), 1e-4)
    assert choice.votes["silhouette"] == choice.scores["silhouette"].idxmax()
    assert choice.votes["wb"] == choice.scores["wb"].idxmin()
    assert f"runner-up is K = {choice.runner_up}" in choice.reason
    assert choice.runner_up != 4


@pytest.mark.filterwarnings("ignore:The best K")
@pytest.mark.parametrize("index", ["kce", "pbm", "silhouette"])
def test_a_named_index_decides_alone(index):
    choice = ns.select_k(ns.KMeans(random_state=0), blobs(k=6), k=FEW, index=index)
    assert choice.k == choice.votes[index]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"missing": "partial"},
        {"missing": "expected"},
        {"missing": "two-stage"},
        {"init": "maximin"},
    ],
)
def test_the_estimators_options_hold(options):
    rows = np.c_[blobs(), np.full(600, np.nan)]
    with pytest.warns(ns.Notice, match="no observed value"):
        choice = ns.select_k(ns.KSpatialMedians(random_state=0, **options), rows, k=[2, 4, 7])
    assert choice.k == 4
    assert choice.model.inertia_ == pytest.approx(-choice.model.score(rows))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The best K")
@pytest.mark.parametrize("shape", [(1500, 2), (400, 5), (80, 100)])
@pytest.mark.parametrize("cloud", ["normal", "uniform"])
def test_one_cloud_is_called_so(cloud, shape):
    rows = getattr(np.random.default_rng(0), cloud)(size=shape)
    with pytest.warns(ns.Notice, match="no cluster structure"):
        ns.select_k(ns.KSpatialMedians(random_state=0), rows, k=FEW)


@pytest.mark.parametrize(("k", "way"), [(range(2, 6), "larger"), (range(9, 13), "smaller")])
def test_a_range_that_misses_the_clusters_is_reported(k, way):
    with pytest.warns(ns.Notice, match=f"end of the range. Try {way}"):
        ns.select_k(ns.KMeans(random_state=0), blobs(k=8), k=k)


def test_weights_count_whatever_their_scale():
    rows = np.r_[blobs(), blobs(100, 1) + 100]
    weights = np.r_[np.random.default_rng(0).uniform(1, 9, 600), np.zeros(100)]
    model = ns.KSpatialMedians(random_state=0)
    choice = ns.select_k(model, rows, k=FEW, sample_weight=weights)
    with pytest.warns(ns.Notice, match="scaled to mean 1"):
        shares = ns.select_k(model, rows, k=FEW, sample_weight=weights / weights.sum())
    assert choice.k == shares.k == 4
    np.testing.assert_array_equal(choice.model.labels_, shares.model.labels_)


@pytest.mark.slow
def test_many_rows_take_few_passes_and_keep_a_tiny_distant_cluster():
    rows = blobs(100_000, 3)
    rows[:30] += 1e5
    choice = ns.select_k(
        ns.KSpatialMedians(random_state=0), dask.array.from_array(rows, 20_000), k=FEW
    )
    assert choice.k == 4
    assert choice.model.n_passes_ <= 15
    assert choice.model.sample_size_ < 40_000
    assert choice.scores.attrs["silhouette_sample_size"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_few_rows_and_few_distinct_rows(estimator):
    assert ns.select_k(estimator(random_state=0), [[0], [1], [50], [51], [99], [100]]).k == 3
    assert ns.select_k(estimator(random_state=0), np.eye(3).repeat(20, axis=0)).k == 3
    with pytest.warns(ns.Notice, match="no cluster structure"):
        assert ns.select_k(estimator(random_state=0), np.ones((30, 2))).k == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nanscale.Notice")
@pytest.mark.parametrize("index", ["auto", "kce"])
@pytest.mark.parametrize("k", [range(2, 9), range(5, 9)])
def test_no_cluster_is_empty(k, index):
    rows = np.eye(3).repeat(20, axis=0)
    choice = ns.select_k(ns.KMeans(random_state=0), rows, k=k, index=index)
    assert choice.k == len(choice.model.cluster_centers_) == len(set(choice.model.labels_)) == 3
    choice.plot()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_unrelated_flags_and_codes_add_no_clusters(estimator):
    rng = np.random.default_rng(0)
    groups = rng.integers(3, size=400)
    numbers = 8 * np.eye(3)[groups] + rng.normal(size=(400, 3))
    rows = np.c_[numbers, rng.random((400, 3)) < [0.03, 0.3, 0.5], rng.choice([1, 2, 9], 400)]
    rows = ns.Scaler().fit_transform(ns.datasets.add_gaps(rows, 0.05, random_state=0))
    choice = ns.select_k(estimator(random_state=0), rows)
    assert choice.k == 3
    assert ns.metrics.adjusted_rand_index(groups, choice.model.labels_) > 0.8
    assert "4 features with few values" in choice.reason


def test_groups_may_lie_in_flags_alone():
    rng = np.random.default_rng(0)
    groups = rng.integers(2, size=400)
    rows = 1.0 * (rng.random((400, 10)) < np.where(groups, 0.85, 0.15)[:, None])
    choice = ns.select_k(ns.KSpatialMedians(random_state=0), rows)
    assert choice.k == 2
    assert ns.metrics.accuracy(groups, choice.model.labels_) > 0.95


@pytest.mark.filterwarnings("ignore:The best K")
@pytest.mark.parametrize("name", ["new_thyroid", "diabetes", "ecoli"])
def test_real_groups_that_overlap_are_structure(data_folder, name):
    rows = pd.read_csv(data_folder / "groups" / f"{name}.csv.gz").drop(columns="class")
    choice = ns.select_k(ns.KSpatialMedians(random_state=0), ns.Scaler().fit_transform(rows))
    assert choice._has_structure


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The best K")
@pytest.mark.parametrize("cloud", CLOUDS)
def test_correlated_skewed_and_discrete_clouds_have_no_structure(cloud):
    rows = ns.Scaler().fit_transform(CLOUDS[cloud](np.random.default_rng(0), 800, 4))
    with pytest.warns(ns.Notice, match="no cluster structure"):
        ns.select_k(ns.KSpatialMedians(random_state=0), rows)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (ns.KMeans, {}, "object"),
        (ns.KMeans(), {"k": [1, 2]}, "at least 2"),
        (ns.KMeans(), {"k": []}, "empty"),
        (ns.KMeans(), {"k": range(9, 12)}, "more than the usable rows"),
        (ns.KMeans(), {"index": "dunn"}, "index"),
        (ns.KMeans(2, init=[[0], [1]]), {}, "fixes K"),
    ],
)
def test_bad_options_are_named(estimator, options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.select_k(estimator, [[1], [2], [3]], **options)
