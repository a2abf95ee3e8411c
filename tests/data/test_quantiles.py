import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nanscale.data.intake import as_table
from nanscale.data.quantiles import one_group, quantiles
from nanscale.engines.passes import passes_over
from tests import oracles


def find(rows, share, weights=None):
    source = as_table(rows, weights).source
    guess = np.zeros((1, source.n_features))
    with passes_over(source, "test") as passes:
        return passes.run(quantiles(share, one_group, guess, guess, 16))[0], passes.count


@given(oracles.problems(most_features=5), st.sampled_from([0.25, 0.5, 0.75]))
def test_weighted_quantiles_equal_those_of_repeated_rows(problem, share):
    rows, _, weights = problem
    repeated = rows if weights is None else np.repeat(rows, weights.astype(int), axis=0)
    columns = [column[~np.isnan(column)].astype(float) for column in repeated.T]
    expected = [
        np.quantile(column, share, method="averaged_inverted_cdf") if len(column) else np.nan
        for column in columns
    ]
    np.testing.assert_allclose(find(rows, share, weights)[0], expected, rtol=1e-14)


@pytest.mark.parametrize("sign", [1, -1])
def test_values_over_all_magnitudes_take_few_passes(sign):
    rows = sign * 2.0 ** np.arange(-1000, 401)[:, None]
    median, n_passes = find(rows, 0.5)
    assert median == np.median(rows)
    assert n_passes < 12


def test_an_exact_half_of_fractional_weights_gives_the_midpoint():
    assert find(da.arange(6.0)[:, None], 0.5, np.full(6, 0.1))[0] == 2.5
