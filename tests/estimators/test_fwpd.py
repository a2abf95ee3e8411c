import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

import nanscale as ns
from nanscale import thresholds
from tests import oracles


@pytest.mark.slow
@parametrize_with_checks(
    [ns.FWPDKMeans(3, random_state=0)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "seeds are drawn row by row",
        "check_sample_weight_equivalence_on_sparse_data": "seeds are drawn row by row",
    },
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture
def rows():
    """Overlapping clusters. The first never observes the last feature."""
    rows, classes, _ = oracles.blobs(300, gaps=0.2, apart=1.5)
    rows[classes == 0, -1] = np.nan
    return rows[~np.isnan(rows).all(axis=1)]


def step(rows, centers, alpha):
    labels = oracles.fwpd(rows, centers, alpha).argmin(axis=1)
    return pd.DataFrame(rows).groupby(labels).mean().to_numpy()


@pytest.mark.parametrize("max_iter", [1, 4, 300])
def test_it_is_the_papers_algorithm(rows, max_iter):
    model = ns.FWPDKMeans(3, alpha=0.4, init=rows[:3], max_iter=max_iter).fit(rows)
    centers = rows[:3]
    for _ in range(min(max_iter, 50)):
        centers = step(rows, centers, 0.4)
    distances = oracles.fwpd(rows, centers, 0.4)
    assert_allclose(model.cluster_centers_, centers)
    assert_allclose(model.transform(rows), distances)
    assert_array_equal(model.labels_, distances.argmin(axis=1))
    assert model.inertia_ == pytest.approx(distances.min(axis=1).sum()) == -model.score(rows)
    assert model.n_iter_ <= min(max_iter, 50)


def test_a_cycle_ends_at_its_best_state():
    n = np.nan
    rows = np.array(
        [[n, n, n, 0], [n, 0, 5, 8], [1, 1, 0, n], [9, 1, 9, n], [n, 3, 6, 7], [n, 4, 3, 9]]
    )
    model = ns.FWPDKMeans(2, alpha=0.1, init=rows[:2]).fit(rows)
    other = step(rows, model.cluster_centers_, 0.1)
    assert_allclose(step(rows, other, 0.1), model.cluster_centers_)
    assert model.inertia_ < oracles.fwpd(rows, other, 0.1).min(axis=1).sum() - 1e-6
    assert model.n_iter_ < 5


def test_whole_weights_equal_repeated_rows(rows):
    weights = np.arange(len(rows)) % 3
    weighted = ns.FWPDKMeans(3, init=rows[:3]).fit(rows, sample_weight=weights)
    repeated = ns.FWPDKMeans(3, init=rows[:3]).fit(rows.repeat(weights, axis=0))
    assert_allclose(weighted.cluster_centers_, repeated.cluster_centers_)
    assert weighted.inertia_ == pytest.approx(repeated.inertia_)


@pytest.mark.slow
@pytest.mark.parametrize("init", ["auto", "random-partition", "key-points"])
def test_lazy_blocks_give_the_same(rows, block_rows, init):
    expected = ns.FWPDKMeans(3, init=init, random_state=0).fit(rows)
    block_rows(50)
    model = ns.FWPDKMeans(3, init=init, random_state=0).fit(dask.array.from_array(rows, (50, 4)))
    assert isinstance(model.labels_, dask.array.Array)
    assert_array_equal(model.labels_, expected.labels_)


@pytest.mark.parametrize("init", ["auto", "random-partition", np.eye(3, 5)])
def test_empty_rows_and_features_are_left_out(rows, init):
    rows = np.pad(rows, (0, 1), constant_values=np.nan)
    with pytest.warns(ns.Notice, match="no observed value"):
        model = ns.FWPDKMeans(3, init=init, random_state=0).fit(rows)
    assert np.isnan(model.cluster_centers_[:, -1]).all()
    assert_array_equal(model.labels_ == -1, np.isnan(rows).all(axis=1))
    assert model.score(rows) == pytest.approx(-model.inertia_)


def test_an_emptied_cluster_is_reseeded(rows):
    model = ns.FWPDKMeans(3, init=[[0] * 4, [1e3] * 4, [2e3] * 4]).fit(rows)
    assert set(model.labels_) == {0, 1, 2}


@pytest.mark.parametrize("init", ["auto", "random-partition"])
def test_fewer_distinct_rows_than_clusters_is_a_warning(init):
    with pytest.warns(ConvergenceWarning, match="fewer distinct rows"):
        model = ns.FWPDKMeans(3, init=init, random_state=0).fit([[0, 1], [5, 5]] * 4)
    assert model.inertia_ == 0


def test_predict_keeps_the_estimated_diameter(rows, monkeypatch):
    monkeypatch.setattr(thresholds, "FWPD_EXACT_DIAMETER_ROWS", 40)
    with pytest.warns(ns.Notice, match="estimated"):
        model = ns.FWPDKMeans(3, random_state=0).fit(rows)
    assert model.max_distance_ == pytest.approx(np.sqrt(oracles.distances(rows, rows).max()), 0.05)
    assert_allclose(model.transform(rows[:2]), model.transform(rows)[:2])
