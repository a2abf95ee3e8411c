import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from nanscale.kernels.bins import BinEdges, count_below, count_into_bins
from nanscale.kernels.columns import LARGEST


def histogram(column, edges, weights):
    bins = np.where(np.isnan(column), 0, 1 + np.searchsorted(edges, column, side="right"))
    return np.bincount(bins, weights, len(edges) + 2)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(data=st.data())
def test_each_value_is_counted_where_searchsorted_puts_it(dtype, data):
    most = min(LARGEST, float(np.finfo(dtype).max))  # A job refuses larger values.
    finite = st.floats(-most, most, width=8 * dtype().itemsize)
    edges = [np.unique(data.draw(arrays(dtype, st.integers(0, 40), elements=finite))) for _ in "ab"]
    cells = st.one_of(finite, st.sampled_from([np.nan, *np.concatenate(edges).tolist()]))
    values = data.draw(arrays(dtype, (data.draw(st.integers(0, 100)), 3), elements=cells))
    weights = np.arange(len(values)) % 3.0
    expected = np.concatenate([histogram(values[:, at], edges[at], weights) for at in (0, 1)])
    found = np.zeros(len(expected))
    count_into_bins(values, weights, BinEdges.of(edges), found)
    assert_array_equal(found, expected)


def test_rows_of_many_tiles_are_each_counted_once():
    rng = np.random.default_rng(0)
    values = rng.lognormal(0, 3, (3001, 40)).astype(np.float32)
    values[rng.random(values.shape) < 0.1] = np.nan
    edges = [np.unique(column[column > 0][:500]) for column in values.T]
    expected = np.concatenate(
        [histogram(*each, None) for each in zip(values.T, edges, strict=True)]
    )
    found = np.zeros(len(expected), np.uint32)
    count_into_bins(values, None, BinEdges.of(edges), found)
    assert_array_equal(found, expected)


@pytest.mark.parametrize("n_rows", [0, 50, 12_003])
def test_values_below_each_limit_are_counted_without_gaps_or_ties(n_rows):
    rng = np.random.default_rng(0)
    values = rng.choice(np.array([np.nan, -1, 0, 1, 2], np.float32), (n_rows, 13))
    limits = rng.choice(np.array([-1, 0.5, 1, np.inf], np.float32), (3, 11))
    expected = [np.searchsorted(np.sort(values[:, at]), limits[:, at]) for at in range(11)]
    assert_array_equal(count_below(values, limits).T, expected)
