"""Relocation in memory, from given starts: nanscale with 10% NaN beside its peers."""

from collections import Counter
from functools import partial
from importlib import metadata
from unittest import mock

import Bio.Cluster
import faiss
import numpy as np
import sklearn.cluster
import sklearnex.cluster
from superkmeans import SuperKMeans
from threadpoolctl import threadpool_info

import nanscale as ns
from benchmarks.tables import SHAPES, figure, machine, publish, run_parts, seconds, speed_row
from nanscale.datasets import add_gaps
from nanscale.engines.machine import n_cores
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.relocation.prototype import Prototype
from pipelines.prepare_flights import flights_with_weather


def blobs(n_rows, n_features, k):
    return ns.datasets.blobs(n_rows, n_features, k, center_norm=3, random_state=0).data.to_numpy()


def with_faiss(rows, start, n_iter):
    model = faiss.Kmeans(rows.shape[1], len(start), niter=n_iter, max_points_per_centroid=len(rows))
    model.train(rows, init_centroids=start)
    return model.centroids


def contenders(complete, with_gaps, start, **options):
    """Each one's fit from one start; their and our iterations; and how far objectives differ.

    faiss has no test of convergence, so it gets as many iterations as scikit-learn takes.
    """
    options |= {"n_clusters": len(start), "init": start, "n_init": 1}
    ours, theirs = ns.KMeans(**options), sklearn.cluster.KMeans(**options).fit(complete)
    peers = {
        "scikit-learn": lambda: theirs.fit(complete).cluster_centers_,
        "intelex": lambda: sklearnex.cluster.KMeans(**options).fit(complete).cluster_centers_,
        "faiss": partial(with_faiss, complete, start, theirs.n_iter_),
    }
    # This also compiles the kernels. Each peer's objective is worked out anew, in float64.
    objective, apart = ours.fit(complete).inertia_, 0
    for work in peers.values():
        ours.cluster_centers_ = work().astype(np.float64)
        apart = max(apart, abs(-ours.score(complete) / objective - 1))
    assert apart < 2e-3, apart
    n_iters = theirs.n_iter_, ours.fit(with_gaps).n_iter_
    return peers | {"nanscale": partial(ours.fit, with_gaps)}, n_iters, apart


def against_peers(title, complete, starts, repeats, **options):
    """Times and iterations are summed over the starts."""
    with_gaps, took, n_iters, apart = add_gaps(complete, 0.1, random_state=1), Counter(), 0, 0
    for start in starts:
        fits, counts, difference = contenders(complete, with_gaps, start, **options)
        took.update(seconds(fits, repeats))
        n_iters, apart = np.add(n_iters, counts), max(apart, difference)
    ratio = min(time for name, time in took.items() if name != "nanscale") / took["nanscale"]
    return (
        {"data, K": f"{title}, {len(starts[0])}"}
        | {name: f"{time:.2f} s" for name, time in took.items()}
        | {"speed-up": figure(ratio), "iterations": "{:,} and {:,}".format(*n_iters)}
        | {"objectives differ by": f"{apart:.0e}"}
    )


def note():
    blas = {lib.get("architecture") for lib in threadpool_info() if lib["user_api"] == "blas"}
    names = ("scikit-learn", "scikit-learn-intelex", "faiss-cpu")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in names)
    return f"{machine()}; {versions}; OpenBLAS kernel {', '.join(map(str, blas - {None}))}."


def twenty():
    table = []
    for n_rows, n_features, k in SHAPES:
        rows = blobs(n_rows, n_features, k)
        title = f"{n_rows:,} × {n_features}"
        table.append(against_peers(title, rows, [rows[:k]], repeats=7, max_iter=20, tol=0))
    publish("speed", table, note())


def converged():
    """From five starts, since gaps change the path, and one path may be five times another."""
    flights = np.nan_to_num(ns.Scaler().fit_transform(flights_with_weather()))
    cases = [("336,776 × 11 flights", flights, 6), ("250,000 × 32", blobs(250_000, 32, 32), 32)]
    table, rng = [], np.random.default_rng(0)
    for title, rows, k in cases:
        starts = [rng.choice(rows, k, replace=False) for _ in range(5)]
        table.append(against_peers(title, rows, starts, repeats=3, max_iter=1000, tol=0))
    publish("converged", table, note())


def embeddings():
    """SuperKMeans takes no start, so each begins from rows that it has drawn itself."""
    n_rows, n_features, k, n_iter = 100_000, 768, 256, 20
    complete, found = blobs(n_rows, n_features, k), {}
    with_gaps = add_gaps(complete, 0.1, random_state=1)
    start = np.random.default_rng(0).choice(complete, k, replace=False)
    ours = ns.KMeans(k, init=start, max_iter=n_iter, tol=0).fit(complete)
    objective = ours.inertia_

    def theirs():
        options = {"sampling_fraction": 1.0, "max_points_per_cluster": n_rows, "iters": n_iter}
        options |= {"hierarchical": False, "early_termination": False, "n_threads": n_cores()}
        found["centers"] = SuperKMeans(k, n_features, **options).train(complete)

    took = seconds({"theirs": theirs, "ours": partial(ours.fit, with_gaps)})
    assert ours.n_iter_ == n_iter
    ours.cluster_centers_ = found["centers"].astype(np.float64)
    row = speed_row(f"{n_rows:,} × {n_features}, K = {k}", "SuperKMeans", *took.values())
    row["our objective over theirs"] = f"{objective / -ours.score(complete):.4f}"
    publish("embeddings", [row], f"{machine()}; superkmeans {metadata.version('superkmeans')}.")


def fit_summing_all_rows(model, rows):
    with mock.patch.object(Mean, "next_tally", Prototype.next_tally):
        model.fit(rows)


def robust():
    table = []
    for n_rows, n_features, k in SHAPES:
        complete = blobs(n_rows, n_features, k)
        rows, options = add_gaps(complete, 0.1, random_state=1), {"max_iter": 20, "tol": 0}
        kinds = ns.KMeans, ns.KMeans, ns.KSpatialMedians
        models = [kind(k, init=complete[:k], **options) for kind in kinds]
        fits = [partial(fit_summing_all_rows, models[0]), models[1].fit, models[2].fit]
        took = seconds({at: partial(fit, rows) for at, fit in enumerate(fits)}, repeats=9)
        mean, sparing, median = (took[at] / model.n_passes_ for at, model in enumerate(models))
        table.append(
            {
                "data, K": f"{n_rows:,} × {n_features}, {k}",
                "`KMeans` pass": f"{1000 * mean:.0f} ms",
                "`KSpatialMedians` pass": f"{1000 * median:.0f} ms",
                "ratio": figure(median / mean),
                "`KMeans` pass, sparing sums": f"{1000 * sparing:.0f} ms",
                "ratio to that": f"{median / sparing:.2f}×",
            }
        )
    publish("robust pass", table, f"{machine()}.")


def biopython():
    """Biopython starts from a partition. nanscale starts from that partition's centres."""
    rows = add_gaps(blobs(200_000, 32, 32), 0.1, random_state=1)
    data, mask = np.nan_to_num(rows).astype(np.float64), (~np.isnan(rows)).astype(np.intc)
    start, table = ns.pairwise_distances(rows, np.nan_to_num(rows[:32])).argmin(axis=1), []
    for kind, method, norm, power in [(ns.KMeans, "a", "e", 2), (ns.KMedians, "m", "b", 1)]:
        found = {}

        def theirs(method=method, norm=norm, found=found):
            found["labels"] = Bio.Cluster.kcluster(
                data, 32, mask, method=method, dist=norm, initialid=start.astype(np.intc)
            )[0]

        def centers_of(labels, method=method):
            return Bio.Cluster.clustercentroids(data, mask, labels.astype(np.intc), method)[0]

        ours = kind(32, init=centers_of(start), tol=0, max_iter=1000).fit(rows)
        took = seconds({"theirs": theirs, "ours": partial(ours.fit, rows)})
        errors = np.abs(rows - centers_of(found["labels"])[found["labels"]]) ** power
        row = speed_row(f"`{kind.__name__}`", "`Bio.Cluster.kcluster`", *took.values())
        table.append(
            row | {"our objective over theirs": f"{ours.inertia_ / np.nansum(errors):.5f}"}
        )
    publish("biopython", table, f"{machine()}. Biopython has one thread.")


if __name__ == "__main__":
    faiss.omp_set_num_threads(n_cores())
    run_parts(twenty, converged, embeddings, robust, biopython)
