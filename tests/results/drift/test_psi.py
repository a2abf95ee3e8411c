"""The bins, the PSI and the test of chance, against pandas and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from nanscale.results.drift.psi import decile_edges, p_value, psi_terms


def test_the_bins_are_those_of_qcut():
    values = np.random.default_rng(0).lognormal(size=1000)
    ours = np.searchsorted(decile_edges(values), values, "right")
    assert ours.tolist() == pd.qcut(values, 10, labels=False).tolist()


@pytest.mark.parametrize("values", [[0] * 95 + [3, 4, 5, 6, 7], [0] * 9, [-5] * 3 + [0] * 97])
def test_a_frequent_value_has_a_bin_to_itself(values):
    edges = decile_edges(np.array(values, float))
    below, own, above = np.searchsorted(edges, [-4, 0, 3], "right")
    assert below < own < above


def test_no_value_gives_no_edge():
    assert not len(decile_edges(np.full(3, np.nan)))


def test_an_empty_bin_counts_as_a_small_share():
    expected = [0.5 * np.log(2), (1e-4 - 0.5) * np.log(1e-4 / 0.5), 0]
    assert psi_terms(np.array([5, 5, 0]), np.array([8, 0, 0])) == pytest.approx(expected)


def test_the_p_value_is_that_of_the_g_test():
    then, now = np.array([30, 50, 0, 20, 0]), np.array([10, 9, 0, 12, 3])
    table = np.delete([then, now], 2, axis=1)
    expected = chi2_contingency(table, lambda_="log-likelihood").pvalue
    assert p_value(then, now) == pytest.approx(expected)
    assert p_value(then, 0 * now) == p_value(np.array([4, 0]), np.array([9, 0])) == 1
