"""`analyze` on plain groups beside ordinary structure that can mislead a search."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from tests import hard_tables

pytestmark = [pytest.mark.filterwarnings("ignore::nanscale.Notice"), pytest.mark.slow]


@pytest.mark.parametrize("kind", hard_tables.KINDS)
def test_every_group_is_found(kind):
    rng = np.random.default_rng(0)
    frame, classes, options = hard_tables.KINDS[kind](rng, 2000, 4)
    result = ns.analyze(frame.mask(rng.random(frame.shape) < 0.02), **options)
    assert result.k == 4
    assert adjusted_rand_score(classes, result.labels) > 0.9


def test_the_columns_of_a_rare_group_are_used():
    frame, _, _ = hard_tables.rare(np.random.default_rng(0), 2000, 4)
    assert ns.analyze(frame, k=4).columns["used"].all()
