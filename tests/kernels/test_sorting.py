import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from nanscale.kernels.sorting import distinct_counts, sort_lines, sort_order


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(data=st.data())
def test_lines_get_the_order_of_a_stable_sort(dtype, data):
    shape = data.draw(array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=20))
    floats = st.floats(allow_nan=False, width=8 * dtype().itemsize)
    lines = data.draw(arrays(dtype, shape, elements=floats | st.sampled_from([np.nan, -np.nan])))
    lines = np.tile(lines, data.draw(st.sampled_from([1, 200])))  # Short ones need no kernel.
    order, ordered = sort_lines(lines)
    assert_array_equal(order, np.argsort(lines, kind="stable"))
    assert_array_equal(ordered, np.sort(lines))


@pytest.mark.parametrize("origin", [0, -1e15])
def test_values_that_differ_only_in_their_last_bits_are_put_right(origin):
    rng = np.random.default_rng(0)
    values = origin + rng.normal(0, 1000, 2**20 + 5).round()
    values[::7] = np.nan
    order, _ = sort_order(values)
    assert_array_equal(order, np.argsort(values, kind="stable")[: np.sum(values == values)])
    expected = np.unique(values[values == values], return_counts=True)
    assert_array_equal(distinct_counts(values), expected)
