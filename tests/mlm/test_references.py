import itertools
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist
from scipy.stats import chisquare
from sklearn.cluster import KMeans

import nanscale as ns
from nanscale.engines.blocks import Block
from nanscale.engines.programs import drive
from nanscale.io.data import table_of
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.seeding.base import SeedTask
from nanscale.mlm import MLMRegressor, references
from tests import oracles

ROWS = oracles.blobs(300, 3, gaps=0, apart=2)[0]


def chosen(rows, count, name, weights=None, **options):
    model = MLMRegressor(count, references=name, random_state=0, **options)
    return model.fit(rows, np.arange(len(rows)), sample_weight=weights).reference_indices_


@pytest.mark.parametrize("n_candidates", [1, 16, 4096])
@pytest.mark.parametrize("rows", [ROWS, ROWS.round()], ids=["distinct", "tied"])
def test_maximin_is_exact_however_few_the_candidates(rows, n_candidates, monkeypatch):
    monkeypatch.setattr(references, "_MOST_CANDIDATES", n_candidates)
    expected = [cdist([rows.mean(axis=0)], rows).argmin()]
    while len(expected) < 40:
        expected.append(cdist(rows[expected], rows).min(axis=0).argmax())
    assert_array_equal(chosen(rows, 40, "maximin"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("n_candidates", [2, 4096])
def test_k_means_plus_plus_draws_by_weight_times_squared_distance(n_candidates, monkeypatch):
    monkeypatch.setattr(references, "_MOST_CANDIDATES", n_candidates)
    rows, weights = np.array([[0.0], [2], [3], [5]]), np.array([1.0, 2, 3, 1])
    chances = dict.fromkeys(itertools.permutations(range(4), 3), 1.0)
    for order, step in itertools.product(chances, range(3)):
        odds = weights * (cdist(rows[list(order[:step])], rows).min(axis=0) ** 2 if step else 1)
        chances[order] *= odds[order[step]] / odds.sum()
    task = SeedTask(Mean(), 3, np.random.default_rng(0), 4, rows[0])
    block, select = Block(rows, weights, range(4)), references.SELECTIONS["k-means++"]
    seen = Counter(tuple(drive(select(task), lambda work: work(block))) for _ in range(1500))
    expected = [1500 * chance for chance in chances.values()]
    assert chisquare([seen[order] for order in chances], expected).pvalue > 0.001


def test_medoids_lie_nearest_the_centres_that_k_means_reaches():
    lloyd = KMeans(8, init=ROWS[chosen(ROWS, 8, "k-means++")]).fit(ROWS)
    assert_array_equal(
        chosen(ROWS, 8, "k-medoids++"), cdist(lloyd.cluster_centers_, ROWS).argmin(axis=1)
    )


def test_upgma_takes_the_rows_nearest_the_clusters_weighted_means():
    labels, weights = fcluster(linkage(ROWS, "average"), 12, "maxclust"), np.linspace(1, 9, 300)
    means = [np.average(ROWS, axis=0, weights=weights * (labels == k)) for k in range(1, 13)]
    assert set(chosen(ROWS, 12, "upgma", weights)) == set(cdist(means, ROWS).argmin(axis=1))


def test_upgma_on_a_million_rows_is_refused_before_any_is_read():
    data = ns.Data(table_of(ns.datasets.blobs(10**6, 8, 3).data).mapped(lambda _: 1 / 0))
    with ns.engine(memory="2GB"), pytest.raises(ns.InputError, match=r"8.5 TB.*2 GB.*maximin"):
        chosen(data, 10, "upgma")


@pytest.mark.parametrize("missing", ["expected", "partial"])
@pytest.mark.parametrize("name", references.SELECTIONS)
def test_rows_that_do_not_count_are_never_chosen(name, missing):
    rows, weights = ns.datasets.add_gaps(ROWS, 0.5, random_state=0), np.arange(300) % 2
    found = chosen(rows, 60, name, weights, missing=missing)
    assert len(found) == 60
    assert weights[found].all()
    assert not np.isnan(rows[found]).all(axis=1).any()


@pytest.mark.parametrize("name", ["maximin", "k-means++", "k-medoids++"])
def test_too_few_distinct_rows_give_fewer_references_and_a_notice(name):
    with pytest.warns(ns.Notice, match="Only 3 rows are distinct"):
        assert sorted(chosen(np.eye(3).repeat(4, axis=0), 5, name) // 4) == [0, 1, 2]


@pytest.mark.parametrize("name", ["maximin", "k-means++"])
def test_a_pass_gives_many_references(name):
    rows = np.random.default_rng(0).normal(size=(20_000, 4))
    model = MLMRegressor(60, references=name, random_state=0).fit(rows, rows[:, 0])
    assert model.n_passes_ < 15


@pytest.mark.parametrize(("wanted", "count"), [(0.1, 30), (1.0, 300), (1, 1), ("auto", 200)])
def test_a_count_or_a_share(wanted, count):
    assert len(set(chosen(ROWS, wanted, "random"))) == count
