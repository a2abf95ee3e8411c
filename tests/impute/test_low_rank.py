import numpy as np
import pytest
from numpy.testing import assert_allclose

import nanscale as ns
from nanscale.impute import SoftImputer, SVDImputer


@pytest.fixture
def complete():
    rng = np.random.default_rng(0)
    return 3 + rng.normal(size=(150, 2)) @ rng.normal(size=(2, 12))


def by_dense_svd(rows, shrink):
    """The textbook iteration, on the whole matrix."""
    filled = np.where(np.isnan(rows), np.nanmean(rows, axis=0), rows)
    largest = np.linalg.norm(filled - filled.mean(axis=0), 2)
    for _ in range(500):
        mean = filled.mean(axis=0)
        left, values, right = np.linalg.svd(filled - mean, full_matrices=False)
        filled = np.where(np.isnan(rows), mean + left * shrink(values, largest) @ right, rows)
    return filled


@pytest.mark.parametrize(
    ("imputer", "shrink"),
    [
        (SoftImputer(threshold=0.1, tol=1e-9), lambda s, first: np.maximum(s - 0.1 * first, 0)),
        (SVDImputer(2, tol=1e-9, max_iter=100), lambda s, _: s * (np.arange(len(s)) < 2)),
    ],
)
def test_passes_reach_the_dense_iterations_fixed_point(complete, imputer, shrink):
    noise = np.random.default_rng(1).normal(size=complete.shape) / 3
    rows = ns.datasets.add_gaps(complete + noise, 0.2, random_state=0)
    expected = by_dense_svd(rows, shrink)
    if isinstance(imputer, SVDImputer):
        expected = expected.clip(np.nanmin(rows, axis=0), np.nanmax(rows, axis=0))
    assert_allclose(imputer.fit_transform(rows), expected, atol=1e-4)


@pytest.mark.parametrize("cooling", [0, 0.5, 0.8])
def test_soft_thresholding_recovers_a_low_rank_matrix(complete, cooling):
    rows = ns.datasets.add_gaps(complete, 0.2, random_state=0)
    model = SoftImputer(threshold=1e-4, cooling=cooling, tol=1e-6, max_iter=300).fit(rows)
    assert_allclose(model.transform(rows), complete, atol=0.02)
    assert model.n_iter_ < 300


def test_a_share_of_the_features_is_rounded_up(complete):
    assert [SVDImputer(share).fit(complete).rank_ for share in (0.1, 0.25, 1)] == [2, 3, 1]
