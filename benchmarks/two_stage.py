"""Table 2 of Niemelä and Kärkkäinen: how far each way with gaps lands from the true centres."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import nanscale as ns
from benchmarks.tables import publish
from tests import public_data

REPETITIONS = 50
PRINTED = {"sim5d2": (0.073, 0.017), "o2000": (0.034, 0.006)}


def reference_set(name):
    """The complete rows, and the true centres."""
    with np.load(public_data.FOLDER / "reference" / "partitions.npz") as stored:
        return stored[f"{name}/0/X"], stored[f"{name}/true_centers"]


def center_error(true_centers, centers):
    """The root mean square error of a coordinate of the centres, matched one to one."""
    squares = cdist(true_centers, centers, "sqeuclidean")
    return np.sqrt(squares[linear_sum_assignment(squares)].sum() / centers.size)


def errors(name, missing, repetitions=REPETITIONS):
    """Of default fits, each with another 20% of the cells removed."""
    complete, centers = reference_set(name)
    found = []
    for seed in range(repetitions):
        rows = ns.datasets.add_gaps(complete, 0.2, random_state=seed)
        model = ns.KSpatialMedians(len(centers), missing=missing, random_state=seed).fit(rows)
        found.append(center_error(centers, model.cluster_centers_))
    return np.array(found)


if __name__ == "__main__":
    table = []
    for name, printed in PRINTED.items():
        theirs = dict(zip(("available", "expected"), printed, strict=True))
        for missing in ("available", "expected", "two-stage", "auto"):
            found = errors(name, missing)
            table.append(
                {
                    "data": name,
                    "`missing`": missing,
                    "mean": f"{found.mean():.3f}",
                    "median": f"{np.median(found):.3f}",
                    "worst": f"{found.max():.3f}",
                    "the paper": theirs.get(missing, ""),
                }
            )
    publish("two-stage", table, f"{REPETITIONS} repetitions.")
