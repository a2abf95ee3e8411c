"""Random projection (Achlioptas, 2003) of rows with missing values."""

import numpy as np

from nanscale.kernels.columns import count_observed, rescale


def draw_projection(
    n_features: int, n_components: int, sparse: bool, rng: np.random.Generator
) -> np.ndarray:
    """Return a random matrix of shape (n_components, n_features) and variance 1 / n_components."""
    entries = np.sqrt(3) * np.array([-1, 0, 0, 0, 0, 1]) if sparse else np.array([-1.0, 1.0])
    return rng.choice(entries, (n_components, n_features)) / np.sqrt(n_components)


def project(values: np.ndarray, mean: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Centre and project rows to shape (n_rows, n_components), in their own dtype.

    A gap counts as the feature's mean. An all-missing row gives NaN.
    """
    centred = rescale(values, mean, np.ones(len(mean)), gap=0.0)
    projected = centred @ matrix.T.astype(values.dtype)
    projected[count_observed(values) == 0] = np.nan
    return projected
