"""Embedding and projecting rows, against plain NumPy."""

import numpy as np
import pytest

from nanscale.engines.blocks import Block
from nanscale.kernels.columns import project
from nanscale.models.embedding import Embedding
from nanscale.models.schema import Schema


def test_each_level_has_an_axis_and_a_gap_gives_nan_on_all_of_its_category():
    schema, gap = Schema((3, 0, 2, 0)), np.nan
    level_scale = np.array([1, 2, 4, 5, 10.0])
    embedding = Embedding(schema, np.array([1.0, 2.0]), np.array([2.0, 4.0]), level_scale)
    rows = np.array([[2, 3, 0, 10], [gap, gap, 1, 2], [3, 1, -1, 2], [0.5, 1, gap, 2]])
    expected = [
        [1, 2, 0, 0, 0.25, 0.2, 0],
        [gap, 0, gap, gap, gap, 0, 0.1],
        [0, 0, 0, 0, 0, 0, 0],  # A code that names no level has no axis.
        [0, 0, 0, 0, 0, gap, gap],
    ]
    np.testing.assert_allclose(embedding(Block(rows)), expected)


@pytest.mark.parametrize("n_features", [1, 8, 19])
def test_a_projection_of_some_rows_leaves_out_the_gaps(n_features):
    rng = np.random.default_rng(0)
    values, (origin, axis) = rng.normal(size=(40, n_features)), rng.normal(size=(2, n_features))
    values[rng.random(values.shape) < 0.3] = np.nan
    rows = rng.integers(40, size=25)
    expected = np.nan_to_num(values[rows] - origin) @ axis
    np.testing.assert_allclose(project(values, rows, origin, axis), expected, atol=1e-12)
