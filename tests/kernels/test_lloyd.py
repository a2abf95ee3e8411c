import numpy as np
import pytest
from numpy.testing import assert_allclose

from nanscale.kernels.lloyd import FewRows, move_to_means, nearest, split_each


def one_step(values, weights, centers):
    labels = np.nansum((values[:, None] - centers) ** 2, axis=2).argmin(axis=1)
    members = (labels == np.arange(len(centers))[:, None]) * weights
    mass = members @ ~np.isnan(values)
    return np.where(mass > 0, members @ np.nan_to_num(values) / np.maximum(mass, 1e-300), centers)


@pytest.mark.parametrize("n_steps", [0, 1, 4, 12])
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


def test_the_two_nearest_centres_are_measured_on_the_observed_values():
    rng = np.random.default_rng(0)
    values, centers = rng.normal(size=(50, 11)), rng.normal(size=(4, 11))
    values[rng.random(values.shape) < 0.2] = np.nan
    squares = np.nansum((values[:, None] - centers) ** 2, axis=2)
    labels, *losses = nearest(FewRows.of(values, None), centers)
    assert labels.tolist() == squares.argmin(axis=1).tolist()
    assert_allclose(losses, np.sort(squares).T[:2])


def test_a_split_finds_the_two_groups_of_a_cluster_and_states_its_gain():
    rng = np.random.default_rng(0)
    truth = np.array([[0.0, 0], [0, 10], [100, 0]])
    values, weights = truth[np.arange(300) % 3] + rng.normal(size=(300, 2)), rng.random(300)
    centers = np.array([[0.0, 5], [500, 500], [100, 0]])  # The second has no row.
    pairs, gains = split_each(FewRows.of(values, weights), centers, rng.random((3, 6)), 0.1, 4)

    def error(centers):
        return weights @ ((values[:, None] - centers) ** 2).sum(axis=2).min(axis=1)

    assert_allclose(pairs[0][np.argsort(pairs[0, :, 1])], truth[:2], atol=0.4)
    assert_allclose(pairs[1], centers[[1, 1]])
    after = [np.vstack([np.delete(centers, at, 0), pairs[at]]) for at in range(3)]
    assert_allclose(gains, [error(centers) - error(each) for each in after], atol=1e-6)
