"""The methods for gaps, and the learning machine, give one result on every engine."""

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose

import nanscale as ns
from tests.shared_clusters import on_engines

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")


def gaussian(data, _):
    model = ns.impute.GaussianImputer(max_iter=3).fit(data)
    return model.mean_, model.covariance_, model.log_likelihoods_, model.transform(data).profile()


def clusterings(data, _):
    options = {"init": 4 * np.eye(3), "max_iter": 2}
    models = ns.KSpatialMedians(3, missing="expected", **options), ns.FWPDKMeans(3, **options)
    return [model.fit(data).cluster_centers_ for model in models]


def regressor(data, targets):
    model = ns.mlm.MLMRegressor(8).fit(data, targets)
    return model.reference_indices_, np.asarray(model.predict(data))


def classifier(data, targets):
    model = ns.mlm.MLMClassifier(8, references="k-means++", missing="partial", random_state=0)
    return model.fit(data, targets).reference_indices_, np.asarray(model.predict(data))


METHODS = [gaussian, clusterings, regressor, classifier]


@pytest.fixture(scope="session")
def targets(rows, stored):
    classes = (np.nansum(rows, axis=1) > 3).astype(int)
    return zarr.create_array(stored.with_name("targets.zarr"), data=classes, chunks=(70_000,))


@pytest.fixture(scope="session")
def on_one_thread(stored, targets):
    with ns.engine("threads", workers=1):
        return {method: method(ns.open(stored), targets) for method in METHODS}


@pytest.mark.slow
@on_engines("threads", "dask", "ray")
@pytest.mark.parametrize("method", METHODS)
def test_one_result(on_one_thread, shared_engine, stored, targets, method):
    with ns.engine(shared_engine, memory="9MB"):  # Keeps some of the blocks.
        results = method(ns.open(stored), targets)
    for found, expected in zip(results, on_one_thread[method], strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-9)
