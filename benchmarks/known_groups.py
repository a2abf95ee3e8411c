"""`analyze` where the answer is known: planted groups, single clouds and the papers' sets."""

import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from benchmarks import true_clusters
from benchmarks.choosing_k import papers_inputs
from benchmarks.tables import publish, run_parts
from nanscale.datasets import add_gaps
from nanscale.metrics import centroid_index
from tests import planted, public_data
from tests.clouds import CLOUDS

SIZES = [(400, 3), (3_000, 5), (40_000, 6), (1_000_000, 4)]  # Rows and K.
N_SEEDS = 20


def planted_groups():
    table = []
    for kind in planted.KINDS:
        row = {"groups": kind}
        for seed, (n_rows, k) in enumerate(SIZES):
            frame, classes = planted.planted(kind, n_rows, k, seed)
            result = ns.analyze(frame)
            ari = adjusted_rand_score(classes, result.labels)
            row[f"{n_rows:,} rows, K = {k}"] = f"{result.k} ({ari:.2f})"
        table.append(row)
    publish("planted", table, "The K that was chosen, and the adjusted Rand index.")


def independent_categories(rng, n_rows, n_columns):
    shares = rng.dirichlet([3] * 4, n_columns)
    return np.column_stack([rng.choice(list("abcd"), n_rows, p=each) for each in shares])


def no_groups():
    table = []
    for name, draw in (CLOUDS | {"independent categories": independent_categories}).items():
        n_right = 0
        for seed in range(N_SEEDS):
            rng = np.random.default_rng(seed)
            frame = pd.DataFrame(draw(rng, rng.integers(300, 3000), rng.integers(2, 11)))
            frame = frame.mask(rng.random(frame.shape) < 0.1).add_prefix("x")
            n_right += ns.analyze(frame).has_structure is False
        table.append({"cloud": name, "says that there are no groups": f"{n_right} of {N_SEEDS}"})
    publish("no groups", table)


def papers_cases():
    found = [(title, k, ns.analyze(rows).k) for title, rows, _, k in papers_inputs()]
    misses = [f"{title} (K = {chosen})" for title, k, chosen in found if chosen != k]
    row = {"right": f"{len(found) - len(misses)} of {len(found)}", "misses": ", ".join(misses)}
    publish("analyze papers", [row])


def standard_inputs():
    for name in ("s1", "s2", "s3", "s4", "a1", "birch2", "dim032"):
        rows, _, centers = public_data.labelled(name)
        yield f"{name}, 10% gaps", add_gaps(rows, 0.1, random_state=0), centers
    yield "s2 with outliers, 30% gaps", *true_clusters.among_outliers(0.3, seed=0)
    few = true_clusters.sorted_with_a_distant_few(5_000_000, 0.0002, seed=0)
    yield "5M × 8, sorted, 0.02% distant", *few


def standard_sets():
    table = []
    for title, rows, centers in standard_inputs():
        result = ns.analyze(rows, k=len(centers))
        found = pd.DataFrame(rows).groupby(np.asarray(result.labels)).median().loc[0:]
        missed = centroid_index(centers, found.to_numpy())
        table.append({"data": title, "K": len(centers), "true clusters missed": missed})
    publish("analyze standard", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ns.Notice)
    run_parts(planted_groups, no_groups, papers_cases, standard_sets)
