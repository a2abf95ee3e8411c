import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from nanscale.kernels.bins import BinEdges, count_into_bins
from nanscale.kernels.columns import LARGEST


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(data=st.data())
def test_each_value_is_counted_where_searchsorted_puts_it(dtype, data):
    most = min(LARGEST, float(np.finfo(dtype).max))  # A job refuses larger values.
    finite = st.floats(-most, most, width=8 * dtype().itemsize)
    edges = np.unique(data.draw(arrays(dtype, st.integers(0, 40), elements=finite)))
    cells = st.one_of(finite, st.sampled_from([np.nan, *edges.tolist()]))
    column = data.draw(arrays(dtype, st.integers(0, 300), elements=cells))
    labels = (np.arange(len(column)) % 4 - 1).astype(np.int32)
    weights = np.arange(len(column)) % 3.0
    found, expected = np.zeros((2, len(edges) + 2, 3))
    bins = np.where(np.isnan(column), 0, 1 + np.searchsorted(edges, column, side="right"))
    np.add.at(expected, (bins, labels), weights * (labels >= 0))
    n_observed = count_into_bins(column, labels, weights, BinEdges.of(edges), found)
    assert_array_equal(found, expected)
    assert n_observed == np.sum((bins > 0) & (labels >= 0) & (weights > 0))
