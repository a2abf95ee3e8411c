from collections import Counter

import numpy as np
import pytest

import nanscale as ns
from benchmarks.seeding import seeds
from nanscale import seeding
from nanscale.engines.run import Run
from nanscale.estimators.prototype_clustering import ESTIMATORS
from nanscale.methods.fit_plan import SEEDINGS
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.relocation.sor_spatial_median import SpatialMedian
from tests import oracles

NAMES = [name for name in SEEDINGS if name != "auto"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ESTIMATORS)
@pytest.mark.parametrize("name", NAMES)
def test_every_seeding_takes_gaps_and_weights(name, method):
    rows, classes, _ = oracles.blobs(900, 50, 4, gaps=0.2)
    assert np.isnan(rows).any(axis=1).all()
    rows[classes == 3] += 1e4  # Far away, but of no weight.
    model = ESTIMATORS[method](3, init=name, search="none", n_init=10, max_iter=5, random_state=0)
    model.fit(rows, sample_weight=2.5 * (classes < 3))
    assert ns.metrics.accuracy(classes[classes < 3], model.labels_[classes < 3]) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("method", "power"), [(Mean(), 2), (SpatialMedian(), 1)])
def test_kmeans_plus_plus_draws_by_weight_times_loss(method, power):
    rows, weights = np.array([[0.0], [1.0], [3.0]]), np.array([1e9, 4.0, 1.0])
    draws = [
        seeds(rows, 2, seeding.KMeansPlusPlus(), seed, method, weights)[1, 0] for seed in range(600)
    ]
    assert Counter(draws)[3.0] / 600 == pytest.approx(3**power / (4 + 3**power), abs=0.06)


def test_maximin_begins_at_the_middle_and_takes_the_farthest():
    rows = np.array([[0.0], [4.0], [5.0], [11.0], [8.0]])
    assert seeds(rows, 4, seeding.Maximin(), 0).ravel().tolist() == [5, 11, 0, 8]


def test_subsets_share_each_pass():
    rows, _, _ = oracles.blobs(4000, 60, 10, apart=0.5)
    for init, most in [
        (seeding.KMeansParallel(), 7),
        (seeding.SKMeansParallel(), 14),
        (seeding.SRPKMeansParallel(), 16),
    ]:
        seeds(rows, 10, init, 0, run=(run := Run()))
        assert run.n_passes - 1 <= most  # The first is the profile.


def test_subsets_are_random_not_ranges():
    rows, classes, centers = oracles.blobs(4000, 3, 8, gaps=0, apart=30)
    found = seeds(rows[np.argsort(classes)], 8, seeding.SKMeansParallel(), 0)
    assert ns.metrics.centroid_index(centers, found) == 0


def test_the_papers_order_of_errors_after_seeding():
    rows = ns.datasets.spheres(3000, 100, 10, center_distance=0.2, random_state=0).data.to_numpy()
    errors = [
        np.median(
            [oracles.objective(rows, seeds(rows, 10, init, seed), "mean") for seed in range(5)]
        )
        for init in (seeding.SKMeansParallel(), seeding.KMeansParallel(), seeding.KMeansPlusPlus())
    ]
    assert errors == sorted(errors)


def test_folding_a_sample_is_recorded():
    model = ns.KMeans(3, init=seeding.DOBSCVFolds(max_rows=200), search="none", random_state=0)
    assert model.fit(oracles.blobs()[0]).sample_size_ == 200


def test_bad_settings_are_refused_at_once():
    with pytest.raises(ns.InputError, match="n_subsets"):
        seeding.SRPKMeansParallel(n_subsets=0)
    with pytest.raises(ns.InputError, match="oversampling"):
        seeding.KMeansParallel(oversampling=-1)
