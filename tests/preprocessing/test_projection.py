import dask.array as da
import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.utils.estimator_checks import parametrize_with_checks

from nanscale.preprocessing import RandomProjection
from tests import oracles


@parametrize_with_checks([RandomProjection(2, random_state=0)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("sparse", [False, True])
def test_distances_are_kept_on_average(sparse):
    rows = np.random.default_rng(0).normal(size=(80, 500))
    ratios = pdist(
        RandomProjection(100, sparse=sparse, random_state=0).fit_transform(rows)
    ) / pdist(rows)
    assert ratios.mean() == pytest.approx(1, abs=0.03)
    assert ratios.std() < 0.1


def test_a_gap_counts_as_the_mean_in_lazy_rows():
    rows, _, _ = oracles.blobs(n_features=9)
    rows[5] = np.nan
    projection = RandomProjection(3, random_state=0).fit(rows)
    expected = np.nan_to_num(rows - np.nanmean(rows, axis=0)) @ projection.components_.T
    expected[5] = np.nan
    np.testing.assert_allclose(projection.transform(da.from_array(rows, 100)).to_numpy(), expected)
