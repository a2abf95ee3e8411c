"""The transform of skewed numbers."""

import numpy as np
import pytest
from scipy.stats import skew, yeojohnson

from nanscale.methods.power_transform import PowerTransform, fit_logarithm, fit_power

NORMAL = np.random.default_rng(0).normal(size=4000)


def tail_of(column, weights=None):
    return fit_power(column, np.ones(len(column)) if weights is None else weights)


@pytest.mark.parametrize("power", [-1.5, 0, 0.5])
def test_within_its_reach_it_is_yeo_johnson(power):
    values = np.linspace(3, 50, 20)
    np.testing.assert_allclose(
        PowerTransform(3, 2, power)(values), yeojohnson((values - 3) / 2, power)
    )


@pytest.mark.parametrize("column", [np.exp(NORMAL), 1e9 - np.exp(2 * NORMAL), NORMAL**2 * 1e-9])
def test_a_long_tail_is_drawn_in_and_can_be_put_back(column):
    tail = tail_of(column)
    assert abs(skew(tail(column))) < 0.7 < abs(skew(column))
    assert np.all(np.diff(tail(np.unique(column))) > 0)
    np.testing.assert_allclose(tail.inverse(tail(column)), column, rtol=1e-6)


def test_a_few_outliers_are_no_tail():
    assert tail_of(np.r_[NORMAL, [1e6] * 5]) is None


def test_an_outlier_still_stands_out():
    column = np.exp(2 * NORMAL)
    tail = tail_of(column)
    drawn_in = tail(column)
    assert tail(np.array([1e3 * column.max()]))[0] > drawn_in.mean() + 6 * drawn_in.std()


def test_rows_without_weight_have_no_say():
    column = np.r_[NORMAL, 50 * np.exp(NORMAL[:800])]
    assert tail_of(column) is not None
    assert tail_of(column, np.r_[np.ones(4000), np.zeros(800)]) is None


@pytest.mark.parametrize("sign", [1, -1])
def test_the_logarithm_undoes_a_shifted_exponential(sign):
    normal = np.linspace(-2, 2, 1001)
    values = 7 + sign * np.exp(normal)
    np.testing.assert_allclose(fit_logarithm(values)(values), sign * (normal + 2), atol=1e-9)
    assert fit_logarithm(normal) is None
