"""The default fit: its sample, its search, and the passes that it takes."""

from collections import Counter

import numpy as np
import pytest
import zarr
from zarr.storage import LocalStore

import nanscale as ns
from benchmarks import true_clusters
from nanscale.engines.run import Run
from nanscale.estimators.intake import as_table
from nanscale.methods.center_fitting import Plan, first_pass
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.sampling.sample import draw_importance_sample
from nanscale.methods.seeding.base import SeedTask
from tests import oracles


@pytest.mark.parametrize("name", ["s3", "a1", "dim032"])
def test_every_true_cluster_is_found(data_folder, estimator, name):
    assert true_clusters.missed(estimator, name, seed=0) == 0


@pytest.mark.parametrize("share", [0, 0.3])
def test_outliers_take_no_centre(data_folder, share):
    assert true_clusters.missed_among_outliers(share, seed=0) == 0


def test_one_fit_matches_the_authors_best_of_100(data_folder):
    assert true_clusters.against_the_authors("s4", 10) <= 1.005


def test_the_search_mends_a_start_that_relocation_cannot(estimator):
    rows, classes, centers = oracles.blobs(1500, 2, 9, gaps=0.05, apart=30, seed=4)
    start = rows[classes == 0][:9]
    plain = estimator(9, init=start).fit(rows)
    searched = estimator(9, init=start, search="split-merge", random_state=0).fit(rows)
    assert ns.metrics.centroid_index(centers, plain.cluster_centers_) > 0
    assert ns.metrics.centroid_index(centers, searched.cluster_centers_) == 0


@pytest.mark.slow
def test_a_tiny_distant_cluster_in_sorted_rows_gets_a_centre(estimator):
    rows, centers = true_clusters.sorted_with_a_distant_few(200_000, 0.00005, seed=0)
    model = estimator(len(centers), random_state=0).fit(rows)
    assert model.sample_size_ < len(rows) / 5
    assert ns.metrics.centroid_index(centers, model.cluster_centers_) == 0


def test_sums_over_the_sample_estimate_sums_over_all_rows():
    rows, _, centers = oracles.blobs(150_000)
    rows[:20] += 1e3
    weights = np.random.default_rng(0).lognormal(size=len(rows))
    source, rng = as_table(rows, weights).source, np.random.default_rng(0)
    with Run().passes(source, "test") as passes:
        found = passes.run(first_pass(source, Plan(Mean(), 3, None, 1, True, 1, 0), rng))
        task = SeedTask(Mean(), 3, rng, found.profile.n_usable_rows, found.profile.mean)
        sample = passes.run(draw_importance_sample(task, found))
    assert sample.weights.sum() == pytest.approx(weights.sum(), rel=0.03)
    expected = oracles.objective(rows, centers, "mean", weights)
    assert oracles.objective(sample.values, centers, "mean", sample.weights) == pytest.approx(
        expected, rel=0.05
    )


class CountingStore(LocalStore):
    reads = Counter()  # noqa: RUF012

    async def get(self, key, *arguments, **options):
        self.reads[key] += 1
        return await super().get(key, *arguments, **options)


@pytest.mark.slow
def test_n_passes_is_the_stores_own_count_of_reads(tmp_path, estimator, method):
    data, _, centers = ns.datasets.blobs(140_000, 8, 4, center_norm=30, random_state=0)
    rows = ns.datasets.add_gaps(data.to_numpy(), 0.1, random_state=0)
    zarr.create_array(tmp_path, data=rows, chunks=(50_000, 8))
    CountingStore.reads.clear()
    with ns.engine("threads", memory="1kB"):
        model = estimator(4, random_state=0).fit(zarr.open_array(CountingStore(tmp_path)))
    assert [CountingStore.reads[f"c/{chunk}/0"] for chunk in range(3)] == [model.n_passes_] * 3
    assert model.n_passes_ <= (30 if method == "median" else 12)
    assert ns.metrics.centroid_index(centers, model.cluster_centers_) == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_small_distant_clusters_keep_their_centres_beside_large_ones(seed):
    centers = np.array([[0, 0], [9, 1], [3, -9], [90, 9], [120, 20], [112, -17], [88, -26]])
    classes = np.repeat(range(7), [2000] * 3 + [100] * 4)
    noise = np.random.default_rng(0).normal(size=(len(classes), 2))
    rows = centers[classes] + noise * np.where(classes < 3, 1.2, 3)[:, None]
    model = ns.KSpatialMedians(7, random_state=seed)
    model.fit(ns.datasets.add_gaps(rows, 0.1, random_state=seed))
    assert ns.metrics.centroid_index(centers, model.cluster_centers_) == 0
