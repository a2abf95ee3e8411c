import numpy as np
import pytest

from nanscale.methods.scaling import ColumnStatistics, center_and_scale

# Of the uniform distribution on [2, 8], but for a median that can be told from the mean.
STATISTICS = ColumnStatistics(*np.array([[5], [np.sqrt(3)], [6], [3], [2], [4]]))


@pytest.mark.parametrize(
    ("method", "plain", "like_zscore"),
    [
        ("zscore", (5, np.sqrt(3)), (5, np.sqrt(3))),
        ("minmax", (2, 6), (5, np.sqrt(3))),
        ("robust", (4, 3), (5, 3)),
        ("none", (0, 1), (5, 1)),
    ],
)
def test_each_scaling_takes_its_own_statistics(method, plain, like_zscore):
    np.testing.assert_allclose(np.ravel(center_and_scale(method, STATISTICS)), plain)
    found = center_and_scale(method, STATISTICS, like_zscore=True)
    np.testing.assert_allclose(np.ravel(found), like_zscore)
