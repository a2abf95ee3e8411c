"""The rules that hold for all three prototype estimators."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

import nanscale as ns
from tests import oracles

SAMPLES_DIFFER = "seeds are drawn row by row, so a repeated row is not drawn like a heavier one"


@pytest.mark.slow
@parametrize_with_checks(
    [kind(3, random_state=0) for kind in (ns.KMeans, ns.KMedians, ns.KSpatialMedians)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": SAMPLES_DIFFER,
        "check_sample_weight_equivalence_on_sparse_data": SAMPLES_DIFFER,
    },
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.parametrize("missing", ["available", "partial"])
@pytest.mark.parametrize("max_iter", [1, 300])
def test_labels_and_inertia_belong_to_the_final_centres(estimator, method, missing, max_iter):
    rows, _, _ = oracles.blobs(apart=1.0, gaps=0.3)
    weights = np.random.default_rng(1).random(len(rows))
    model = estimator(
        4, init="random", search="none", missing=missing, max_iter=max_iter, random_state=0
    )
    centers = model.fit(rows, sample_weight=weights).cluster_centers_
    np.testing.assert_array_equal(model.labels_, oracles.labels(rows, centers, method == "median"))
    np.testing.assert_array_equal(model.labels_, model.predict(rows))
    objective = oracles.objective(rows, centers, method, weights, missing == "partial")
    assert model.inertia_ == pytest.approx(objective, rel=1e-12)
    assert model.score(rows, sample_weight=weights) == pytest.approx(-objective, rel=1e-12)
    sums = oracles.distances(rows, centers, method == "median", missing == "partial")
    sums[model.labels_ < 0] = np.nan
    np.testing.assert_allclose(model.transform(rows), sums if method == "median" else sums**0.5)


@pytest.mark.parametrize("missing", ["available", "partial"])
def test_no_small_move_of_a_centre_lowers_the_objective(estimator, method, missing):
    rows, _, centers = oracles.blobs(200, gaps=0.3)
    model = estimator(3, init=centers, missing=missing, tol=0).fit(rows)
    for nudge in 1e-3 * np.random.default_rng(0).normal(size=(50, *centers.shape)):
        moved = model.cluster_centers_ + nudge
        assert (
            oracles.objective(rows, moved, method, partial=missing == "partial")
            > model.inertia_ - 1e-6
        )


def test_no_complete_row(estimator):
    rows, classes, _ = oracles.blobs(n_features=12, gaps=0.3)
    rows[np.arange(len(rows)), np.arange(len(rows)) % 12] = np.nan
    assert ns.metrics.accuracy(classes, estimator(3, random_state=0).fit(rows).labels_) > 0.99


def test_empty_rows_and_an_empty_block_get_minus_one(estimator, block_rows):
    block_rows(100)
    rows, _, centers = oracles.blobs(gaps=0)
    rows[100:200] = rows[7] = np.nan
    is_empty = np.isnan(rows[:, 0])
    model = estimator(3, init=centers).fit(rows)
    np.testing.assert_array_equal(model.labels_ == -1, is_empty)
    expected = estimator(3, init=centers).fit(rows[~is_empty]).cluster_centers_
    np.testing.assert_allclose(model.cluster_centers_, expected, atol=1e-9)


def test_an_empty_feature_is_ignored_with_a_warning(estimator):
    rows, _, _ = oracles.blobs()
    frame = pd.DataFrame(rows, columns=list("abcd")).assign(never=np.nan)
    with pytest.warns(ns.Notice, match="'never'"):
        model = estimator(3, random_state=0).fit(frame)
    assert np.isnan(model.cluster_centers_).tolist() == [[False] * 4 + [True]] * 3
    np.testing.assert_array_equal(model.predict(frame.assign(never=1e9)), model.labels_)


@pytest.mark.parametrize("constant", [0.0, 1.7e18])
def test_a_constant_feature_is_harmless(estimator, constant):
    rows, _, centers = oracles.blobs(apart=1.5, gaps=0)
    widen = lambda array: np.column_stack([array, np.full(len(array), constant)])  # noqa: E731
    plain, wide = estimator(3, init=centers, tol=0), estimator(3, init=widen(centers), tol=0)
    np.testing.assert_array_equal(plain.fit(rows).labels_, wide.fit(widen(rows)).labels_)
    assert (wide.cluster_centers_[:, -1] == constant).all()


def test_a_cluster_that_never_observes_a_feature_has_a_finite_centre(estimator):
    rows, classes, _ = oracles.blobs(gaps=0)
    rows[classes == 0, 2] = np.nan
    model = estimator(3, random_state=0).fit(rows)
    assert np.isfinite(model.cluster_centers_).all()
    assert ns.metrics.accuracy(classes, model.labels_) == 1


def test_emptied_clusters_are_reseeded(estimator):
    rows, _, centers = oracles.blobs()
    model = estimator(3, init=[centers[0], [1e3] * 4, [1e3] * 4]).fit(rows)
    assert set(model.labels_) == {0, 1, 2}


@pytest.mark.parametrize(
    "init", ["auto", "random", "k-means++", "k-means||", "maximin", "sk-means||", "dob-scv"]
)
def test_fewer_distinct_rows_than_clusters_is_a_warning(estimator, init):
    with pytest.warns(ConvergenceWarning, match="fewer distinct rows"):
        model = estimator(3, init=init, random_state=0).fit([[1.0, 2.0], [5.0, 0.1]] * 5)
    assert model.inertia_ == 0


def test_bad_input_is_an_error_that_names_the_place(estimator):
    rows = pd.DataFrame(np.arange(20.0).reshape(10, 2), columns=["a", "b"])
    with pytest.raises(ns.InputError, match=r"Row 3 .* 'b' holds infinity"):
        estimator(2).fit(rows.replace(7.0, -np.inf))
    for bad in (-1, np.nan, np.inf):
        with pytest.raises(ns.InputError, match=r"Row 4 .* weight"):
            estimator(2).fit(rows, sample_weight=[1, 1, 1, 1, bad, 1, 1, 1, 1, 1])
    with pytest.raises(ns.InputError, match=r"n_clusters=9 .*n_samples=8"):
        estimator(9).fit(rows.mask(rows < 2), sample_weight=[1] * 9 + [0])
    with pytest.raises(ns.InputError, match="weights already"):
        estimator(2).fit(ns.open(rows, weights="b"), sample_weight=np.ones(10))
    with pytest.raises(ValueError, match="2D"):
        estimator(2).fit([1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    "options",
    [{"n_clusters": 0}, {"init": "kmeans++"}, {"init": [[1.0]]}, {"missing": "drop"}, {"search": 1},
     {"n_init": 0}, {"tol": -1}, {"max_iter": 2.5}, {"random_state": "a"}],
)  # fmt: skip
def test_a_bad_option_is_named(estimator, options):
    with pytest.raises(ns.InputError, match=next(iter(options))):
        estimator(**options).fit(oracles.blobs()[0])


@pytest.mark.parametrize("missing", ["available", "partial"])
def test_integer_weights_equal_repeated_rows_and_zero_equals_deletion(estimator, missing):
    rows, _, centers = oracles.blobs(apart=1.0)
    counts = np.random.default_rng(2).integers(0, 4, len(rows))
    rows[np.flatnonzero(counts == 0)[0]] = 1e30
    start = np.vstack([centers, [50.0] * 4])  # One cluster begins empty.
    weighted = estimator(4, init=start, missing=missing).fit(rows, sample_weight=counts)
    repeated = estimator(4, init=start, missing=missing).fit(np.repeat(rows, counts, axis=0))
    np.testing.assert_allclose(weighted.cluster_centers_, repeated.cluster_centers_, atol=1e-9)
    assert weighted.inertia_ == pytest.approx(repeated.inertia_)
    assert (weighted.labels_[counts == 0] >= 0).all()


@pytest.mark.slow
def test_weights_of_very_different_size(estimator):
    rows, weights = np.array([[1.0], [1], [5], [5], [100], [100]]), [1e8] * 4 + [1e-8] * 2
    for seed in range(5):
        model = estimator(2, random_state=seed).fit(rows, sample_weight=weights)
        np.testing.assert_allclose(np.sort(model.cluster_centers_.ravel()), [1, 5], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 1e4), (np.float64, 1e8)])
def test_data_far_from_the_origin_clusters_like_centred_data(estimator, dtype, offset):
    far = (oracles.blobs(apart=1.5)[0] + offset).astype(dtype)
    near = far - dtype(offset)
    first, second = (estimator(3, random_state=0).fit(rows) for rows in (far, near))
    np.testing.assert_array_equal(first.labels_, second.labels_)
    assert first.inertia_ == pytest.approx(second.inertia_, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("init", ["auto", "k-means++", "sk-means||", "dob-scv"])
def test_other_chunks_change_only_rounding(estimator, block_rows, init):
    rows, _, _ = oracles.blobs(apart=2.0)
    whole = estimator(3, init=init, search="none", random_state=3).fit(rows)
    block_rows(64)
    chunked = da.from_array(rows, chunks=((250, 0, 17, 333), 2))
    parts = estimator(3, init=init, search="none", random_state=3).fit(chunked)
    np.testing.assert_array_equal(np.asarray(parts.labels_), whole.labels_)
    np.testing.assert_allclose(parts.cluster_centers_, whole.cluster_centers_, atol=1e-9)


def test_a_dask_array_of_unknown_chunk_sizes(estimator):
    rows, _, centers = oracles.blobs(gaps=0)
    lazy = da.from_array(rows, chunks=(100, 4))
    model = estimator(3, init=centers).fit(lazy[lazy[:, 1] > 0])
    expected = estimator(3, init=centers).fit(rows[rows[:, 1] > 0])
    np.testing.assert_array_equal(
        np.asarray(pickle.loads(pickle.dumps(model)).labels_), expected.labels_
    )


def test_a_given_start_and_no_tolerance_runs_every_iteration(estimator):
    rows = np.random.default_rng(0).normal(size=(3000, 6))
    model = estimator(12, init=rows[:12], max_iter=6, tol=0).fit(rows)
    assert (model.n_iter_, model.sample_size_) == (6, None)


def test_restarts_share_their_passes_and_keep_the_best(estimator):
    rows, _, _ = oracles.blobs(n_clusters=12, n_features=2)
    gains = []
    for seed in range(3):
        options = {"init": "random", "search": "none", "max_iter": 5, "random_state": seed}
        one, many = (estimator(12, n_init=n_init, **options).fit(rows) for n_init in (1, 20))
        gains.append(one.inertia_ - many.inertia_)
        assert many.n_passes_ < 2 * one.n_passes_
    assert min(gains) >= 0 < max(gains)
