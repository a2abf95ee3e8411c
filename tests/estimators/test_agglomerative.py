import numpy as np
import pytest
import sklearn.cluster
import xarray as xr
from numpy.testing import assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

import nanscale as ns
from nanscale.io.data import table_of
from nanscale.methods.gap_distances.measures import STRATEGIES
from tests import oracles


@parametrize_with_checks([ns.AgglomerativeClustering()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.parametrize("missing", STRATEGIES)
@pytest.mark.parametrize("linkage", ["single", "average", "complete"])
def test_it_is_scikit_learns_on_the_same_distances(linkage, missing):
    rows = oracles.blobs(800 if linkage == "average" else 90, 5, gaps=0.25, apart=2)[0]
    rows[5] = np.nan
    is_labelled = ~np.isnan(rows).all(axis=1)
    distances = ns.pairwise_distances(rows[is_labelled], missing=missing)
    if missing in ("available", "partial"):
        has = ~np.isnan(rows[is_labelled])
        distances[~(has @ has.T)] = distances[np.triu(has @ has.T, 1)].mean()
    theirs = sklearn.cluster.AgglomerativeClustering(
        4, metric="precomputed", linkage=linkage, compute_distances=True
    ).fit(distances)
    model = ns.AgglomerativeClustering(4, linkage=linkage, missing=missing).fit(rows)
    assert model.linkage_[:, 2] == pytest.approx(theirs.distances_)
    assert ns.metrics.accuracy(theirs.labels_, model.labels_[is_labelled]) == 1
    assert set(model.labels_[~is_labelled]) == {-1}


def test_tied_merges_still_give_as_many_clusters_as_asked():
    assert set(ns.AgglomerativeClustering(3).fit_predict(np.ones((6, 2)))) == {0, 1, 2}


def test_a_lazy_grid_gets_its_labels_on_the_grid():
    rows = oracles.blobs(60)[0]
    grid = xr.DataArray(rows.reshape(6, 10, 4), dims=["y", "x", "t"]).chunk(y=2)
    labels = ns.AgglomerativeClustering(3).fit_predict(ns.open(grid, feature_dims="t"))
    assert labels.dims == ("y", "x")
    assert_array_equal(labels.values.ravel(), ns.AgglomerativeClustering(3).fit_predict(rows))


def test_a_million_rows_are_refused_before_any_is_read():
    data = ns.Data(table_of(ns.datasets.blobs(10**6, 8, 3).data).mapped(lambda _: 1 / 0))
    with (
        ns.engine(memory="2GB"),
        pytest.raises(ns.InputError, match=r"needs 8.5 TB.*limit is 2 GB.*KSpatialMedians"),
    ):
        ns.AgglomerativeClustering(3).fit(data)


@pytest.mark.parametrize(
    ("options", "weights", "message"),
    [
        ({"linkage": "ward"}, None, "Choose from"),
        ({"metric": "cityblock", "missing": "expected"}, None, "no expected city-block"),
        ({"n_clusters": 4}, None, "more than the usable rows"),
        ({}, [1, 2, 3], "no weights"),
    ],
)
def test_bad_input_is_refused(options, weights, message):
    with pytest.raises(ns.InputError, match=message):
        ns.AgglomerativeClustering(**options).fit(ns.open(np.eye(3), weights=weights))
