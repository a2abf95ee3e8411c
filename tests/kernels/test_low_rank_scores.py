"""Scores across gaps, against least squares on each row's observed values."""

import numpy as np
import pytest

from nanscale.kernels.low_rank import scores_across_gaps
from nanscale.kernels.rows import pad_features


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("n_numbers", "rank"), [(13, 1), (64, 8), (131, 19)])
def test_many_steps_reach_the_least_squares_fit(n_numbers, rank, dtype):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(n_numbers, rank)))[0]
    values = rng.normal(size=(30, n_numbers)).astype(dtype)
    values[rng.random(values.shape) < np.linspace(0, 0.3, 30)[:, None]] = np.nan
    values[-1] = np.nan
    is_seen, observed = ~np.isnan(values), np.nan_to_num(values) @ axes
    scores, n_seen = scores_across_gaps(values, pad_features(axes), observed, 300)
    pairs = zip(values, is_seen, strict=True)
    expected = [np.linalg.lstsq(axes[seen], row[seen])[0] for row, seen in pairs]
    np.testing.assert_allclose(scores, expected, atol=1e-9)
    np.testing.assert_array_equal(n_seen, is_seen.sum(axis=1))
