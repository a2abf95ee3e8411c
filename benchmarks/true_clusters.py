"""Whether one default fit lands on the true clusters, and in how many passes."""

import time
from functools import partial

import numpy as np
import sklearn.cluster

import nanscale as ns
from benchmarks.tables import machine, publish, run_parts
from nanscale.datasets import add_gaps
from nanscale.estimators.prototype_clustering import ESTIMATORS
from nanscale.metrics import centroid_index
from tests import oracles, public_data

SEEDS = range(10)
TRUE_K = {"s1": 15, "s2": 15, "s3": 15, "s4": 15, "sim5d2": 5, "sim2d2": 2, "o200": 5, "o2000": 5}


def generated(name):
    """Harder kinds than the public sets hold: many clusters, and very unequal ones."""
    rng = np.random.default_rng(0)
    if name == "grid of 225":
        centers = np.mgrid[:15, :15].reshape(2, -1).T * 7.0 + rng.normal(size=(225, 2)) / 2
        sizes, widths = np.full(225, 150), np.ones(225)
    else:
        centers = np.array(
            [[0, 0], [9, 1], [3, -9], [90, 9], [120, 20], [112, -17], [88, -26], [140, -2]]
        )
        sizes, widths = np.array([2000] * 3 + [100] * 5), np.array([1.2] * 3 + [3.0] * 5)
    classes = np.repeat(np.arange(len(centers)), sizes)
    return (
        centers[classes] + widths[classes, None] * rng.normal(size=(len(classes), 2)),
        classes,
        centers,
    )


def missed(estimator, name, seed, share=0.1):
    """The centroid index of one default fit."""
    rows, _, centers = generated(name) if " " in name else public_data.labelled(name)
    model = estimator(len(centers), random_state=seed).fit(add_gaps(rows, share, random_state=seed))
    return centroid_index(centers, model.cluster_centers_)


def among_outliers(share, seed):
    """S2, with 250 rows replaced by uniform noise over twice its range."""
    rows, _, centers = public_data.labelled("s2")
    rng, low, high = np.random.default_rng(seed), rows.min(axis=0), rows.max(axis=0)
    rows, half = rows.copy(), (high - low) / 2
    rows[rng.choice(len(rows), 250, replace=False)] = rng.uniform(low - half, high + half, (250, 2))
    return add_gaps(rows, share, random_state=seed), centers


def missed_among_outliers(share, seed):
    rows, centers = among_outliers(share, seed)
    model = ns.KSpatialMedians(15, random_state=seed).fit(rows)
    return centroid_index(centers, model.cluster_centers_)


def against_the_authors(name, percent):
    """Our objective over that of the authors' best of 100."""
    with np.load(public_data.FOLDER / "reference" / "partitions.npz") as stored:
        rows, theirs = (
            stored[f"{name}/{percent}/X"],
            stored[f"{name}/{percent}/{TRUE_K[name]}/centers"],
        )
    model = ns.KSpatialMedians(TRUE_K[name], random_state=0).fit(rows)
    return model.inertia_ / oracles.objective(rows, theirs, "spatial-median")


def sorted_with_a_distant_few(n_rows, share, seed):
    """Five large clusters in order, with a small one among them that is worth a centre."""
    rng = np.random.default_rng(seed)
    centers = 20 * rng.normal(size=(6, 8))
    centers[3] += 1 / share
    sizes = np.full(6, int(n_rows * (1 - share) / 5))
    sizes[3] = n_rows * share
    rows = np.repeat(centers, sizes, axis=0).astype(np.float32)
    rows += rng.standard_normal(rows.shape, np.float32)
    return add_gaps(rows, 0.1, random_state=seed), centers


def successes(count_missed):
    return f"{sum(count_missed(seed) == 0 for seed in SEEDS)} of {len(SEEDS)}"


def labelled_sets():
    rows = []
    for name in ["s1", "s2", "s3", "s4", "a1", "birch2", "dim032", "grid of 225", "unequal sizes"]:
        row = {"data": name}
        for estimator in (ns.KSpatialMedians, ns.KMeans):
            row[f"`{estimator.__name__}`, 10% NaN"] = successes(partial(missed, estimator, name))
        row["scikit-learn, complete"] = successes(
            partial(missed, sklearn.cluster.KMeans, name, share=0)
        )
        rows.append(row)
        print(row, flush=True)
    publish("labelled", rows)


def outliers():
    row = {
        f"{share:.0%} NaN": successes(partial(missed_among_outliers, share))
        for share in (0, 0.1, 0.3)
    }
    publish("outliers", [row])


def authors():
    ratios = {
        name: [against_the_authors(name, percent) for percent in (0, 5, 10, 20)] for name in TRUE_K
    }
    rows = [
        {"data": name}
        | {f"{p}% NaN": f"{r:.4f}" for p, r in zip((0, 5, 10, 20), found, strict=True)}
        for name, found in ratios.items()
    ]
    publish(
        "authors", rows, f"At most 1.005 in {np.sum(np.array([*ratios.values()]) <= 1.005)} of 32."
    )


def large():
    few, few_centers = sorted_with_a_distant_few(5_000_000, 0.0002, seed=0)
    blobs = ns.datasets.blobs(10_000_000, 32, 10, center_norm=20, random_state=0)
    many = add_gaps(blobs.data, 0.1, random_state=1).to_numpy()
    rows = []
    for title, values, centers in [
        ("5M × 8, sorted, 0.02% distant", few, few_centers),
        ("10M × 32", many, blobs.centers),
    ]:
        for estimator in ESTIMATORS.values():
            began = time.perf_counter()
            model = estimator(len(centers), random_state=0).fit(ns.open(values))
            rows.append(
                {
                    "data": title,
                    "estimator": f"`{estimator.__name__}`",
                    "clusters missed": centroid_index(centers, model.cluster_centers_),
                    "passes": model.n_passes_,
                    "time": f"{time.perf_counter() - began:.1f} s",
                }
            )
    publish("large", rows, f"{machine()}.")


if __name__ == "__main__":
    run_parts(labelled_sets, outliers, authors, large)
