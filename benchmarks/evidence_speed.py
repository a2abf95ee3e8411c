"""Ranking and the silhouette beside their peers, and the passes that choosing K takes."""

import time
from functools import partial

import numpy as np
from scipy.stats import kruskal
from sklearn.metrics import silhouette_score

import nanscale as ns
from benchmarks.tables import machine, publish, run_parts, seconds, speed_row
from nanscale.datasets import add_gaps, blobs


def ranking():
    made = blobs(2_000_000, 8, 10, center_norm=3, dtype=np.float64, random_state=0)
    rows, labels = made.data.to_numpy(), np.asarray(made.labels)
    groups = [np.ascontiguousarray(rows[labels == cluster].T) for cluster in range(10)]

    def theirs():
        return [kruskal(*(group[at] for group in groups)).statistic for at in range(8)]

    ours = partial(ns.rank_features, rows, labels)
    np.testing.assert_allclose(ours().sort_index()["h"], theirs(), 1e-9)
    took = seconds({"theirs": theirs, "ours": ours})
    return speed_row("Ranking 2,000,000 × 8", "`scipy.stats.kruskal`", *took.values())


def silhouette(dtype):
    made = blobs(30_000, 32, 10, center_norm=3, dtype=dtype, random_state=0)
    rows, labels = made.data.to_numpy(), np.asarray(made.labels)
    theirs = partial(silhouette_score, rows, labels)
    ours = partial(
        ns.validity, labels=labels, centers=made.centers, method="mean", indices="silhouette"
    )
    np.testing.assert_allclose(ours(rows).item(), theirs(), 1e-5)
    took = seconds({"theirs": theirs, "ours": partial(ours, add_gaps(rows, 0.1, random_state=1))})
    work = f"Exact silhouette of 30,000 × 32, {np.dtype(dtype)}"
    return speed_row(work, "scikit-learn", *took.values())


def peers():
    rows = [ranking(), silhouette(np.float32), silhouette(np.float64)]
    publish("evidence speed", rows, f"{machine()}.")


def passes():
    made, table = blobs(10_000_000, 32, 10, center_norm=20, random_state=0), []
    rows = ns.open(add_gaps(made.data, 0.1, random_state=1).to_numpy())
    for estimator in (ns.KSpatialMedians, ns.KMeans, ns.KMedians):
        began = time.perf_counter()
        choice = ns.select_k(estimator(random_state=0), rows)
        table.append(
            {
                "estimator": f"`{estimator.__name__}`",
                "K (true: 10)": choice.k,
                "passes": choice.model.n_passes_,
                "time": f"{time.perf_counter() - began:.0f} s",
            }
        )
    publish("choice passes", table, f"{machine()}.")


if __name__ == "__main__":
    run_parts(peers, passes)
