"""Expected values of gaps, against the textbook formulas."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from nanscale.engines.blocks import Block
from nanscale.models.family import Components
from nanscale.models.mixture.components import GaussianMixture
from nanscale.models.mixture.parameters import Background, MixtureParameters
from nanscale.models.schema import Schema

SCHEMA = Schema((0, 3, 0, 0))


def mixture_and_rows(is_diagonal):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(2, 3, 5))
    matrices = factors @ factors.transpose(0, 2, 1)
    parameters = MixtureParameters(
        SCHEMA,
        np.array([0.3, 0.7]),
        rng.normal(size=(2, 3)),
        np.einsum("kii->ki", matrices).copy() if is_diagonal else matrices,
        rng.dirichlet([2] * 3, 2),
        Background(0.0, np.ones(3), np.full(3, 1 / 3)),
    )
    rows = rng.normal(size=(80, 4))
    rows[:, 1] = rng.integers(3, size=80)
    rows[rng.random(rows.shape) < 0.4] = np.nan
    rows[0] = np.nan
    return GaussianMixture(parameters, None, None), rows


def by_the_book(parameters, row):
    """The components' posterior probabilities, and their conditional means."""
    numbers = row[SCHEMA.numbers]
    seen, posterior, means = ~np.isnan(numbers), parameters.weights.copy(), parameters.means.copy()
    for at, (mean, matrix) in enumerate(zip(parameters.means, parameters.matrices, strict=True)):
        if seen.any():
            known = matrix[np.ix_(seen, seen)]
            posterior[at] *= multivariate_normal(mean[seen], known).pdf(numbers[seen])
            means[at] += matrix[:, seen] @ np.linalg.solve(known, numbers[seen] - mean[seen])
        if not np.isnan(row[1]):
            posterior[at] *= parameters.level_shares[at, int(row[1])]
    return posterior / posterior.sum(), means


@pytest.mark.parametrize("is_diagonal", [False, True])
def test_a_mixture_gives_conditional_means_and_level_probabilities(is_diagonal):
    mixture, rows = mixture_and_rows(is_diagonal)
    numbers, levels = mixture.expected_values(Block(rows), SCHEMA)
    for row, own_numbers, own_levels in zip(rows, numbers, levels, strict=True):
        posterior, means = by_the_book(mixture.parameters, row)
        gaps = np.isnan(row[SCHEMA.numbers])
        np.testing.assert_allclose(own_numbers[gaps], (posterior @ means)[gaps], atol=1e-5)
        np.testing.assert_allclose(
            own_levels, posterior @ mixture.parameters.level_shares, atol=1e-5
        )


def test_any_family_averages_its_typical_rows():
    mixture, rows = mixture_and_rows(is_diagonal=False)
    numbers, levels = Components.expected_values(mixture, Block(rows), SCHEMA)
    posteriors = np.array([by_the_book(mixture.parameters, row)[0] for row in rows])
    modes = np.eye(3)[mixture.parameters.level_shares.argmax(axis=1)]
    np.testing.assert_allclose(numbers, posteriors @ mixture.parameters.means, atol=1e-5)
    np.testing.assert_allclose(levels, posteriors @ modes, atol=1e-5)
