"""The hierarchy, the splits and their growth, each against a plain oracle."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import cut_tree, linkage
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from nanscale.models.halves import HalfFit, agreements
from nanscale.models.hierarchy import Hierarchy
from nanscale.models.splits import SizeRule, fit_split, with_sides_of
from nanscale.models.tree_growth import _ward_merges


@st.composite
def hierarchies(draw):
    n_roots, n_splits = draw(st.integers(1, 5)), draw(st.integers(1, 8))
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    hierarchy = replace(
        Hierarchy.of_roots(n_roots),
        merges=_ward_merges(rng.normal(size=(n_roots, 2)), np.ones((n_roots, 2))),
        parents=rng.integers(n_roots + np.arange(n_splits)),
        shares=rng.dirichlet(np.ones(n_roots + n_splits)),
    )
    return replace(hierarchy, cluster_of_leaf=hierarchy.root_of_leaf)


@given(hierarchies())
def test_each_level_divides_one_cluster_of_the_level_before(hierarchy):
    for k in range(2, hierarchy.n_leaves + 1):
        finer = hierarchy.level(k)
        assert len(set(finer)) == len(set(zip(finer, hierarchy.level(k - 1), strict=True))) == k
        assert np.all(np.diff(np.bincount(finer, hierarchy.shares)) <= 0)
        assert len(hierarchy.cut(k).needed_splits) == max(k - hierarchy.n_roots, 0)


@given(hierarchies(), st.data())
def test_a_split_undoes_the_merge_of_its_parts(hierarchy, data):
    cluster = data.draw(st.integers(0, hierarchy.k - 1))
    finer = hierarchy.split(cluster)
    assert finer.k == hierarchy.k + (np.count_nonzero(hierarchy.cluster_of_leaf == cluster) > 1)
    if finer.k > hierarchy.k:
        merged = finer.merge([cluster, hierarchy.k])
        np.testing.assert_array_equal(merged.cluster_of_leaf, hierarchy.cluster_of_leaf)
        assert merged.needed_splits == []


def test_merges_are_those_of_wards_linkage():
    points = np.random.default_rng(0).normal(size=(12, 3))
    merges = _ward_merges(points.copy(), np.ones_like(points))
    hierarchy = replace(Hierarchy.of_roots(12), merges=merges)
    for k in range(2, 12):
        expected = cut_tree(linkage(points, "ward"), k)[:, 0]
        assert adjusted_rand_score(hierarchy.level(k), expected) == 1


def test_an_edit_is_replayed_on_the_matching_clusters_of_a_half():
    result = Hierarchy.of_roots(3)
    half = HalfFit(result, np.array([[0, 2], [1, 0], [2, 1]]), np.ones(3))
    merged = result.merge([0, 1])
    assert agreements(merged, [half.merge(result, [0, 1])]) == pytest.approx(1)
    assert agreements(merged, [replace(half, hierarchy=merged)]) < 0.5


def two_clouds(n_rows, share_of_second, gaps):
    rng = np.random.default_rng(0)
    is_second = rng.random(n_rows) < share_of_second
    points = rng.normal(size=(n_rows, 4)) + 1.5 * is_second[:, None]
    return np.where(rng.random(points.shape) < gaps, np.nan, points), is_second


def test_a_split_is_weighted_2_means():
    points, _ = two_clouds(300, 0.3, gaps=0)
    weights = np.random.default_rng(1).uniform(0.1, 3, 300)
    split = fit_split(points, weights, SizeRule())
    expected = KMeans(2, init=split.points, n_init=1, tol=0).fit(points, sample_weight=weights)
    best = KMeans(2, n_init=10, random_state=0).fit(points, sample_weight=weights)
    np.testing.assert_allclose(split.points, expected.cluster_centers_, atol=1e-9)
    assert expected.inertia_ <= 1.001 * best.inertia_


def test_the_probability_of_a_side_is_calibrated_across_gaps():
    points, is_second = two_clouds(5000, 0.5, gaps=0.3)
    odds = fit_split(points, np.ones(5000), SizeRule()).log_odds(points)
    accuracy = np.mean((odds > 0) == is_second)
    stated = np.mean(1 / (1 + np.exp(-np.abs(odds))))
    assert stated == pytest.approx(max(accuracy, 1 - accuracy), abs=0.04)


def test_a_split_slides_until_both_sides_are_large_enough():
    points, _ = two_clouds(1000, 0.15, gaps=0.2)
    split = fit_split(points, np.ones(1000), SizeRule())
    split = with_sides_of(split, points, np.ones(1000), SizeRule(450))
    assert np.count_nonzero(split.log_odds(points) > 0) == 450


def test_a_split_with_a_least_side_stays_when_it_is_refitted():
    points, weights = two_clouds(1000, 0.15, gaps=0.2)[0], np.ones(1000)
    split = fit_split(points, weights, rule := SizeRule(450))
    np.testing.assert_allclose(fit_split(points, weights, rule, split).points, split.points)
    assert np.count_nonzero(split.log_odds(points) > 0) == 450


def test_rows_that_differ_only_in_their_gaps_are_not_split():
    points = np.array([[0.1, np.nan], [0.1, 0.7], [np.nan, 0.7]] * 5)
    assert fit_split(points, np.ones(15), SizeRule()) is None
