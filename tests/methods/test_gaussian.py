import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import nanscale as ns
from nanscale.impute import GaussianImputer
from tests import oracles


def test_em_reaches_the_closed_form_of_a_monotone_pattern():
    """Anderson (1957): regress each feature on those before it, over the rows that have it."""
    rows = oracles.correlated(400, 3, gaps=0)
    rows[300:, 1:], rows[200:, 2] = np.nan, np.nan
    mean, covariance = rows[:, :1].mean(axis=0), np.atleast_2d(rows[:, 0].var())
    for column, n_rows in [(1, 300), (2, 200)]:
        design, target = np.c_[np.ones(n_rows), rows[:n_rows, :column]], rows[:n_rows, column]
        fitted, (squares,), *_ = np.linalg.lstsq(design, target)
        cross = covariance @ fitted[1:]
        mean = np.r_[mean, fitted[0] + fitted[1:] @ mean]
        covariance = np.block(
            [[covariance, cross[:, None]], [cross, squares / n_rows + fitted[1:] @ cross]]
        )
    model = GaussianImputer(max_iter=1000, tol=0).fit(rows)
    assert_allclose(model.mean_, mean, rtol=1e-6)
    assert_allclose(model.covariance_, covariance, rtol=1e-5)


def test_the_likelihood_is_that_of_the_observed_entries():
    rows, weights = oracles.correlated(60, 4, gaps=0.3), np.arange(60) % 3
    before, after = (
        GaussianImputer(max_iter=n, tol=0).fit(rows, sample_weight=weights) for n in (3, 4)
    )
    usable = ~np.isnan(rows).all(axis=1)
    densities = [
        multivariate_normal(before.mean_[has], before.covariance_[has][:, has]).logpdf(row[has])
        for row, has in zip(rows[usable], ~np.isnan(rows[usable]), strict=True)
    ]
    assert after.log_likelihoods_[-1] == pytest.approx(
        np.average(densities, weights=weights[usable])
    )


@pytest.mark.parametrize("gaps", [0.1, 0.6])
@pytest.mark.parametrize("kind", ["plain", "collinear", "constant", "wide"])
def test_the_likelihood_never_falls(kind, gaps):
    rows = oracles.correlated(8 if kind == "wide" else 200, 12, gaps=0)
    if kind == "collinear":
        rows[:, 6:] = rows[:, :6] - rows[:, 1:7]
    if kind == "constant":
        rows[:, 3] = 0.1
    rows[2:] = ns.datasets.add_gaps(rows[2:], gaps, random_state=0)
    model = GaussianImputer(max_iter=60, tol=0).fit(rows)
    assert model.n_iter_ > 5
    assert np.diff(model.log_likelihoods_).min() > -1e-7
    assert np.isfinite(model.transform(rows)).all()


@pytest.mark.parametrize("n_features", [2, 8, 19])
def test_conditional_moments_are_the_textbook_ones(n_features):
    rows = oracles.correlated(200, n_features, gaps=0.4)
    model = GaussianImputer().fit(rows)
    filled, variances = oracles.conditioned(rows, model.mean_, model.covariance_)
    assert_allclose(model.transform(rows), filled, atol=1e-7)
    assert_allclose(model.variances(rows), variances, atol=1e-7)


def test_units_do_not_matter():
    rows, units = oracles.correlated(200, 3), np.array([1e-9, 1, 1e9])
    scaled = GaussianImputer().fit_transform(rows * units)
    assert_allclose(scaled / units, GaussianImputer().fit_transform(rows), atol=1e-9)


def test_a_constant_feature_is_filled_with_its_value():
    rows = oracles.correlated(100, 3)
    rows[:, 1] = rows[:, 1] * 0 + 0.1
    assert_allclose(GaussianImputer().fit_transform(rows)[:, 1], 0.1, rtol=1e-12)


def test_complete_rows_take_one_iteration():
    rows = oracles.correlated(100, 3, gaps=0)
    model = GaussianImputer().fit(rows)
    assert_array_equal(model.n_iter_, 1)
    assert_allclose(model.covariance_, np.cov(rows.T, ddof=0))


def test_too_many_features_are_refused():
    with pytest.raises(ns.InputError, match="at most 1,000 features, not 1,001"):
        GaussianImputer().fit(np.zeros((2, 1001)))
