import dask.array
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import nanscale as ns
from nanscale import thresholds
from nanscale.methods.validity_indices import silhouette

METHODS = {"mean": ns.KMeans, "median": ns.KMedians, "spatial-median": ns.KSpatialMedians}
WAYS = [
    (method, missing)
    for method in METHODS
    for missing in ("available", "partial", "expected")
    if (method, missing) != ("median", "expected")
]


def clustered(n_rows=120, gaps=0.3, method="mean"):
    rows = ns.datasets.blobs(n_rows, 3, 4, center_norm=5, dtype=float, random_state=3).data
    rows = ns.datasets.add_gaps(rows.to_numpy(), gaps, random_state=0)
    rows = rows[~np.isnan(rows).all(axis=1)]
    model = METHODS[method](4, random_state=0).fit(rows)
    return rows, model.labels_, model.cluster_centers_


def by_definition(rows, labels, centers, method, missing):
    """Loops over the clusters, from whole matrices of distances."""
    n, k, p = len(rows), len(centers), 1 if method == "median" else 2
    q, e = 2 if method == "mean" else 1, 1 / (3 - p)
    middle = METHODS[method](1, missing=missing, tol=0, max_iter=500, random_state=0).fit(rows)
    whole = middle.cluster_centers_
    metric = "cityblock" if p == 1 else "euclidean"
    to_centers = ns.pairwise_distances(rows, centers, metric=metric, missing=missing)
    if missing == "expected":  # The Gaussian is that of the rows alone.
        middle.cluster_centers_ = centers
        to_centers, middle.cluster_centers_ = middle.transform(rows), whole
    pairs = ns.pairwise_distances(rows, metric=metric, missing=missing)
    own = to_centers[np.arange(n), labels]
    other = np.where(np.eye(k, dtype=bool)[labels], np.inf, to_centers).min(axis=1)
    sizes, s = np.bincount(labels), np.array([own[labels == c].mean() for c in range(k)])
    apart = np.linalg.norm(centers[:, None] - centers, p, axis=2)
    rest = [np.arange(k) != c for c in range(k)]
    within, between = np.sum(own**p), sizes @ np.linalg.norm(centers - whole, p, axis=1) ** p
    least = min(apart[c, rest[c]].min() for c in range(k))
    widths = []
    for row in range(n):
        means = [np.nanmean(pairs[row, (labels == c) & (np.arange(n) != row)]) for c in range(k)]
        a = means.pop(labels[row])
        widths.append((min(means) - a) / max(a, min(means)))
    return {
        "calinski_harabasz": ((n - k) / (k - 1)) ** e * between / within,
        "davies_bouldin": np.mean([max((s[c] + s[r]) / apart[c, r]) for c, r in enumerate(rest)]),
        "davies_bouldin_star": np.mean(
            [max(s[c] + s[r]) / min(apart[c, r]) for c, r in enumerate(rest)]
        ),
        "generalized_dunn": least / 2 / s.max(),
        "kce": k**e * within,
        "pbm": (middle.transform(rows).sum() * apart.max() / k / own.sum()) ** 2,
        "ray_turi": np.mean(own**q) / least**q,
        "silhouette": np.mean(widths),
        "wb": k**e * within / between,
        "wemmert_gancarski": np.maximum(sizes - np.bincount(labels, own / other), 0).sum() / n,
    }


def test_the_authors_values_come_out(data_folder):
    partitions = np.load(data_folder / "reference" / "partitions.npz")
    published = pd.read_csv(data_folder / "reference" / "indices.csv")
    for case in published.iloc[::23].to_dict("records"):
        key = f"{case['data']}/{case['missing_percent']}"
        fit = (partitions[f"{key}/{case['k']}/{part}"] for part in ("labels", "centers"))
        found = ns.validity(partitions[f"{key}/X"], *fit, method="spatial-median")
        assert found.to_dict() == pytest.approx({name: case[name] for name in found.index}, 1e-4)


def test_means_on_complete_data_agree_with_scikit_learn(monkeypatch):
    monkeypatch.setattr(silhouette, "_STRIP", 2 * silhouette._TILE)
    rows, labels, _ = clustered(2000, gaps=0)
    labels = np.append(labels[:-1], 4)  # A lone member.
    centers = pd.DataFrame(rows).groupby(labels).mean()
    found = ns.validity(rows, labels, centers, method="mean")
    assert found["calinski_harabasz"] == pytest.approx(
        metrics.calinski_harabasz_score(rows, labels)
    )
    assert found["davies_bouldin"] == pytest.approx(metrics.davies_bouldin_score(rows, labels))
    assert found["silhouette"] == pytest.approx(metrics.silhouette_score(rows, labels), 1e-7)
    assert found.attrs == {"silhouette_sample_size": None, "silhouette_standard_error": 0}


@pytest.mark.slow
@pytest.mark.parametrize(("method", "missing"), WAYS)
def test_every_index_follows_its_definition(method, missing):
    rows, labels, centers = clustered(method=method)
    labels[:5] = 0  # Labels need not be the nearest centres.
    found = ns.validity(rows, labels, centers, method=method, missing=missing)
    assert found.to_dict() == pytest.approx(
        by_definition(rows, labels, centers, method, missing), 1e-4
    )


@pytest.mark.parametrize(("method", "missing"), WAYS)
def test_integer_weights_are_repeated_rows(method, missing):
    rows, labels, centers = clustered(method=method)
    weights = np.random.default_rng(0).integers(4, size=len(rows))
    options = {"method": method, "missing": missing}
    weighted = ns.validity(rows, labels, centers, sample_weight=weights, **options)
    repeated = ns.validity(rows.repeat(weights, 0), labels.repeat(weights), centers, **options)
    np.testing.assert_allclose(weighted, repeated, 1e-5)


def test_small_weights_are_scaled_to_count_as_rows():
    rows, labels, centers = clustered()
    with pytest.warns(ns.Notice, match="scaled to mean 1"):
        found = ns.validity(rows, labels, centers, method="mean", sample_weight=1e-3)
    np.testing.assert_allclose(found, ns.validity(rows, labels, centers, method="mean"))


def test_unlabelled_rows_empty_clusters_and_empty_features_are_left_out():
    rows, labels, centers = clustered()
    wanted = ns.validity(rows, labels, centers, method="mean")
    rows = np.c_[np.r_[rows, [[99, 99, 99], [np.nan] * 3]], np.full(len(rows) + 2, np.nan)]
    centers = np.c_[np.r_[centers, [[1e6] * 3]], np.full(5, np.nan)]
    lazy = dask.array.from_array(np.r_[labels, -1, 0], 50)
    found = ns.validity(dask.array.from_array(rows, (33, 2)), lazy, centers, method="mean")
    np.testing.assert_allclose(found, wanted)


def test_a_sampled_silhouette_says_so_and_lies_within_its_error(monkeypatch):
    monkeypatch.setattr(thresholds, "SILHOUETTE_MAX_EXACT_ROWS", 1000)
    monkeypatch.setattr(thresholds, "SILHOUETTE_SAMPLE_ROWS", 400)
    rows, labels, centers = clustered(8000, gaps=0.1)
    rows[:3], labels[:3], centers = 50, 4, np.r_[centers, [[50] * 3]]
    options = {"method": "mean", "indices": "silhouette"}
    exact = ns.validity(rows, labels, centers, exact=True, **options)
    assert exact.attrs["silhouette_sample_size"] is None
    draws = [ns.validity(rows, labels, centers, random_state=s, **options) for s in range(20)]
    assert all(3500 < each.attrs["silhouette_sample_size"] < 5000 for each in draws)
    misses = [(d - exact).item() / d.attrs["silhouette_standard_error"] for d in draws]
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "means"}, "Did you mean 'mean'"),
        ({"indices": ["silhuette"]}, "Did you mean 'silhouette'"),
        ({"method": "median", "missing": "expected"}, "expected city-block"),
        ({"labels": [0, 0, 1, 2]}, "Row 3 .* has the label 2"),
        ({"labels": [0, 0, 1]}, "one for each row"),
        ({"labels": [0, 0, 0, 0]}, "one cluster"),
        ({"centers": [[1, 2]]}, "shape"),
        ({"centers": [[1], [np.inf]]}, "finite"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"X": [[0], [2], [9], [12]], "labels": [0, 0, 1, 1], "centers": [[1], [11]]}
    with pytest.raises(ns.InputError, match=message):
        ns.validity(**good | {"method": "mean"} | change)
