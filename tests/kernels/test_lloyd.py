import numpy as np
import pytest
from numpy.testing import assert_allclose

from nanscale.kernels.lloyd import FewRows, move_to_means


def one_step(values, weights, centers):
    labels = np.nansum((values[:, None] - centers) ** 2, axis=2).argmin(axis=1)
    members = (labels == np.arange(len(centers))[:, None]) * weights
    mass = members @ ~np.isnan(values)
    return np.where(mass > 0, members @ np.nan_to_num(values) / np.maximum(mass, 1e-300), centers)


@pytest.mark.parametrize("n_steps", [0, 1, 4])
def test_the_steps_are_lloyds_on_the_observed_values(n_steps):
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=(203, 5)), rng.random(203)
    expected = start = np.vstack([values[:4], np.full(5, 50.0)])  # The last gets no row.
    values[rng.random(values.shape) < 0.2] = np.nan
    for _ in range(n_steps):
        expected = one_step(values, weights, expected)
    assert_allclose(move_to_means(FewRows.of(values, weights), start, n_steps, 0.0), expected)


def test_it_stops_at_a_small_gain():
    values = np.random.default_rng(0).normal(size=(500, 2))
    rows, start = FewRows.of(values, None), values[:5]
    assert_allclose(move_to_means(rows, start, 100, 0.99), one_step(values, 1.0, start))
    settled = move_to_means(rows, start, 1000, 0.0)
    assert_allclose(one_step(values, 1.0, settled), settled)
