import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import nakagami
from sklearn.metrics.pairwise import nan_euclidean_distances

import nanscale as ns
from benchmarks import distances
from nanscale import thresholds
from nanscale.estimators import pairwise_distances as pairwise
from nanscale.kernels.pairs import expected_root
from nanscale.methods.gap_distances import measures
from tests import oracles

nan = np.nan
each_strategy = pytest.mark.parametrize("missing", measures.STRATEGIES)
small_rows = oracles.problems(most_rows=30, most_features=10).map(lambda p: p[0].astype(float))
alphas = st.floats(0.01, 0.99)


@settings(max_examples=30)
@given(oracles.problems(most_rows=60), st.sampled_from(list(measures.DISTANCES)))
def test_available_and_partial_follow_their_definitions(problem, metric):
    rows = problem[0]
    others = rows[::2, ::-1]
    sums = oracles.distances(rows, others, metric == "cityblock")
    n_shared = (~np.isnan(rows[:, None] - others)).sum(axis=2)
    scaled = sums * rows.shape[1] / np.where(n_shared, n_shared, nan)
    for missing, expected in [("available", sums), ("partial", scaled)]:
        found = ns.pairwise_distances(rows, others, metric=metric, missing=missing)
        assert found.dtype == rows.dtype
        assert_allclose(found, expected ** (0.5 if metric == "euclidean" else 1), rtol=1e-6)


def test_partial_is_scikit_learns():
    rows = oracles.correlated(1000, 3, gaps=0.4)  # More than one tile.
    found = ns.pairwise_distances(rows, missing="partial")
    assert_allclose(found, nan_euclidean_distances(rows), atol=1e-5)


def test_the_fwpd_papers_example():
    rows = [[nan, 3, 2], [1.2, nan, 4], [nan, 0, 0.5], [2.1, 3, 1], [-2, nan, nan]]
    printed = [
        [0.15, 0.54, 0.56, 0.27, 0.5],
        [0.54, 0.15, 0.72, 0.53, 0.74],
        [0.56, 0.72, 0.15, 0.52, 0.5],
        [0.27, 0.53, 0.52, 0, 0.85],
        [0.5, 0.74, 0.5, 0.85, 0.35],
    ]
    # The paper rounds twice.
    assert_allclose(ns.pairwise_distances(rows, missing="fwpd", alpha=0.5), printed, atol=0.008)


@settings(max_examples=40)
@given(small_rows, alphas)
def test_fwpd_theorem_2_1(rows, alpha):
    assume(not np.isnan(rows).all(axis=0).any())
    found = ns.pairwise_distances(rows, missing="fwpd", alpha=alpha)
    assert_allclose(found, oracles.fwpd(rows, rows, alpha), atol=1e-12)
    assert np.all(found.diagonal()[:, None] <= found + 1e-15)
    assert_array_equal(found.diagonal() == 0, ~np.isnan(rows).any(axis=1))
    assert_allclose(found, found.T, atol=1e-15)


@settings(max_examples=40)
@given(small_rows, alphas)
def test_fwpd_theorem_a_1(rows, alpha):
    assume(not np.isnan(rows).all())
    rows = np.concatenate([rows, rows[:3]])
    found = ns.pairwise_distances(rows, missing="fwpd-absent", alpha=alpha)
    assert_allclose(found, oracles.fwpd(rows, rows, alpha, is_absent=True), atol=1e-12)
    marked = np.nan_to_num(rows, nan=1e9)
    assert found.min() >= 0
    assert_array_equal(found == 0, (marked[:, None] == marked).all(axis=2))
    assert_allclose(found, found.T, atol=1e-15)


def test_fwpd_says_when_it_estimates_the_diameter(monkeypatch):
    rows = oracles.correlated(500, 4)
    monkeypatch.setattr(thresholds, "FWPD_EXACT_DIAMETER_ROWS", 50)
    with pytest.warns(ns.Notice, match="estimated from the 50 rows"):
        found = ns.pairwise_distances(rows, missing="fwpd")
    assert_allclose(found, oracles.fwpd(rows, rows, 0.25), rtol=0.02)


def test_expected_distances_agree_with_monte_carlo():
    rows, rng = oracles.correlated(300, 6, gaps=0.3), np.random.default_rng(1)
    model = ns.impute.GaussianImputer().fit(rows)
    draws = rng.multivariate_normal(model.mean_, model.covariance_, (12, 40_000))
    for drawn, row in zip(draws, rows, strict=False):  # Matheron's rule conditions each draw.
        has = ~np.isnan(row)
        slopes = np.linalg.solve(model.covariance_[has][:, has], model.covariance_[has])
        drawn += (row - drawn)[:, has] @ slopes
    first, second = np.triu_indices(len(draws), 1)
    lengths = np.linalg.norm(draws[first] - draws[second], axis=2)
    esd, eed = (
        ns.pairwise_distances(rows, metric=metric, missing="expected")[first, second]
        for metric in ("sqeuclidean", "euclidean")
    )
    assert_allclose(esd, np.mean(lengths**2, axis=1), rtol=0.02)
    # EED is an approximation: it takes gaps as independent, and the square as Gamma distributed.
    assert_allclose(eed, lengths.mean(axis=1), rtol=0.04)
    eed_error, root_error = (np.abs(d / lengths.mean(axis=1) - 1).mean() for d in (eed, esd**0.5))
    assert eed_error < min(0.01, root_error / 3)


def test_eed_follows_its_formula():
    rows = oracles.correlated(40, 11, gaps=0.3)
    model = ns.impute.GaussianImputer().fit(rows)
    filled, variances = oracles.conditioned(rows, model.mean_, model.covariance_)
    first, second = np.triu_indices(len(rows), 1)
    squares, v = (filled[first] - filled[second]) ** 2, variances[first] + variances[second]
    esd, variance = (squares + v).sum(axis=1), (4 * squares * v + 2 * v**2).sum(axis=1)
    found = ns.pairwise_distances(rows, missing="expected")
    assert_allclose(found[first, second], nakagami(esd**2 / variance, scale=esd**0.5).mean(), 1e-6)
    assert not found.diagonal().any()


def test_eed_loses_no_digits_as_the_variance_vanishes():
    variances = np.array([1e-6, 1e-12, 1e-30, 0])
    assert_allclose(expected_root(np.ones(4), variances), 1 - variances / 8, rtol=1e-13)


@pytest.mark.parametrize("missing", ["available", "partial", "expected"])
def test_complete_rows_far_from_the_origin_give_scipys(missing):
    rows = oracles.correlated(50, 5, gaps=0) + 1e8
    assert_allclose(ns.pairwise_distances(rows, missing=missing), cdist(rows, rows))


@each_strategy
def test_two_sides_are_a_corner_of_their_union(missing):
    rows = oracles.correlated(90, 4)
    assert_allclose(
        ns.pairwise_distances(rows[:30], rows[30:], missing=missing),
        ns.pairwise_distances(rows, missing=missing)[:30, 30:],
    )


@each_strategy
def test_one_side_may_have_weights_and_another_type(missing):
    rows, weights = oracles.correlated(60, 4).astype(np.float32), np.arange(30) % 3 + 1
    others = rows[30:].astype(float)
    found = ns.pairwise_distances(ns.open(rows[:30], weights=weights), others, missing=missing)
    repeated = ns.pairwise_distances(rows[:30].repeat(weights, axis=0), others, missing=missing)
    assert_allclose(found.repeat(weights, axis=0), repeated, rtol=1e-6)


@each_strategy
def test_lazy_input_gives_the_same_lazily(missing, monkeypatch):
    monkeypatch.setattr(pairwise, "_LAZY_TILE_ROWS", 32)
    rows = oracles.correlated(70, 4)
    lazy, few = dask.array.from_array(rows, (25, 4)), rows[:5]
    grid = xr.DataArray(lazy.reshape(7, 10, 4), dims=["y", "x", "feature"])
    for sides, in_memory in [
        ((lazy,), (rows,)),
        ((few, lazy), (few, rows)),
        ((ns.open(grid, feature_dims="feature"), few), (rows, few)),
    ]:
        found = ns.pairwise_distances(*sides, missing=missing)
        assert isinstance(found, dask.array.Array)
        assert_allclose(found, ns.pairwise_distances(*in_memory, missing=missing))


def test_a_matrix_too_large_for_memory_is_refused_or_lazy():
    rows = oracles.correlated(300_000, 2)
    with ns.engine(memory="1GB"):
        with pytest.raises(ns.InputError, match=r"needs 720 GB.*1 GB.*lazily"):
            ns.pairwise_distances(rows)
        corner = ns.pairwise_distances(dask.array.from_array(rows))[-3:, :2]
    assert_allclose(corner, ns.pairwise_distances(rows[-3:], rows[:2]))


@pytest.mark.parametrize("missing", ["expected", "fwpd", "fwpd-absent"])
def test_a_feature_that_is_never_observed_is_ignored(missing):
    rows = oracles.correlated(50, 3)
    found = ns.pairwise_distances(np.insert(rows, 1, nan, axis=1), missing=missing)
    assert_allclose(found, ns.pairwise_distances(rows, missing=missing), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "cityblock", "missing": "expected"}, "no expected city-block"),
        ({"metric": "cityblock", "missing": "fwpd"}, "euclidean"),
        ({"missing": "two-stage"}, "Choose from"),
        ({"missing": "fwpd", "alpha": 2}, "alpha"),
        ({"Y": pd.DataFrame([[1, 2]], columns=["b", "a"])}, "same order"),
        ({"Y": [[1]]}, "same order"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ns.InputError, match=message):
        ns.pairwise_distances(pd.DataFrame([[1, 2]], columns=["a", "b"]), **options)


@pytest.mark.parametrize("method", distances.METHODS)
@pytest.mark.parametrize(("name", "percent"), [("iris", 15), ("glass", 30)])
def test_errors_are_no_worse_than_the_toolbox_papers(data_folder, name, percent, method):
    theirs = distances.printed().loc[name, percent, method]
    ours = distances.mean_error(name, percent, distances.METHODS[method], 10)
    assert ours <= theirs.rmse + theirs.sd
