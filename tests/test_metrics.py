import itertools

import dask.array as da
import numpy as np
import pytest
import sklearn.metrics
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import nanscale as ns
from nanscale import metrics

ORACLES = {
    metrics.adjusted_rand_index: sklearn.metrics.adjusted_rand_score,
    metrics.normalized_mutual_information: sklearn.metrics.normalized_mutual_info_score,
    metrics.accuracy: lambda true, found: max(
        np.mean(np.array(matching)[found] == true) for matching in itertools.permutations(range(4))
    ),
}


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(1, 3)), min_size=1))
def test_weighted_scores_equal_the_oracles_on_repeated_rows(rows):
    true, found, counts = np.array(rows).T
    for metric, oracle in ORACLES.items():
        expected = oracle(np.repeat(true, counts), np.repeat(found, counts))
        assert metric(true, found, sample_weight=counts) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("metric", ORACLES)
def test_lazy_and_gridded_labels_leave_out_unlabelled_rows(metric):
    rng = np.random.default_rng(0)
    true = rng.integers(4, size=(400, 500))
    found = np.where(rng.random(true.shape) < 0.3, rng.integers(-1, 4, true.shape), true)
    expected = ORACLES[metric](true[found >= 0], found[found >= 0])
    grid = xr.DataArray(da.from_array(found.T, 100), dims=["x", "y"])
    assert metric(xr.DataArray(true, dims=["y", "x"]), grid) == pytest.approx(expected)
    assert metric(true.ravel(), da.from_array(found.ravel(), 30_000)) == pytest.approx(expected)


def test_centroid_index_counts_orphans_both_ways():
    true = [[0.0], [10.0], [20.0], [30.0]]
    assert metrics.centroid_index(true, [[31.0], [1.0], [19.0], [9.0]]) == 0
    assert metrics.centroid_index(true, [[-1.0], [0.5], [1.0], [24.0]]) == 2
    assert metrics.centroid_index(true, [*true, [100.0]]) == 1


def test_labels_of_unequal_length():
    with pytest.raises(ns.InputError, match="shapes"):
        metrics.accuracy([0, 1], [0, 1, 1])
