from functools import reduce
from operator import add

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nanscale.engines.blocks import Block
from nanscale.engines.programs import drive
from nanscale.engines.run import Run
from nanscale.estimators.intake import as_table
from nanscale.methods.exact_quantiles import one_group, quantiles
from nanscale.methods.local_passes import local_passes
from tests import oracles


def find(rows, share, weights=None):
    source = as_table(rows, weights).source
    guess = np.zeros((1, source.n_features))
    with Run().passes(source, "test") as passes:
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


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("reach", [0, 0.01, 0.1, 0.5, 9])  # From no value listed to too many.
def test_listed_and_binned_blocks_add_up_to_the_same_medians(reach, dtype):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3000, 11)).astype(dtype)
    rows[:, 0], rows[rng.random(rows.shape) < 0.1] = rows[:, 0].round(), np.nan
    rows[:, -1] = np.arange(3000) % 4 - 1  # The group, of which -1 is none.
    blocks = [Block(part) for part in np.split(rows, [10, 200, 400, 600, 2900, 2950])]
    ends = np.full((3, 11), reach)
    search = quantiles(0.5, lambda block: block.values[:, -1].astype(int), -ends, ends, 16)
    medians = drive(search, lambda work: reduce(add, map(work, blocks)))
    expected = [np.nanmedian(rows[rows[:, -1] == group].astype(float), 0) for group in range(3)]
    np.testing.assert_array_equal(medians, expected)


def test_a_window_that_holds_the_answer_and_few_other_values_takes_one_pass():
    rows = np.random.default_rng(0).normal(size=(100_001, 40))
    ends = np.full((1, 40), 0.02)
    with local_passes(rows, None) as passes:
        [medians] = passes.run(quantiles(0.5, one_group, -ends, ends, 4096))
    np.testing.assert_array_equal(medians, np.median(rows, axis=0))
    assert passes.count == 1
