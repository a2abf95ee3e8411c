"""`missing="expected"` and `"two-stage"`, and what `"auto"` takes from them."""

import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import nakagami
from sklearn.utils.estimator_checks import parametrize_with_checks

import nanscale as ns
from benchmarks import two_stage
from nanscale.methods import center_fitting as fitting
from tests import oracles

ROWS = oracles.blobs(400, 3, gaps=0.3, apart=3)[0]
START = oracles.blobs(400, 3, apart=3)[2]
IS_USABLE = ~np.isnan(ROWS).all(axis=1)
each_kind = pytest.mark.parametrize("kind", [ns.KMeans, ns.KSpatialMedians])
each_missing = pytest.mark.parametrize("missing", ["expected", "two-stage"])


@pytest.mark.slow
@parametrize_with_checks(
    [ns.KSpatialMedians(3, missing="expected", search="none", random_state=0)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "seeds are drawn row by row",
        "check_sample_weight_equivalence_on_sparse_data": "seeds are drawn row by row",
    },
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@each_kind
def test_expected_ends_at_a_fixed_point_of_its_definition(kind):
    rows = ROWS[IS_USABLE]
    model = kind(3, init=START, missing="expected", tol=0, max_iter=100).fit(rows)
    gaussian = ns.impute.GaussianImputer().fit(rows)
    filled, variances = oracles.conditioned(rows, gaussian.mean_, gaussian.covariance_)
    labels = oracles.labels(filled, model.cluster_centers_)
    squares = (filled - model.cluster_centers_[labels]) ** 2
    esd = np.sum(squares + variances, axis=1)
    spread = np.sum(4 * squares * variances + 2 * variances**2, axis=1)
    eed = np.where(spread > 0, nakagami(esd**2 / (spread + 1e-9), scale=esd**0.5).mean(), esd**0.5)
    assert_array_equal(model.labels_, labels)
    assert_allclose(model.transform(rows)[np.arange(len(rows)), labels], eed, rtol=1e-6)
    assert model.inertia_ == pytest.approx(np.sum(esd if kind is ns.KMeans else eed))

    pulls = ~np.isnan(rows) / (1 if kind is ns.KMeans else eed[:, None])
    sums, masses = (pd.DataFrame(each).groupby(labels).sum() for each in (pulls * rows, pulls))
    assert_allclose(model.cluster_centers_, sums / masses, atol=1e-6)


@each_kind
def test_two_stage_is_expected_and_then_available(kind):
    first = kind(3, init=START, missing="expected").fit(ROWS)
    second = kind(3, init=first.cluster_centers_, missing="available").fit(ROWS)
    model = kind(3, init=START, missing="two-stage").fit(ROWS)
    assert_array_equal(model.cluster_centers_, second.cluster_centers_)
    assert_array_equal(model.predict(ROWS), second.labels_)
    assert (model.inertia_, model.n_iter_) == (second.inertia_, first.n_iter_ + second.n_iter_)


@each_kind
@each_missing
def test_whole_weights_equal_repeated_rows(kind, missing):
    weights = np.arange(len(ROWS)) % 3
    weighted = kind(3, init=START, missing=missing).fit(ROWS, sample_weight=weights)
    repeated = kind(3, init=START, missing=missing).fit(ROWS.repeat(weights, axis=0))
    assert_allclose(weighted.cluster_centers_, repeated.cluster_centers_, atol=1e-7)


@pytest.mark.slow
@each_kind
@each_missing
def test_lazy_blocks_with_empty_rows_and_features(kind, missing, block_rows):
    expected = kind(3, missing=missing, random_state=0).fit(ROWS)
    block_rows(70)
    lazy = dask.array.from_array(np.insert(ROWS, 1, np.nan, axis=1), (70, 4))
    with pytest.warns(ns.Notice, match="no observed value"):
        model = kind(3, missing=missing, random_state=0).fit(lazy)
    # Other blocks round otherwise, which may decide between two numberings of one partition.
    assert ns.metrics.adjusted_rand_index(model.labels_, expected.labels_) == pytest.approx(1)
    assert_array_equal(model.labels_ >= 0, IS_USABLE)
    assert_array_equal(expected.labels_ >= 0, IS_USABLE)
    assert model.score(lazy) == pytest.approx(-expected.inertia_)


@each_missing
def test_k_medians_refuses_by_name(missing):
    with pytest.raises(ns.InputError, match="no expected city-block distance"):
        ns.KMedians(3, missing=missing).fit(ROWS)


@pytest.mark.slow
@each_kind
@pytest.mark.parametrize("seed", range(3))
def test_auto_reports_on_available_data_and_is_no_worse(kind, seed):
    rows = oracles.blobs(500, 2, 6, gaps=0.3, seed=seed)[0]
    auto, plain = (kind(6, missing=m, random_state=0).fit(rows) for m in ("auto", "available"))
    method = "mean" if kind is ns.KMeans else "spatial-median"
    assert auto.inertia_ == pytest.approx(oracles.objective(rows, auto.cluster_centers_, method))
    assert_array_equal(auto.labels_, oracles.labels(rows, auto.cluster_centers_))
    assert auto.inertia_ <= plain.inertia_ * 1.001


@pytest.mark.parametrize(
    ("model", "n_features", "gaps", "explores"),
    [
        (ns.KMeans(3), 2, 0.2, True),
        (ns.KMeans(3), 2, 0, False),
        (ns.KMeans(3), 10, 0.2, False),
        (ns.KMeans(3, init=np.eye(3, 2), search="split-merge"), 2, 0.2, False),
        (ns.KMedians(3), 2, 0.2, False),
    ],
)
def test_auto_fits_a_gaussian_only_for_gaps_among_few_features(
    model, n_features, gaps, explores, monkeypatch
):
    fitted, fit = [], fitting.fit_gaussian
    monkeypatch.setattr(fitting, "fit_gaussian", lambda found: fitted.append(found) or fit(found))
    model.set_params(random_state=0).fit(oracles.blobs(200, n_features, gaps=gaps)[0])
    assert bool(fitted) == explores


def test_on_o2000_expected_distances_land_nearer_the_true_centres(data_folder):
    available, both, expected = (
        two_stage.errors("o2000", missing, 4).mean()
        for missing in ("available", "two-stage", "expected")
    )
    assert expected < available / 3
    assert both <= available
