"""Twenty iterations from one start: nanscale with gaps beside scikit-learn without."""

from functools import partial

import numpy as np
import sklearn.cluster
from threadpoolctl import threadpool_info

import nanscale as ns
from benchmarks.tables import machine, publish, seconds

SHAPES = [(4_000_000, 8, 10), (2_000_000, 32, 32), (500_000, 128, 100)]


def compare(n_rows, n_features, n_clusters):
    blobs = ns.datasets.blobs(n_rows, n_features, n_clusters, center_norm=3, random_state=0)
    complete = blobs.data.to_numpy()
    with_gaps = ns.datasets.add_gaps(complete, 0.1, random_state=1)
    options = {"init": complete[:n_clusters], "n_init": 1, "max_iter": 20, "tol": 0}
    theirs, ours = sklearn.cluster.KMeans(n_clusters, **options), ns.KMeans(n_clusters, **options)
    robust = ns.KSpatialMedians(n_clusters, **options)

    # This also compiles the kernels. scikit-learn sums its inertia in float32, so it is redone.
    our_objective = ours.fit(complete).inertia_
    residuals = complete - theirs.fit(complete).cluster_centers_[theirs.labels_]
    disagreement = abs(our_objective / np.sum(residuals**2, dtype=np.float64) - 1)
    assert disagreement < 1e-3

    took = seconds(
        {
            "theirs": partial(theirs.fit, complete),
            "ours": partial(ours.fit, with_gaps),
            "robust": partial(robust.fit, with_gaps),
        },
        repeats=7,
    )
    assert ours.n_iter_ == theirs.n_iter_ == robust.n_iter_ == 20
    return {
        "rows × features, K": f"{n_rows:,} × {n_features}, {n_clusters}",
        "scikit-learn, complete": f"{took['theirs']:.2f} s",
        "`KMeans`, 10% NaN": f"{took['ours']:.2f} s",
        "speed-up": f"{took['theirs'] / took['ours']:.2f}×",
        "`KSpatialMedians`, 10% NaN": f"{took['robust']:.2f} s",
        "objectives on complete data differ by": f"{disagreement:.0e}",
    }


if __name__ == "__main__":
    results = [compare(*shape) for shape in SHAPES]
    blas = {lib.get("architecture") for lib in threadpool_info() if lib["user_api"] == "blas"}
    publish(
        "speed",
        results,
        f"{machine()}; scikit-learn {sklearn.__version__}, OpenBLAS {', '.join(map(str, blas))}.",
    )
