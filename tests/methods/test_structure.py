import numpy as np
import pytest

import nanscale as ns
from nanscale.engines.blocks import Block
from nanscale.methods.choosing_k.cluster_tendency import has_structure
from nanscale.methods.choosing_k.discrete_features import dithered, unrelated_discrete
from tests.clouds import CLOUDS, gaussian


def scaled(rows):
    return Block(ns.Scaler().fit_transform(rows))


@pytest.mark.parametrize(("seed", "shape"), [(1, (2000, 2)), (3, (300, 4))])
def test_one_outlier_with_gaps_makes_no_second_peak(seed, shape):
    rows = CLOUDS["log-normal"](np.random.default_rng(seed), *shape) ** 2
    assert not has_structure(scaled(ns.datasets.add_gaps(rows, 0.1, random_state=seed)))


def test_groups_that_differ_by_a_factor_are_structure():
    rng = np.random.default_rng(0)
    logarithms = 1.5 * rng.normal(size=(1000, 3)) + 4 * (rng.random((1000, 1)) < 0.3)
    assert has_structure(scaled(np.exp(logarithms)))


def with_half_marks(rng, cells):
    return np.where(rng.random(len(cells)) < 0.97, cells.round(), (2 * cells).round() / 2)


DISCRETE = {
    "uneven scale": lambda _, cells: np.take(
        [1, 2, 5, 10, 20], cells.round().clip(-2, 2).astype(int) + 2
    ),
    "half marks": with_half_marks,
    "filled gaps": lambda rng, cells: np.where(rng.random(len(cells)) < 0.97, cells.round(), 0.13),
    "codes": lambda rng, cells: rng.choice(rng.integers(1000, 9999, 30), len(cells)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", DISCRETE)
@pytest.mark.parametrize("seed", range(3))
def test_irregular_steps_between_values_are_no_valleys(kind, seed):
    rng = np.random.default_rng(seed)
    rows = gaussian(rng, 1500, 3)
    rows[:, 2] = DISCRETE[kind](rng, rows[:, 2])
    assert not has_structure(scaled(rows))


@pytest.mark.parametrize("apart", [5, 40])
def test_groups_in_one_rounded_measurement_are_structure(apart):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(1500, 3))
    rows[:, 2] = (2 * (rows[:, 2] + apart * rng.integers(2, size=1500))).round()
    assert has_structure(scaled(rows))


def test_dither_closes_the_usual_steps_and_leaves_the_rest():
    grades = np.repeat([1, 2, 3, 50, np.nan], 400)
    rows = np.c_[grades, np.arange(2000.0)]
    spread = dithered(rows)
    np.testing.assert_array_equal(spread[:, 1], rows[:, 1])
    np.testing.assert_array_equal(np.isnan(spread), np.isnan(rows))
    counts = np.histogram(spread[:1600, 0], [0.5, 1, 1.5, 2, 2.5, 4, 49, 51])[0]
    np.testing.assert_allclose(counts, [200, 200, 200, 200, 400, 0, 400], rtol=0.15)


def test_ties_between_features_follow_the_weights():
    rng = np.random.default_rng(0)
    rows = np.c_[rng.normal(size=2000), rng.integers(2, size=(2000, 2))]
    assert unrelated_discrete(Block(rows)).tolist() == [False, True, True]
    weights = np.where((rows[:, 0] > 0) == rows[:, 1], 3.0, 1.0)
    assert unrelated_discrete(Block(rows, weights)).tolist() == [False, False, True]
