"""`analyze` gives one result on every engine."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from tests.shared_clusters import on_engines

pytestmark = [pytest.mark.filterwarnings("ignore::nanscale.Notice"), pytest.mark.slow]


@pytest.fixture(scope="session")
def rings(tmp_path_factory):
    """The path of two rings with gaps, in more rows than a sample or a block holds."""
    rng, n_rows = np.random.default_rng(0), 150_000
    classes, angles = rng.integers(2, size=n_rows), rng.uniform(0, 2 * np.pi, n_rows)
    radii = 1 + classes + rng.normal(0, 0.1, n_rows)
    frame = pd.DataFrame({"x": radii * np.cos(angles), "y": radii * np.sin(angles)})
    frame = frame.mask(rng.random(frame.shape) < 0.05)
    path = tmp_path_factory.mktemp("rings") / "rings.parquet"
    frame.to_parquet(path, row_group_size=40_000)
    return path, classes, frame.notna().all(axis=1).to_numpy()


def outcome(path):
    result = ns.analyze(path, k=2)
    return np.asarray(result.labels), np.asarray(result.confidence), result.stability


@pytest.fixture(scope="session")
def on_one_thread(rings):
    with ns.engine("threads", workers=1):
        return outcome(rings[0])


@on_engines("threads", "dask", "ray")
def test_one_result(on_one_thread, shared_engine, rings):
    (path, classes, is_complete), expected = rings, on_one_thread
    with ns.engine(shared_engine):
        labels, confidence, stability = outcome(path)
    assert_array_equal(labels, expected[0])
    assert_allclose(confidence, expected[1], atol=1e-6)
    assert stability == expected[2]
    assert adjusted_rand_score(classes[is_complete], labels[is_complete]) > 0.95
