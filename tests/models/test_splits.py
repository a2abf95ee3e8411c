import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from nanscale.models.splits import SizeRule, Split, fit_split, turned


def test_a_turned_border_parts_correlated_groups_nearly_as_a_discriminant_does():
    rng = np.random.default_rng(0)
    is_second, weights = rng.random(1000) < 0.4, np.ones(1000)
    points = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 1000)
    points += np.outer(is_second, [3.0, 0.8])
    by_means = fit_split(points, weights, SizeRule())
    before, after = (
        np.mean((split.log_odds(points) > 0) == is_second)
        for split in (by_means, turned(by_means, points, weights))
    )
    best = LinearDiscriminantAnalysis().fit(points, is_second).score(points, is_second)
    assert before < best - 0.05
    assert after > best - 0.015


def test_rows_that_tie_on_each_side_keep_their_split():
    points, weights = np.repeat([[0.0, 1], [1, 0]], [30, 20], axis=0), np.ones(50)
    split = turned(fit_split(points, weights, SizeRule()), points, weights)
    assert (split.log_odds(points) > 0).tolist() == [False] * 30 + [True] * 20


def test_rows_as_near_to_both_points_go_to_the_first():
    """Reversing the axes turns one point into the other, and leaves each row as it is."""
    rng = np.random.default_rng(0)
    first, rows = rng.random(21), rng.random((500, 21))
    split = Split(np.array([first, first[::-1]]), variance=1.0)
    assert not split.log_odds(rows + rows[:, ::-1]).any()
