"""The compiled E step against the textbook's formulas, row by row."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses
from nanscale.models.mixture.em import COVARIANCE_TYPES, Expectations, Prior, maximise, run_em
from nanscale.models.mixture.parameters import Background, MixtureParameters
from nanscale.models.schema import Schema

# The levels of each column, or 0 for a number; and the number of components.
CASES = [((0,), 1), ((0, 3, 0, 0, 2), 3), ((4, 2), 5), ((0,) * 11, 9)]


def problem(n_levels, k, is_diagonal, dtype=np.float64):
    rng, schema = np.random.default_rng(k), Schema(n_levels)
    d, levels = len(schema.numbers), rng.random((k + 1, sum(n_levels))) + 0.1
    levels /= schema.category_totals(levels)
    roots = rng.normal(size=(k, d, d + 2))
    covariances = (roots**2).sum(axis=2) if is_diagonal else roots @ roots.mT
    background = Background(0.05, rng.uniform(5, 9, d), levels[k])
    shares, means = rng.dirichlet(np.full(k, 5)), rng.normal(size=(k, d))
    values = np.stack([rng.integers(n, size=60) if n else rng.normal(0, 3, 60) for n in n_levels]).T
    values = np.where(rng.random(values.shape) < np.linspace(0, 1, 60)[:, None], np.nan, values)
    block = Block(np.ascontiguousarray(values, dtype), rng.random(60))
    return MixtureParameters(schema, shares, means, covariances, levels[:k], background), block


def assert_sums_by_the_book(components, block):
    k, is_diagonal = len(components), components.is_diagonal
    weight = offsets = squares = log_likelihood = 0
    levels = np.zeros(components.level_shares.shape)
    for row, row_weight in zip(block.values, block.usable_weights(), strict=True):
        logs, row_offsets, row_squares, row_levels = by_the_book(components, row)
        shares = row_weight * np.exp(logs - logsumexp(logs))[:k]
        weight, log_likelihood = weight + shares, log_likelihood + row_weight * logsumexp(logs)
        offsets = offsets + shares[:, None] * row_offsets
        squares = squares + shares[:, None, None] * row_squares
        levels[:, row_levels] += shares[:, None]
    found = Expectations.of(components, block)
    squares = np.einsum("kii->ki", squares) if is_diagonal else squares
    assert found.log_likelihood == pytest.approx(log_likelihood)
    assert found.n_rows == pytest.approx(block.usable_weights().sum())
    np.testing.assert_allclose(found.weight, weight, atol=1e-9)
    np.testing.assert_allclose(found.offsets, offsets, atol=1e-9)
    np.testing.assert_allclose(found.squares, squares, atol=1e-8)
    np.testing.assert_allclose(found.levels, levels, atol=1e-9)


def by_the_book(components, row):
    """The log of share times density, the background's last; and the completed moments."""
    schema, background = components.schema, components.background
    x, codes = row[schema.numbers].astype(float), row[schema.categories]
    seen, levels = ~np.isnan(x), (codes + schema.first_levels[:-1])[~np.isnan(codes)].astype(int)
    logs, offsets, squares = [], [], []
    for at, (mean, matrix) in enumerate(zip(components.means, components.covariances, strict=True)):
        matrix = np.diag(matrix) if components.is_diagonal else matrix
        own = matrix[np.ix_(seen, seen)]
        log = multivariate_normal(mean[seen], own).logpdf(x[seen]) if seen.any() else 0
        log += np.log(components.level_shares[at, levels]).sum()
        logs.append(log + np.log(components.weights[at] * (1 - background.weight)))
        slopes = matrix[:, seen] @ np.linalg.inv(own)
        offsets.append(slopes @ (x - mean)[seen])
        squares.append(np.outer(offsets[-1], offsets[-1]) + matrix - slopes @ matrix[seen])
    flat = np.log(background.level_shares[levels]).sum() - np.log(background.widths[seen]).sum()
    return (
        np.r_[logs, flat + np.log(background.weight)],
        np.array(offsets),
        np.array(squares),
        levels,
    )


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("is_diagonal", [False, True])
@pytest.mark.parametrize(("n_levels", "k"), CASES)
def test_the_sums_of_a_pass(n_levels, k, is_diagonal, dtype):
    components, block = problem(n_levels, k, is_diagonal, dtype)
    assert_sums_by_the_book(components, block)


@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize("apart", [1, 100, 1e14])
def test_the_sums_of_mostly_complete_rows_around_their_own_components(is_tied, apart):
    """Far apart, few rows of a tile have a share in a component, and those are summed by row."""
    components, _ = problem((0,) * 19, 6, is_diagonal=False)
    covariances = components.covariances[[0] * 6] if is_tied else components.covariances
    means = components.means * min(apart, 100)
    means[0] *= apart
    components = replace(components, means=means, covariances=covariances)
    rng = np.random.default_rng(0)
    values = means[rng.integers(1, 6, size=90)] + rng.normal(size=(90, 19))
    values[rng.random(values.shape) < 0.02] = np.nan
    assert_sums_by_the_book(components, Block(values, rng.random(90)))


def test_tied_components_keep_their_rows_if_a_mean_lies_far_across_a_strong_correlation():
    components, _ = problem((0, 0), 3, is_diagonal=False)
    means = np.array([[0.0, 0], [5000, -4000], [5002, -3998]])
    covariance = 1 - 1e-13 * np.eye(2)[::-1]
    components = replace(components, means=means, covariances=np.array([covariance] * 3))
    labels = np.repeat([1, 2], 100)
    values = means[labels] + np.linspace(-0.3, 0.3, 200)[:, None]
    np.testing.assert_array_equal(components.score(Block(values)).labels, labels)


@pytest.mark.parametrize("is_diagonal", [False, True])
@pytest.mark.parametrize(("n_levels", "k"), CASES)
def test_what_is_said_of_each_row(n_levels, k, is_diagonal):
    components, block = problem(n_levels, k, is_diagonal)
    logs = np.array([by_the_book(components, row)[0] for row in block.values])
    expected = np.exp(logs[:, :k] - logsumexp(logs[:, :k], axis=1, keepdims=True))
    is_usable, verdicts = block.usable_weights() > 0, components.score(block)
    assert not is_usable.all()
    np.testing.assert_array_equal(verdicts.labels, np.where(is_usable, expected.argmax(axis=1), -1))
    np.testing.assert_allclose(verdicts.confidence, expected.max(axis=1))
    np.testing.assert_allclose(verdicts.log_densities, logsumexp(logs, axis=1), atol=1e-9)
    expected[~is_usable] = np.nan
    np.testing.assert_allclose(components.probabilities(block), expected, atol=1e-12)


@pytest.mark.parametrize("is_diagonal", [False, True])
@pytest.mark.parametrize(("n_levels", "k"), CASES)
def test_a_row_is_judged_the_same_to_the_bit_among_any_others(n_levels, k, is_diagonal):
    components, block = problem(n_levels, k, is_diagonal)
    among_all = components.score(block)
    for row in range(len(block)):
        alone = components.score(Block(block.values[row : row + 1]))
        assert [each[0] for each in alone[:-1]] == [each[row] for each in among_all[:-1]]


@pytest.mark.parametrize("shape", COVARIANCE_TYPES.values(), ids=COVARIANCE_TYPES)
def test_no_step_lowers_the_likelihood(shape):
    components, block = problem((0, 3, 0, 0, 2), 3, shape.is_diagonal)
    likelihoods = []
    for _ in range(8):
        sums = Expectations.of(components, block)
        components = maximise(components, sums, shape, Prior(np.zeros(3), 0, 0))
        likelihoods.append(sums.log_likelihood)
    assert np.all(np.diff(likelihoods[1:]) > 0)


@pytest.mark.parametrize("is_diagonal", [False, True])
def test_a_row_at_the_end_of_the_numbers_goes_to_the_background(is_diagonal):
    components, _ = problem((0, 0), 3, is_diagonal)
    block = Block(np.array([[1e150, -1e150], [1e30, np.nan]]))
    sums = Expectations.of(components, block)
    assert np.isfinite(sums.log_likelihood)
    assert not sums.weight.any()
    assert np.all(components.outlier_scores(block, components.score(block)) > 1e6)


@pytest.mark.parametrize("shape", COVARIANCE_TYPES.values(), ids=COVARIANCE_TYPES)
def test_leaps_reach_the_same_optimum_in_fewer_steps(shape):
    start, _ = problem((0, 0, 3), 2, shape.is_diagonal)
    rng = np.random.default_rng(0)
    groups = rng.integers(2, size=(4000, 1))
    values = np.c_[
        1.5 * groups + rng.normal(size=(4000, 2)), groups + rng.integers(2, size=(4000, 1))
    ]
    passes = BlockPasses(Block(np.where(rng.random(values.shape) < 0.4, np.nan, values)))
    prior = Prior(np.full(2, 1e-3), 1.0, 1.0)
    plain, leaping = (
        passes.run(run_em(start, shape, prior, 5000, 1e-9, may_leap)) for may_leap in (False, True)
    )
    assert leaping.n_iter < 0.6 * plain.n_iter
    np.testing.assert_allclose(leaping.parameters.means, plain.parameters.means, atol=0.01)
    assert leaping.bic == pytest.approx(plain.bic, abs=0.1)
