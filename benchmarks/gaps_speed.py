"""An EM iteration beside a K-means pass, and kNN imputation beside scikit-learn's."""

from functools import partial

import numpy as np
import sklearn.impute

import nanscale as ns
from benchmarks.tables import machine, publish, seconds


def rows_with_gaps(n_rows, dtype):
    blobs = ns.datasets.blobs(n_rows, 32, 32, center_norm=3, dtype=dtype, random_state=0)
    return ns.datasets.add_gaps(blobs.data.to_numpy(), 0.1, random_state=1)


def em(short=1, long=21):
    """Both are a long fit less a short one, so that what a fit does only once drops out."""
    rows = rows_with_gaps(1_000_000, np.float32)
    start = np.nan_to_num(rows[:32])
    models = {
        ("EM", short): ns.impute.GaussianImputer(max_iter=short, tol=0),
        ("EM", long): ns.impute.GaussianImputer(max_iter=short + 5, tol=0),
        ("KMeans", short): ns.KMeans(32, init=start, max_iter=short, tol=0),
        ("KMeans", long): ns.KMeans(32, init=start, max_iter=long, tol=0),
    }
    for model in models.values():
        model.fit(rows[:1000])  # Compiles the kernels.
    took = seconds({key: partial(model.fit, rows) for key, model in models.items()}, repeats=5)
    iteration, one_pass = (
        (took[name, long] - took[name, short])
        / (models[name, long].n_iter_ - models[name, short].n_iter_)
        for name in ("EM", "KMeans")
    )
    return {
        "rows × features": "1,000,000 × 32, 10% NaN",
        "EM iteration": f"{iteration * 1000:.0f} ms",
        "`KMeans` pass, K=32": f"{one_pass * 1000:.0f} ms",
        "passes for an iteration": f"{iteration / one_pass:.1f}",
    }


def knn():
    rows = rows_with_gaps(20_000, np.float64)
    ours = partial(ns.impute.KNNImputer().fit_transform, rows)
    theirs = partial(sklearn.impute.KNNImputer().fit_transform, rows)
    difference = np.abs(ours() - theirs()).max()
    assert difference < 1e-9
    took = seconds({"ours": ours, "theirs": theirs})
    return {
        "rows × features": "20,000 × 32, 10% NaN",
        "scikit-learn": f"{took['theirs']:.1f} s",
        "nanscale": f"{took['ours']:.2f} s",
        "speed-up": f"{took['theirs'] / took['ours']:.1f}×",
        "largest difference": f"{difference:.0e}",
    }


if __name__ == "__main__":
    publish("em speed", [em()], f"{machine()}.")
    publish("knn speed", [knn()], f"{machine()}; scikit-learn {sklearn.__version__}.")
