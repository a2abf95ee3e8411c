import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import nanscale as ns

X = np.random.default_rng(0).lognormal(size=(50, 3))
X[::4, 1] = X[7] = np.nan
each_method = pytest.mark.parametrize("method", ["zscore", "minmax", "robust"])


def robust(values):
    low, middle, high = np.nanquantile(values, [0.25, 0.5, 0.75], 0, method="averaged_inverted_cdf")
    return (values - middle) / (high - low)


@each_method
def test_agrees_with_an_oracle_and_inverts(method):
    oracles = {"zscore": StandardScaler().fit_transform, "minmax": MinMaxScaler().fit_transform}
    scaler = ns.Scaler(method)
    scaled = scaler.fit_transform(X)
    assert_allclose(scaled, oracles.get(method, robust)(X), atol=1e-12)
    assert_allclose(scaler.inverse_transform(scaled), X)


@each_method
def test_weights_equal_repeated_rows(method):
    weights = np.arange(50) % 3
    weighted = ns.Scaler(method).fit(X, sample_weight=weights)
    repeated = ns.Scaler(method).fit(X.repeat(weights, 0))
    assert_allclose([weighted.center_, weighted.scale_], [repeated.center_, repeated.scale_])


@each_method
def test_constant_and_empty_features_in_float32(method):
    values = np.c_[X, np.full(50, 0.1), np.full(50, np.nan)].astype(np.float32)
    scaled = ns.Scaler(method).fit_transform(values)
    assert scaled.dtype == np.float32
    assert_array_equal(scaled[:, 3:], np.tile([0, np.nan], (50, 1)))


def test_lazy_input_stays_lazy():
    scaled = ns.Scaler().fit_transform(da.from_array(X, 20))
    assert isinstance(scaled, ns.Data)
    assert_allclose(scaled.to_numpy(), StandardScaler().fit_transform(X))


def test_two_sets_of_weights_are_refused():
    with pytest.raises(ns.InputError, match="weights already"):
        ns.Scaler().fit(ns.open(X, weights=np.ones(50)), sample_weight=np.ones(50))


class Renamed(ns.Scaler):
    """The sparse checks set `with_mean` on any class that is called Scaler."""


@parametrize_with_checks([Renamed(), Renamed("robust")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("method", ["zscore", "minmax", "robust"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_is_not_blown_up_and_small_differences_are(method, dtype):
    constants = np.array([0.3, -7e20, 1e-30], dtype)
    rows = np.array(
        [[*constants, 1e-30, 1e5], [*np.nextafter(constants, 1), 2e-30, 1e5 + 1]], dtype
    )
    spread = np.ptp(ns.Scaler(method).fit_transform(rows.repeat(5, axis=0)), axis=0)
    assert (spread[:3] < 1e-6).all()
    assert (spread[3:] > 0.99).all()


def test_quartiles_that_differ_by_rounding_give_way_to_the_deviation():
    rows = np.array([0.3] * 5 + [0.1 + 0.2] * 5 + [9.0])[:, None]
    assert ns.Scaler("robust").fit(rows).scale_ == pytest.approx(rows.std())


@pytest.mark.parametrize("route", [np.float32, np.float64, str])
def test_float32_shares_that_sum_to_one_are_a_constant_by_any_route(route):
    parts = np.random.default_rng(0).random((5000, 12), np.float32)
    sums = sum((parts / parts.sum(axis=1, keepdims=True)).T)[:, None]
    rows = sums.astype(str).astype(float) if route is str else sums.astype(route)
    assert 0 < np.ptp(ns.Scaler().fit_transform(rows)) < 1e-6


def test_small_differences_that_are_no_rounding_count():
    rows = np.array([[2460000.5, 1.000000001], [2460001.5, 1.000000002]])
    np.testing.assert_allclose(ns.Scaler().fit_transform(rows), [[-1, -1], [1, 1]], rtol=1e-5)
