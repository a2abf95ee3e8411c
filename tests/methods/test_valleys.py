import numpy as np
import pytest
from scipy.stats import binom

from nanscale.methods.valleys import valley_p_value


@pytest.mark.parametrize(
    ("first", "second", "expected"), [(40, 40, 40), (90, 40, 60), (40, 4000, 80)]
)
def test_it_is_a_binomial_test_against_the_capped_geometric_mean(first, second, expected):
    valleys = np.array([0, 10, 29])
    p_values = valley_p_value(valleys, first, second)
    np.testing.assert_allclose(p_values, binom.cdf(valleys, valleys + expected, 0.5))


def test_a_shallow_dip_is_no_valley_however_many_rows_show_it():
    assert valley_p_value(8e5, 1e6, 1e6) == 1
    assert valley_p_value(8e5, 1e6, 1e6, max_ratio=0.9) < 1e-9
    assert valley_p_value(0, 0, 50) == 1


def test_weights_count_as_their_effective_rows():
    assert valley_p_value(100, 400, 400, rows_per_weight=0.1) == valley_p_value(10, 40, 40)
