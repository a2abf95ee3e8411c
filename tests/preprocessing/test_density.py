import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist, pdist
from sklearn.datasets import make_moons

import nanscale as ns
from benchmarks.seeding import seeds
from nanscale.engines.blocks import Block
from nanscale.methods.density_peaks import completed
from nanscale.metrics import centroid_index
from nanscale.preprocessing import key_points, spherical_map
from nanscale.seeding import KeyPoints
from tests import oracles, public_data

each_pruning = pytest.mark.parametrize("pruning", ["drop", "merge"])


def scores(rows, densities):
    """Density times the distance to the nearest denser row; the densest row comes first."""
    return densities * np.where(densities > densities[:, None], cdist(rows, rows), np.inf).min(1)


@each_pruning
@pytest.mark.parametrize("seed", range(3))
def test_key_points_follow_their_definition(pruning, seed):
    rows = oracles.blobs(300, 2, 6, gaps=0, seed=seed)[0]
    densities = 1 / np.sort(cdist(rows, rows))[:, 1:5].mean(axis=1)
    keys = list(np.argsort(-scores(rows, densities))[:15])
    while len(keys) > 12:
        weakest = rows[keys.pop(scores(rows[keys], densities[keys]).argmin())]
        if pruning == "merge":
            partner = rows[keys.pop(cdist([weakest], rows[keys]).argmin())]
            keys.append(cdist([(weakest + partner) / 2], rows).argmin())
    assert set(key_points(rows, 12, pruning=pruning)) == set(keys)


@each_pruning
@pytest.mark.parametrize("mds", [False, True])
def test_each_cluster_gets_a_key_point_despite_gaps_and_duplicates(pruning, mds):
    rows, classes, _ = oracles.blobs(400, 5, 4, gaps=0.1, apart=15)
    rows[:8], classes[:8] = rows[20], classes[20]
    rows[10] = np.nan
    assert set(classes[key_points(rows, 4, pruning=pruning, mds=mds)]) == {0, 1, 2, 3}


@pytest.mark.parametrize(("n_features", "donors"), [(4, "incomplete-case"), (30, "any")])
def test_gaps_are_filled_as_in_the_paper_while_rows_are_complete_enough(n_features, donors):
    rows = oracles.correlated(200, n_features, gaps=0.2)
    rows = rows[~np.isnan(rows).all(axis=1)]
    expected = ns.impute.KNNImputer(2, donors=donors).fit_transform(rows)
    assert_allclose(completed(Block(rows)), expected)


def test_whole_weights_equal_repeated_rows():
    rows, weights = oracles.blobs(200)[0], np.arange(200) % 3
    repeated = rows.repeat(weights, axis=0)
    assert_array_equal(
        rows[key_points(rows, 5, sample_weight=weights)], repeated[key_points(repeated, 5)]
    )
    mapped = spherical_map(rows, 5, sample_weight=weights)
    assert_allclose(mapped.repeat(weights, axis=0), spherical_map(repeated, 5))
    assert np.isfinite(mapped).all()


def test_the_map_divides_each_link_by_its_longest_chain():
    """The densest row is 0. Its chains are 0, 1, 3, 7 and 0, -1.5, -5."""
    column = np.array([[-5], [-1.5], [0], [1], [3], [7]])
    mapped = spherical_map(column, 1, radius=2, sample_weight=[1, 1, 2, 1, 1, 1])
    assert_allclose(mapped[:, 0], 2 * np.array([-1, -1.5 / 5, 0, 1 / 7, 3 / 7, 1]))


def test_the_map_lets_k_means_part_long_clusters():
    rng, classes = np.random.default_rng(0), np.arange(600) % 2
    rows = rng.normal(size=(600, 2)) * [3, 0.2] + classes[:, None] * [0, 4]
    plain, mapped = (
        ns.KMeans(2, random_state=0).fit_predict(each) for each in (rows, spherical_map(rows, 2))
    )
    assert ns.metrics.accuracy(classes, plain) < 0.7
    assert ns.metrics.accuracy(classes, mapped) > 0.99


def test_mds_keeps_the_distances_of_rows_in_a_plane():
    flat = make_moons(100, noise=0.05, random_state=0)[0]
    tilted = flat @ np.linalg.qr(np.random.default_rng(0).normal(size=(5, 2)))[0].T
    mapped = spherical_map(dask.array.from_array(tilted), mds=True)
    assert mapped.shape == (100, 2)
    assert_allclose(pdist(mapped), pdist(spherical_map(flat)), atol=1e-9)


@pytest.mark.parametrize("mds", [False, True])
def test_the_map_ignores_empty_rows_and_features(mds):
    rows = oracles.blobs(100)[0]
    with pytest.warns(ns.Notice, match="no observed value"):
        mapped = spherical_map(np.pad(rows, (0, 1), constant_values=np.nan), mds=mds)
    assert np.isnan(mapped[-1]).all()
    assert np.isnan(mapped[:, 4:]).all()
    assert_allclose(pdist(mapped[:-1, :4]), pdist(spherical_map(rows, mds=mds)), atol=1e-9)


@pytest.mark.parametrize(
    ("rows", "message"),
    [(np.ones((9, 2)), "1 distinct rows"), (np.ones((100_001, 1)), "at most 100,000")],
)
def test_too_few_or_too_many_rows_are_refused(rows, message):
    with pytest.raises(ns.InputError, match=message):
        key_points(rows, 2)


def test_the_seeding_alone_finds_the_clusters_of_s1(data_folder):
    rows, _, centers = public_data.labelled("s1")
    rows = ns.datasets.add_gaps(rows, 0.1, random_state=0)
    assert centroid_index(centers, seeds(rows, 15, KeyPoints(), 0)) == 0


@pytest.mark.parametrize("mds", [False, True])
def test_the_seeding_says_when_it_samples(mds):
    rows, _, centers = oracles.blobs(2000, apart=20)
    init = KeyPoints(max_rows=300, mds=mds)
    model = ns.KMedians(3, init=init, search="none", random_state=0).fit(rows)
    assert model.sample_size_ == 300
    assert centroid_index(centers, model.cluster_centers_) == 0
