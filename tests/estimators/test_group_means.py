"""The means of fixed groups, whether blocks have fewer rows than there are groups or more."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nanscale.engines import layout
from nanscale.kernels.distances import SQUARED_EUCLIDEAN
from nanscale.methods.local_passes import local_passes
from nanscale.methods.relocation.group_means import group_means


@pytest.mark.slow
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("n_groups", [2, 20, 70, 400])
def test_they_equal_numpys(monkeypatch, n_groups, is_weighted):
    monkeypatch.setattr(layout, "_BLOCK_ROWS", 37)
    rng = np.random.default_rng(0)
    rows, origin = rng.normal(size=(1000, 5)), np.arange(5.0)
    rows[rng.random(rows.shape) < 0.3] = np.nan
    labels, weights = rng.integers(-1, n_groups, 1000), rng.random(1000) if is_weighted else None
    with local_passes(rows, weights) as passes:
        program = group_means(
            lambda block: labels[block.positions], n_groups, origin, SQUARED_EUCLIDEAN
        )
        found = passes.run(program)
    for group, mean in enumerate(found):
        shares = (labels == group) * (1 if weights is None else weights)
        expected = np.ma.average(np.ma.masked_invalid(rows), axis=0, weights=shares)
        assert_allclose(mean, expected.filled(origin), atol=1e-12)
