import numpy as np
import pytest
import sklearn.impute
from numpy.testing import assert_allclose

import nanscale as ns
from nanscale.impute import KNNImputer
from tests import oracles


@pytest.mark.parametrize(("n_rows", "n_neighbors"), [(1200, 5), (100, 1), (30, 50)])
def test_it_is_scikit_learns_where_all_pairs_share_a_feature(n_rows, n_neighbors):
    rows = oracles.correlated(n_rows, 9)
    rows[:, 0] = np.random.default_rng(0).normal(size=n_rows)
    theirs = sklearn.impute.KNNImputer(n_neighbors=n_neighbors).fit_transform(rows)
    assert_allclose(KNNImputer(n_neighbors).fit_transform(rows), theirs)


@pytest.mark.parametrize("missing", ["partial", "available", "expected"])
@pytest.mark.parametrize("donors", ["any", "complete-case", "incomplete-case"])
def test_donors_and_distances_follow_their_definitions(donors, missing):
    rows = oracles.correlated(150, 4, gaps=0.35)
    rows = rows[~np.isnan(rows).all(axis=1)]
    has, expected = ~np.isnan(rows), rows.copy()
    distances = ns.pairwise_distances(rows, missing=missing)
    if missing != "expected":
        distances[~(has @ has.T)] = np.nan
    is_kept = has.all(axis=1) | (donors != "complete-case")
    for row, feature in np.argwhere(~has):
        away = np.nan_to_num(distances[row], nan=np.nanmean(distances[row, is_kept]))
        may_serve = is_kept & has[:, feature]
        if donors == "incomplete-case":
            may_serve &= has[:, has[row]].all(axis=1)
        nearest = np.argsort(away[may_serve], kind="stable")[:3]
        expected[row, feature] = rows[may_serve, feature][nearest].mean()
    assert_allclose(KNNImputer(3, donors=donors, missing=missing).fit_transform(rows), expected)


def test_many_donors_are_sampled_with_a_notice():
    rows = np.linspace(0, 1, 5000)[:, None] * [1, 2]
    with pytest.warns(ns.Notice, match="random sample of 500"):
        model = KNNImputer(max_donors=500, random_state=0).fit(rows)
    assert model.n_donors_ == 500
    assert_allclose(model.transform([[0.1, np.nan], [0.9, np.nan]])[:, 1], [0.2, 1.8], atol=0.02)


def test_without_a_complete_row_complete_case_gives_means():
    with pytest.warns(ns.Notice, match="No row is complete"):
        filled = KNNImputer(donors="complete-case").fit_transform(
            [[1, np.nan], [3, np.nan], [np.nan, 5]]
        )
    assert_allclose(filled, [[1, 5], [3, 5], [2, 5]])


def test_small_weights_are_scaled_to_mean_one():
    rows = oracles.correlated(100, 4)
    with pytest.warns(ns.Notice, match="scaled to mean 1"):
        model = KNNImputer().fit(rows, sample_weight=np.full(100, 0.01))
    assert_allclose(model.transform(rows), KNNImputer().fit_transform(rows))
