"""What a second search by expected distances gains, which decides when "auto" makes one."""

from unittest import mock

import numpy as np

import nanscale as ns
from benchmarks.tables import publish
from benchmarks.two_stage import reference_set
from nanscale.methods import center_fitting as fitting
from nanscale.metrics import centroid_index

SEEDS = range(20)
CASES = [
    *[("sim5d2", share) for share in (0.01, 0.05, 0.1, 0.2, 0.4)],
    ("s2", 0.2),
    *[(n_features, share) for n_features in (2, 3, 4, 8) for share in (0.1, 0.4)],
    (16, 0.4),
]


def unequal_clusters(n_features, seed):
    rng = np.random.default_rng(seed)
    centers = rng.normal(size=(8, n_features)) * 16 / np.sqrt(n_features)
    rows = np.repeat(centers, [700, 700, 200, 200, 60, 60, 60, 60], axis=0)
    return rows + rng.normal(size=rows.shape), centers


def compare(data, share):
    ways = {
        "one search": {"missing": "available"},
        "two searches": {"missing": "available", "n_init": 2},
        "the second by expected distances": {"missing": "auto"},
    }
    missed, objectives = {way: [] for way in ways}, {way: [] for way in ways}
    for seed in SEEDS:
        is_named = isinstance(data, str)
        complete, centers = reference_set(data) if is_named else unequal_clusters(data, seed)
        rows = ns.datasets.add_gaps(complete, share, random_state=seed)
        for way, options in ways.items():
            with mock.patch.object(fitting, "_expected_distances_help", return_value=True):
                model = ns.KSpatialMedians(len(centers), random_state=seed, **options).fit(rows)
            missed[way].append(centroid_index(centers, model.cluster_centers_))
            objectives[way].append(model.inertia_)
    return {
        "data": data if is_named else f"unequal, {data} features",
        "missing": f"{share:.0%}",
    } | {
        way: f"{sum(missed[way])}; "
        f"{np.mean(np.divide(objectives[way], objectives['one search'])):.4f}"
        for way in ways
    }


if __name__ == "__main__":
    publish(
        "auto",
        [compare(*case) for case in CASES],
        f"`KSpatialMedians`, {len(SEEDS)} seeds. A cell has the true clusters missed in all, and "
        "the mean objective over that of one search.",
    )
