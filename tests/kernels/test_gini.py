import numpy as np
import pytest

from nanscale.kernels.gini import best_cut


def impurity(labels, weights):
    totals = np.bincount(labels, weights)
    return totals.sum() - totals @ totals / totals.sum()


@pytest.mark.parametrize("seed", range(10))
def test_no_other_cut_lowers_the_impurity_more(seed):
    rng = np.random.default_rng(seed)
    keys = rng.choice([np.nan, -2, -1, 0, 1, 3], (3, 40))
    labels, weights, min_rows = rng.integers(3, size=40), rng.random(40), 1 + seed

    def gain(line, sign, last):
        is_left = sign * keys[line] <= last
        if not min_rows <= is_left.sum() <= 40 - min_rows:
            return 0
        parts = (impurity(labels[side], weights[side]) for side in (is_left, ~is_left))
        return impurity(labels, weights) - sum(parts)

    cut = best_cut(keys, labels, weights, min_rows)
    gains = [gain(at, sign, x) for at in range(3) for sign in (1, -1) for x in range(-3, 4)]
    assert cut.gain == pytest.approx(max(gains)) == gain(cut.line, cut.sign, cut.last)
    signed = cut.sign * keys[cut.line]
    assert cut.following == signed[signed > cut.last].min(initial=np.inf)
