import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from nanscale.mlm.multilateration import locate


def residuals(output, targets, distances):
    return np.sum((output - targets) ** 2, axis=1) - distances**2


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.1, 3])
@pytest.mark.parametrize("n_outputs", [1, 2, 5])
def test_it_is_the_best_of_scipys_minima(n_outputs, noise):
    """Much noise gives several local minima."""
    rng = np.random.default_rng(0)
    targets = 7 + rng.normal(size=(12, n_outputs)) * rng.uniform(0.3, 3, n_outputs)
    distances = cdist(7 + rng.normal(size=(10, n_outputs)), targets)
    distances += noise * rng.normal(size=distances.shape)
    for found, estimates in zip(locate(targets, distances), distances, strict=True):
        fits = [
            least_squares(residuals, start, args=(targets, estimates), method="lm", ftol=1e-14)
            for start in 7 + 5 * rng.normal(size=(6, n_outputs))
        ]
        assert_allclose(found, min(fits, key=lambda fit: fit.cost).x, atol=1e-4)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-100, 0), (1e100, 0), (1, 1e8)])
@pytest.mark.parametrize("n_outputs", [1, 3, 30])
def test_exact_distances_give_the_point_back(n_outputs, scale, offset):
    rng = np.random.default_rng(0)
    targets, points = rng.normal(size=(50, n_outputs)), 3 * rng.normal(size=(200, n_outputs))
    found = locate(targets * scale + offset, cdist(points, targets) * scale)
    assert_allclose((found - offset) / scale, points, atol=1e-6 if offset else 1e-10)


@pytest.mark.parametrize("targets", [[[-1], [1]], [[-2, 0], [2, 0], [0, -1], [0, 1]]])
def test_between_mirrored_minima_it_takes_one_and_not_the_saddle(targets):
    targets = np.array(targets, float)
    estimates = np.full(len(targets), 5.0)
    [found] = locate(targets, estimates[None])
    best = least_squares(residuals, targets[-1], args=(targets, estimates))
    assert np.sum(residuals(found, targets, estimates) ** 2) / 2 == pytest.approx(best.cost)


def test_constant_and_dependent_outputs_stay_so():
    rng = np.random.default_rng(0)
    free = rng.normal(size=(20, 2))
    targets, distances = np.c_[free, free.sum(axis=1), np.full(20, 0.1)], 5 * rng.random((9, 20))
    found = locate(targets, distances)
    assert_allclose(found[:, 2:], np.c_[found[:, :2].sum(axis=1), np.full(9, 0.1)])
    assert_allclose(locate(targets[:, 3:], distances), 0.1)
