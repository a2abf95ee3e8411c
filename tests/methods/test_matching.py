import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from nanscale.methods.matching import cheapest_matching


@pytest.mark.parametrize("size", [1, 2, 5, 30])
@pytest.mark.parametrize("has_ties", [False, True])
def test_the_matching_costs_as_little_as_scipys(size, has_ties):
    for seed in range(20):
        costs = np.random.default_rng(seed).normal(size=(size, size))
        costs = costs.round() if has_ties else costs
        columns = cheapest_matching(costs)
        assert sorted(columns) == list(range(size))
        least = costs[linear_sum_assignment(costs)].sum()
        assert costs[range(size), columns].sum() == pytest.approx(least)
