"""`Mixture` against scikit-learn and StepMix, and as users meet it."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.utils.estimator_checks import parametrize_with_checks

import nanscale as ns
from tests import planted

PLAIN = {"outlier_share": 0, "regularization": 0, "tol": 1e-12, "max_iter": 5000, "random_state": 0}


def overlapping(n_rows, covariance="full", seed=0):
    rng = np.random.default_rng(seed)
    classes, means = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2]), planted.apart(rng, 3, 4, 5)
    roots = {
        "diagonal": rng.uniform(0.5, 1.5, (3, 4, 1)) * np.eye(4),
        "tied": np.tile(np.eye(4) + 0.4 * rng.normal(size=(4, 4)), (3, 1, 1)),
        "full": np.eye(4) + 0.4 * rng.normal(size=(3, 4, 4)),
    }[covariance]
    noise = np.einsum("nij,nj->ni", roots[classes], rng.normal(size=(n_rows, 4)))
    return means[classes] + noise, classes, means


def matching(ours, theirs):
    return linear_sum_assignment(cdist(ours, theirs))[1]


@pytest.mark.slow
@parametrize_with_checks(
    [ns.Mixture(3, random_state=0)],
    expected_failed_checks=lambda _: dict.fromkeys(
        ["check_estimator_sparse_array", "check_estimator_sparse_matrix"],
        "the check takes whatever has predict_proba for a classifier",
    ),
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_is_a_scikit_learn_estimator(estimator, check):
    check(estimator)


@pytest.mark.parametrize("covariance", ["diagonal", "tied", "full"])
def test_complete_numbers_agree_with_scikit_learn(covariance):
    rows, _, means = overlapping(1500, covariance)
    ours = ns.Mixture(3, covariance=covariance, **PLAIN).fit(rows)
    kind = covariance.replace("diagonal", "diag")
    theirs = GaussianMixture(
        3, covariance_type=kind, reg_covar=0, tol=1e-12, max_iter=5000, means_init=means
    ).fit(rows)
    order = matching(ours.means_, theirs.means_)
    covariances = [theirs.covariances_] * 3 if kind == "tied" else theirs.covariances_[order]
    np.testing.assert_allclose(ours.means_, theirs.means_[order], atol=1e-4)
    np.testing.assert_allclose(ours.covariances_, covariances, atol=1e-4)
    np.testing.assert_allclose(ours.weights_, theirs.weights_[order], atol=1e-5)
    np.testing.assert_allclose(ours.score_samples(rows), theirs.score_samples(rows), atol=1e-3)
    np.testing.assert_allclose(
        ours.predict_proba(rows), theirs.predict_proba(rows)[:, order], atol=1e-3
    )
    assert ours.bic(rows) == pytest.approx(theirs.bic(rows))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Those of StepMix.
def test_categories_with_gaps_agree_with_stepmix():
    from stepmix import StepMix

    rng = np.random.default_rng(0)
    classes, shares = rng.choice(3, 2000), rng.dirichlet([1.5] * 3, (3, 8))
    codes = (rng.random((2000, 8, 1)) > shares[classes].cumsum(axis=2)).sum(axis=2)
    codes = np.where(rng.random(codes.shape) < 0.2, np.nan, codes)
    ours = ns.Mixture(3, categories=range(8), **PLAIN).fit(codes)
    theirs = StepMix(
        3, measurement="categorical_nan", abs_tol=1e-12, n_init=2, random_state=0, progress_bar=0
    ).fit(codes)
    expected, found = theirs.predict_proba(codes), ours.predict_proba(codes)
    assert ours.score(codes) == pytest.approx(theirs.score(codes))
    np.testing.assert_allclose(found, expected[:, matching(found.T, expected.T)], atol=1e-3)


@pytest.mark.parametrize("covariance", ["diagonal", "tied", "full"])
def test_bic_finds_the_kind_of_covariance(covariance):
    rows = ns.datasets.add_gaps(overlapping(3000, covariance)[0], 0.15, random_state=0)
    assert ns.Mixture(3, random_state=0).fit(rows).covariance_ == covariance


def test_gaps_that_depend_on_another_column_bias_nothing():
    rng = np.random.default_rng(0)
    rows = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 20_000)
    rows[rows[:, 0] > 0, 1] = np.nan
    assert np.nanmean(rows[:, 1]) < -0.6
    model = ns.Mixture(1, random_state=0, tol=1e-8).fit(rows)
    np.testing.assert_allclose(model.means_[0], 0, atol=0.04)
    np.testing.assert_allclose(model.covariances_[0], [[1, 0.8], [0.8, 1]], atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("reach", [50, 1e4, 1e12])
def test_outliers_pull_no_cluster(reach):
    rows, classes, _ = overlapping(3000)
    means = ns.Mixture(3, random_state=0).fit(rows[90:]).means_
    rows[:90] = np.random.default_rng(1).uniform(-reach, reach, (90, 4))
    model = ns.Mixture(3, random_state=0).fit(rows)
    np.testing.assert_allclose(model.means_, means[matching(model.means_, means)], atol=0.05)
    assert adjusted_rand_score(classes[90:], model.labels_[90:]) > 0.9


def test_a_weight_is_as_many_rows():
    rows = ns.datasets.add_gaps(overlapping(600)[0], 0.1, random_state=0)
    counts, model = np.random.default_rng(0).integers(4, size=600), ns.Mixture(3, **PLAIN)
    model.set_params(covariance="full")
    weighted = model.fit(rows, sample_weight=counts).means_
    repeated = model.fit(rows.repeat(counts, axis=0)).means_
    np.testing.assert_allclose(weighted, repeated[matching(weighted, repeated)], atol=1e-4)


def test_units_change_nothing():
    rows = ns.datasets.add_gaps(overlapping(1000)[0], 0.1, random_state=0)
    model, other = ns.Mixture(3, random_state=0), rows * [1e-9, 1, 1e3, 1e12] + [0, 1e6, 0, 0]
    assert adjusted_rand_score(model.fit_predict(rows), model.fit_predict(other)) == 1


def test_many_rows_take_few_passes():
    rows, classes, _ = overlapping(200_000)
    model = ns.Mixture(3, random_state=0).fit(ns.open(ns.datasets.add_gaps(rows, 0.1)))
    assert model.n_passes_ <= 5
    assert adjusted_rand_score(classes, np.asarray(model.labels_)) > 0.85


def test_a_frame_has_words_and_an_unseen_one_is_a_gap():
    frame, classes = planted.planted("numbers and answers", 600, 3, seed=0)
    frame = frame[["x0", "q0", "x1", "q1", "x2", "q2"]]
    model = ns.Mixture(3, random_state=0).fit(frame)
    assert adjusted_rand_score(classes, model.labels_) > 0.9
    for name, shares in model.category_shares_.items():
        counted = pd.crosstab(model.labels_, frame[name], normalize="index")
        np.testing.assert_allclose(shares[counted.columns], counted, atol=0.03)
    with pytest.warns(ns.Notice, match="q0"):
        unseen = model.predict_proba(frame.assign(q0="new"))
    np.testing.assert_array_equal(unseen, model.predict_proba(frame.assign(q0=None)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": "round"}, "covariance"),
        ({"outlier_share": 0.5}, "below 0.5"),
        ({"categories": [4]}, "position 4"),
        ({"categories": [0]}, "Pool them"),
        ({"n_clusters": 500}, "500"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.Mixture(**options).fit(overlapping(300)[0])
