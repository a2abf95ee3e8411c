"""Each prototype against an independent answer."""

from dataclasses import dataclass

import numpy as np
import pytest
import sklearn.cluster
from hypothesis import given, settings
from scipy.optimize import minimize

import nanscale as ns
from nanscale.estimators.prototype_clustering import ClusteringByName
from nanscale.io.profile import ratio
from nanscale.kernels.distances import SQUARED_EUCLIDEAN, Distance
from nanscale.methods.relocation.prototype import Prototype, Step
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from tests import oracles


@pytest.mark.parametrize("tol", [0, 1e-4])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("shape", [(3000, 2, 7), (2000, 33, 20)])
def test_kmeans_agrees_with_scikit_learn(shape, is_weighted, tol):
    rows, _, _ = oracles.blobs(*shape, gaps=0, apart=1.0)
    weights = np.random.default_rng(0).random(len(rows)) if is_weighted else None
    options = {"init": rows[: shape[2]], "n_init": 1, "tol": tol}
    ours = ns.KMeans(shape[2], **options).fit(rows, sample_weight=weights)
    theirs = sklearn.cluster.KMeans(shape[2], **options).fit(rows, sample_weight=weights)
    np.testing.assert_array_equal(ours.labels_, theirs.labels_)
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, atol=1e-10)
    assert ours.inertia_ == pytest.approx(theirs.inertia_)
    assert ours.n_iter_ == theirs.n_iter_


def test_float32_keeps_a_small_inertia():
    rows = np.array([[-1.0001], [-0.9999], [0.9999], [1.0001]], np.float32)
    model = ns.KMeans(2, random_state=0).fit(rows)
    assert model.inertia_ == pytest.approx(4e-8, rel=1e-2)
    assert model.transform(rows).dtype == np.float32


def test_medians_are_taken_feature_by_feature():
    assert ns.KMedians(1).fit([[1, 30], [2, 10], [3, 20]]).cluster_centers_.tolist() == [[2, 20]]


def test_the_median_of_two_blocks_is_not_the_mean_of_theirs(block_rows):
    block_rows(3)
    data = ns.open([-1, 0, 0, 0, 1, 1])
    assert "blocks: 2" in repr(data)
    assert ns.KMedians(1).fit(data).cluster_centers_.tolist() == [[0]]


@pytest.mark.slow
@settings(max_examples=60)
@given(oracles.problems(most_rows=300, most_features=10, most_clusters=5))
@pytest.mark.filterwarnings(
    "ignore::nanscale.Notice", "ignore::sklearn.exceptions.ConvergenceWarning"
)
def test_kmedians_equals_nanmedian_in_each_cluster(problem):
    rows, centers, weights = problem
    rows = np.vstack([rows, centers.astype(rows.dtype)])
    counts = np.ones(len(rows), int)
    counts[: len(rows) - len(centers)] = 1 if weights is None else weights
    model = ns.KMedians(len(centers), init=centers, tol=0).fit(rows, sample_weight=counts)
    for cluster, center in enumerate(model.cluster_centers_):
        members = np.repeat(rows, counts * (model.labels_ == cluster), axis=0).astype(float)
        seen = ~np.isnan(members).all(axis=0)
        np.testing.assert_allclose(center[seen], np.nanmedian(members[:, seen], axis=0), rtol=1e-14)


def test_the_spatial_median_of_identical_rows_is_that_row():
    rows = np.tile([0.1, -7e8, 3.0], (9, 1))
    np.testing.assert_array_equal(ns.spatial_median(rows), rows[0])
    np.testing.assert_array_equal(ns.KSpatialMedians(1).fit(rows).cluster_centers_[0], rows[0])


@pytest.mark.parametrize("start", [0.0, 10.0, 20.0, 6.0])
def test_a_spatial_median_on_a_row(start):
    column = [0, 0, 0, 10, 20]
    assert abs(ns.spatial_median(column)[0]) < 1e-3
    model = ns.KSpatialMedians(1, init=[[start]]).fit(np.array(column)[:, None])
    assert abs(model.cluster_centers_[0, 0]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("n_features", [2, 5, 40])
@pytest.mark.parametrize("options", [{}, {"omega": 1.5, "sor_steps": 100}, {"omega": 1.0}])
def test_spatial_medians_agree_with_scipy_even_from_a_row(n_features, options):
    rng = np.random.default_rng(n_features)
    rows, weights = rng.standard_t(2, size=(60, n_features)), rng.random(60)
    rows[1:][rng.random((59, n_features)) < 0.1] = np.nan

    def objective(center):
        return oracles.objective(rows, center[None], "spatial-median", weights)

    best = minimize(objective, np.zeros(n_features), tol=1e-10).fun
    assert objective(ns.spatial_median(rows, sample_weight=weights)) <= best * (1 + 1e-7)
    model = ns.KSpatialMedians(1, init=rows[:1], **options).fit(rows, sample_weight=weights)
    assert model.inertia_ <= best * (1 + 1e-5)


@pytest.mark.parametrize("size", [1e3, 1e30])
def test_gross_outliers_do_not_blur_the_spatial_median(size):
    rows = np.random.default_rng(0).normal(size=(1000, 3))
    rows[:50] *= size
    assert np.abs(ns.spatial_median(rows)).max() < 0.15
    assert np.abs(ns.KSpatialMedians(1, random_state=0).fit(rows).cluster_centers_).max() < 0.15


def test_each_fused_step_lowers_the_objective_and_ends_near_the_nested_scheme():
    rows, _, _ = oracles.blobs(1000, 2, 6, apart=3.0)
    start = np.nan_to_num(rows[:6])
    objectives = [
        ns.KSpatialMedians(6, init=start, max_iter=n).fit(rows).inertia_ for n in range(1, 15)
    ]
    assert (np.diff(objectives) <= 0).all()
    fused = ns.KSpatialMedians(6, init=start).fit(rows)
    nested = ns.KSpatialMedians(6, init=start, omega=1.5, sor_steps=100).fit(rows)
    assert fused.inertia_ == pytest.approx(nested.inertia_, rel=0.02)
    assert nested.n_passes_ > 2 * nested.n_iter_


@pytest.mark.slow
def test_a_long_kmedians_fit_follows_numpy_in_about_two_passes_a_step():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(6000, 9))
    centers, labels, n_steps = rows[:5].copy(), None, 0
    rows[rng.random(rows.shape) < 0.1] = np.nan
    model = ns.KMedians(5, init=centers, tol=0).fit(rows)
    while True:
        before, labels = labels, np.nansum(np.abs(rows[:, None] - centers), axis=2).argmin(axis=1)
        if np.array_equal(before, labels):
            break
        centers, n_steps = [np.nanmedian(rows[labels == k], axis=0) for k in range(5)], n_steps + 1
    np.testing.assert_array_equal(model.cluster_centers_, centers)
    assert n_steps > 20
    assert model.n_passes_ < 2.5 * n_steps


@dataclass(frozen=True)
class HalfStep(Prototype):
    """A kind that nanscale does not have: it goes halfway to the means."""

    distance: Distance = SQUARED_EUCLIDEAN
    plural = "slow means"

    def step(self, last, tally, tol):
        yield from ()
        moves = ratio(tally.pull, tally.mass) / 2
        return Step(last.centers + moves, is_settled=np.abs(moves).max() < 1e-9)


def test_a_new_prototype_needs_one_entry(monkeypatch):
    monkeypatch.setitem(PROTOTYPES, "half-step", HalfStep())
    rows, classes, _ = oracles.blobs()
    model = ns.select_k(ClusteringByName(kind="half-step", random_state=0), rows, k=[2, 3, 4]).model
    assert ns.metrics.adjusted_rand_index(classes, model.labels_) > 0.99
    means = [np.nanmean(rows[model.labels_ == cluster], axis=0) for cluster in range(3)]
    np.testing.assert_allclose(model.cluster_centers_, means, atol=1e-6)
    fit = rows, model.labels_, model.cluster_centers_
    np.testing.assert_allclose(
        ns.validity(*fit, method="half-step"), ns.validity(*fit, method="mean"), rtol=1e-6
    )
