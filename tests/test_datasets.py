import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform

import nanscale as ns
from nanscale.datasets import add_gaps, blobs, spheres


def test_blobs_have_unit_noise_and_follow_the_seed():
    data, labels, centers = blobs(70_000, 3, 4, random_state=0)
    values = data.to_numpy()
    assert values.dtype == np.float32
    assert_allclose(np.cov((values - centers[np.asarray(labels)]).T), np.eye(3), atol=0.03)
    assert_array_equal(blobs(70_000, 3, 4, random_state=0).data.to_numpy(), values)


def test_spheres_have_uniform_radii_and_evenly_spaced_centres():
    data, labels, centers = spheres(5000, 5, 6, dtype=float, random_state=0)
    radii = np.linalg.norm(data.to_numpy() - centers[np.asarray(labels)], axis=1)
    assert_allclose(np.quantile(radii, [0.25, 0.5, 1]), [0.25, 0.5, 1], atol=0.03)
    assert_allclose(np.sort(squareform(pdist(centers)))[:, 1], 0.9)


def test_gaps_follow_the_seed_whatever_the_chunks():
    values = np.ones((4000, 5))
    gappy = add_gaps(values, 0.4, row_share=0.5, random_state=1)
    lazy = add_gaps(da.from_array(values, 300), 0.4, row_share=0.5, random_state=1)
    assert np.isnan(gappy).mean() == pytest.approx(0.2, abs=0.02)
    assert_array_equal(lazy.to_numpy(), gappy)
    assert not np.isnan(values).any()


@pytest.mark.parametrize(
    "make",
    [lambda: blobs(0, 2, 2), lambda: spheres(5, 2, 2, dtype=int), lambda: add_gaps([[1]], 2)],
)
def test_bad_options(make):
    with pytest.raises(ns.InputError, match="must"):
        make()
