import pickle

import dask.array
import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import nanscale as ns


def nested():
    """Three distant groups, of two, three and one clusters."""
    rng = np.random.default_rng(0)
    groups = np.array([0, 0, 1, 1, 1, 2])
    centers = rng.normal(size=(3, 20))[groups] * 300 + rng.normal(size=(6, 20)) * 3
    labels = rng.integers(6, size=900)
    rows = ns.datasets.add_gaps(centers[labels] + rng.normal(size=(900, 20)), 0.1, random_state=0)
    return rows, groups[labels], labels


@pytest.mark.slow
@pytest.mark.parametrize("depth", [1, 2, 3])
def test_each_level_finds_its_groups_and_a_plain_cluster_stays_whole(depth):
    rows, groups, labels = nested()
    model = ns.DivisiveClustering(
        max_depth=depth, k=range(2, 5), index="silhouette", random_state=0
    )
    assert ns.metrics.accuracy(groups if depth == 1 else labels, model.fit(rows).labels_) == 1
    assert sorted(map(len, model.paths_)) == ([1] * 3 if depth == 1 else [1] + [2] * 5)
    nearest = ns.pairwise_distances(rows, model.cluster_centers_).argmin(axis=1)
    np.testing.assert_array_equal(nearest, model.labels_)


@pytest.mark.slow
def test_lazy_rows_and_a_feature_that_one_group_lacks():
    rows, groups, labels = nested()
    rows[groups == 1, 0], rows[0] = np.nan, np.nan
    model = ns.DivisiveClustering(ns.KMeans(random_state=0), k=(2, 3))
    model = pickle.loads(pickle.dumps(model.fit(dask.array.from_array(rows, 200))))
    found = np.asarray(model.labels_)
    assert (found[0], ns.metrics.accuracy(labels, found)) == (-1, 1)
    np.testing.assert_array_equal(model.predict(rows), found)
    rows[1:, 1:] = np.nan
    assert (model.predict(rows)[1:] >= 0).tolist() == (~np.isnan(rows[1:, 0])).tolist()


def test_one_cloud_is_one_cluster():
    rows = np.random.default_rng(0).normal(size=(300, 4))
    with pytest.warns(ns.Notice, match="one cluster"):
        model = ns.DivisiveClustering(k=range(2, 5), random_state=0).fit(rows)
    assert (model.n_clusters_, model.paths_, set(model.labels_)) == (1, [()], {0})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [ns.DivisiveClustering(k=(2, 3), max_depth=1)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "seeding is random"
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
