"""Table II of Datta, Bhattacharjee and Das: K-means-FWPD beside K-means on imputed rows."""

import warnings

import numpy as np
import pandas as pd

import nanscale as ns
from benchmarks.distances import uci
from benchmarks.tables import publish
from nanscale.metrics import adjusted_rand_index, normalized_mutual_information
from tests import public_data

RUNS = 50
NEIGHBOURS = (3, 5, 10, 20)
COLUMNS = ("FWPD", "zero", "mean", "SVD", "kNN")
N_CLUSTERS = {"iris": 3, "glass": 6, "seeds": 3, "pendigits": 10}
PRINTED = {
    ("iris", "NMI"): (0.5269, 0.4943, 0.4940, 0.5016, 0.5164),
    ("iris", "ARI"): (0.6855, 0.5273, 0.5271, 0.5336, 0.6423),
    ("glass", "NMI"): (0.4317, 0.4270, 0.4270, 0.3691, 0.5287),
    ("glass", "ARI"): (0.4261, 0.4206, 0.4206, 0.3604, 0.5364),
    ("seeds", "NMI"): (0.5134, 0.4872, 0.4875, 0.5625, 0.7086),
    ("seeds", "ARI"): (0.5992, 0.5739, 0.5743, 0.6448, 0.7944),
    ("pendigits", "NMI"): (0.4305, 0.2193, 0.2193, 0.3711, 0.4244),
    ("pendigits", "ARI"): (0.4076, 0.1644, 0.1644, 0.3161, 0.2457),
}


def with_gaps(complete, rng):
    """Each row loses from none to half of its features."""
    n_rows, n_features = complete.shape
    order = rng.random(complete.shape).argsort(axis=1)
    return np.where(order < rng.integers(n_features // 2 + 1, size=(n_rows, 1)), np.nan, complete)


def run(complete, n_clusters, seed):
    """Each method's agreement with K-means on the complete rows, all from one random partition."""
    rng = np.random.default_rng(seed)
    rows, dealt = with_gaps(complete, rng), rng.permutation(len(complete)) % n_clusters

    def labels(kind, values, **options):
        start = pd.DataFrame(values).groupby(dealt).mean().to_numpy()
        return kind(n_clusters, init=start, **options).fit(values).labels_

    filled = {
        "zero": np.nan_to_num(rows),
        "mean": np.where(np.isnan(rows), np.nanmean(rows, axis=0), rows),
        "SVD": ns.impute.SVDImputer(0.1).fit_transform(rows),
        **{f"kNN {k}": ns.impute.KNNImputer(k).fit_transform(rows) for k in NEIGHBOURS},
    }
    found = {name: labels(ns.KMeans, values, tol=0) for name, values in filled.items()}
    found["FWPD"] = labels(ns.FWPDKMeans, rows, alpha=0.25)
    found["available"] = labels(ns.KMeans, rows, tol=0)
    truth = labels(ns.KMeans, complete, tol=0)
    return pd.DataFrame(
        {
            name: [normalized_mutual_information(truth, each), adjusted_rand_index(truth, each)]
            for name, each in found.items()
        },
        index=["NMI", "ARI"],
    )


def compare(name):
    complete = (
        ns.Scaler("zscore").fit_transform(public_data.labelled(name)[0])
        if name == "pendigits"
        else uci(name)
    )
    means = sum(run(complete, N_CLUSTERS[name], seed) for seed in range(RUNS)) / RUNS
    best = max(NEIGHBOURS, key=lambda k: means[f"kNN {k}"].sum())
    for index, ours in means.rename(columns={f"kNN {best}": "kNN"}).iterrows():
        cells = {
            column: f"{ours[column]:.3f} ({theirs:.3f})"
            for column, theirs in zip(COLUMNS, PRINTED[name, index], strict=True)
        }
        yield {"data": name, "index": index, **cells, "best k": best} | {
            "`KMeans`, available": f"{ours['available']:.3f}"
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ns.Notice)
    publish(
        "fwpd",
        [row for name in N_CLUSTERS for row in compare(name)],
        f"Means of {RUNS} runs, and the paper's in brackets.",
    )
