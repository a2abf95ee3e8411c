import numpy as np
import pytest

from nanscale.engines.blocks import Block
from nanscale.methods.k_sweep import KSweep
from nanscale.methods.relocation.mean import Mean
from nanscale.metrics import centroid_index


def sweep_of_grid(side):
    rng = np.random.default_rng(0)
    centers = 20.0 * np.indices((side, side)).reshape(2, -1).T
    rows = centers.repeat(30, axis=0) + rng.normal(size=(30 * side**2, 2))
    return KSweep(Block(rows), Mean(), rng), centers


@pytest.mark.parametrize(("side", "fitted"), [(2, [1, 2, 3, 4]), (5, [1, 25])])
def test_a_near_k_is_reached_by_splits_and_a_far_one_is_seeded(side, fitted):
    sweep, centers = sweep_of_grid(side)
    found = sweep.best(side**2)
    assert centroid_index(centers, found) == 0
    assert sorted(sweep.fits) == fitted
    assert sweep.best(side**2) is found
    squares = ((sweep.points.values[:, None] - found) ** 2).sum(axis=2)
    np.testing.assert_array_equal(sweep.labels(found), squares.argmin(axis=1))
    assert sweep.objective(found) == pytest.approx(squares.min(axis=1).sum())


def test_one_fit_spreads_up_and_down_the_range():
    sweep, centers = sweep_of_grid(5)
    sweep.best(26)
    sweep.spread([20, 25, 26, 30])
    errors = [sweep.fits[k].objective for k in (20, 25, 26, 30)]
    assert errors == sorted(errors, reverse=True)
    assert centroid_index(centers, sweep.fits[25].centers) == 0


def test_a_sweep_among_some_rows_starts_afresh():
    sweep, centers = sweep_of_grid(2)
    sweep.best(2)
    assert centroid_index(centers[:2], sweep.among(np.arange(60)).best(2)) == 0
