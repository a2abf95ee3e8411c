"""What all imputers do."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

import nanscale as ns
from nanscale.engines import layout
from nanscale.impute import GaussianImputer, KNNImputer, SoftImputer, SVDImputer
from tests import oracles

IMPUTERS = [GaussianImputer(), KNNImputer(), SoftImputer(), SVDImputer()]
VARIANTS = [
    KNNImputer(donors="complete-case"),
    KNNImputer(donors="incomplete-case", missing="available"),
    KNNImputer(missing="expected"),
]


@pytest.mark.slow
@parametrize_with_checks(IMPUTERS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture(params=IMPUTERS + VARIANTS, ids=repr)
def imputer(request):
    return clone(request.param)


@pytest.fixture
def rows():
    rows = oracles.correlated(200, 6, gaps=0.15)
    rows[7] = np.nan
    return rows


def test_gaps_are_filled_better_than_by_the_mean_and_nothing_else_changes(imputer, rows):
    complete, is_gap, given = oracles.correlated(200, 6, gaps=0), np.isnan(rows), rows.copy()
    filled = imputer.fit_transform(rows)
    assert_array_equal(rows, given)
    assert_array_equal(filled[~is_gap], rows[~is_gap])
    by_mean = np.where(is_gap, np.nanmean(rows, axis=0), rows)
    assert np.linalg.norm(filled - complete) < 0.97 * np.linalg.norm(by_mean - complete)


def test_whole_weights_equal_repeated_rows(imputer, rows):
    weights = np.arange(len(rows)) % 4
    weighted = clone(imputer).fit(rows, sample_weight=weights).transform(rows)
    assert_allclose(weighted, imputer.fit(rows.repeat(weights, axis=0)).transform(rows), atol=1e-6)


def test_lazy_rows_stay_lazy_and_give_the_same(imputer, rows, monkeypatch):
    expected = clone(imputer).fit_transform(rows)
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 30)
    filled = imputer.fit_transform(dask.array.from_array(rows, (30, 6)))
    assert isinstance(filled, ns.Data)
    assert_allclose(pickle.loads(pickle.dumps(filled)).to_numpy(), expected, atol=1e-6)


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 1e4), (np.float64, 1e8)])
def test_rows_far_from_the_origin_are_filled_like_centred_ones(imputer, rows, dtype, offset):
    far = (rows + offset).astype(dtype)
    filled = clone(imputer).fit_transform(far)
    assert filled.dtype == dtype
    assert_allclose(filled - offset, imputer.fit_transform(far.astype(float) - offset), atol=2e-3)


def test_a_feature_that_is_never_observed_stays_a_gap_and_changes_nothing(imputer, rows):
    frame = pd.DataFrame(rows, columns=list("abcdef")).assign(never=np.nan)
    with pytest.warns(ns.Notice, match="'never'"):
        filled = clone(imputer).set_output(transform="pandas").fit_transform(frame)
    assert filled.pop("never").isna().all()
    assert_allclose(filled, imputer.fit_transform(rows), atol=1e-6)


@pytest.mark.filterwarnings("ignore:No row is complete")
@pytest.mark.parametrize("rows", [[[1, np.nan], [np.nan, 2]], [[1, 2], [1, 2], [np.nan, 2]]])
def test_the_least_data_is_enough(imputer, rows):
    assert_allclose(imputer.fit_transform(rows), [[1, 2]] * len(rows))


@pytest.mark.parametrize(
    ("imputer", "message"),
    [
        (GaussianImputer(ridge=0), "ridge"),
        (KNNImputer(0), "n_neighbors"),
        (KNNImputer(donors="complete"), "Did you mean 'complete-case'"),
        (KNNImputer(missing="fwpd"), "Choose from"),
        (SoftImputer(cooling=1), "cooling"),
        (SVDImputer(7), "rank=7"),
        (SVDImputer(1.5), "rank"),
    ],
)
def test_bad_options_are_refused(imputer, message, rows):
    with pytest.raises(ns.InputError, match=message):
        imputer.fit(rows)
