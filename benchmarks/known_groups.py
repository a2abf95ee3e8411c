"""`analyze` where the answer is known: planted groups, single clouds and the papers' sets."""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks import true_clusters
from benchmarks.choosing_k import papers_inputs
from benchmarks.tables import publish, run_parts
from benchmarks.workers import each, labels_only, shown
from nanscale.datasets import add_gaps
from nanscale.metrics import centroid_index
from tests import planted, public_data
from tests.clouds import CLOUDS

SIZES = [(400, 3), (3_000, 5), (40_000, 6), (1_000_000, 4)]  # Rows and K.
N_SEEDS = 20


def planted_row(kind):
    row = {"groups": kind}
    for seed, (n_rows, k) in enumerate(SIZES):
        frame, classes = planted.planted(kind, n_rows, k, seed)
        result = labels_only(frame)
        ari = adjusted_rand_score(classes, result.labels)
        row[f"{n_rows:,} rows, K = {k}"] = f"{result.k} ({ari:.2f})"
    return shown(row)


def planted_groups():
    table = each(planted_row, [(kind,) for kind in planted.KINDS])
    publish("planted", table, "The K that was chosen, and the adjusted Rand index.")


def hard_row(name, frame, classes):
    result = labels_only(frame, cyclic={"hour_of_day": 24} if name == "hours" else None)
    counts = pd.crosstab(classes, np.asarray(result.labels)).drop(columns=-1, errors="ignore")
    sizes = np.bincount(classes)
    rare = sizes.argmin()
    recall = counts.loc[rare, counts.idxmax() == rare].sum() / sizes[rare]
    row = {
        "table": name,
        "K": result.k,
        "ARI": f"{adjusted_rand_score(classes, result.labels):.3f}",
        "the smallest group": f"{sizes[rare] / len(classes):.0%} of the rows",
        "its recall": f"{recall:.2f}",
    }
    return shown(row)


def hard():
    publish("hard", each(hard_row, public_data.with_classes("hard")))


def calibration_row(n_columns, n_rows=3_000):
    """Three groups that overlap in four factors, of which each column is a noisy blend."""
    rng = np.random.default_rng(0)
    classes = rng.integers(3, size=n_rows)
    factors = planted.apart(rng, 3, 4, 3)[classes] + rng.normal(size=(n_rows, 4))
    values = factors @ rng.normal(size=(4, n_columns)) + rng.normal(size=(n_rows, n_columns))
    frame = pd.DataFrame(values).mask(rng.random(values.shape) < 0.1).add_prefix("x")
    result = labels_only(frame, k=3)
    rows = pd.DataFrame({"label": result.labels, "class": classes, "sure": result.confidence})
    rows = rows[rows["label"] >= 0]
    is_right = rows["class"] == rows.groupby("label")["class"].transform(lambda c: c.mode()[0])
    tenths = pd.qcut(rows["sure"].rank(method="first"), 10, labels=False)
    row = {
        "correlated columns": n_columns,
        "mean confidence": f"{rows['sure'].mean():.3f}",
        "share that is right": f"{is_right.mean():.3f}",
        "calibration error": f"{(rows['sure'] - is_right).groupby(tenths).mean().abs().mean():.3f}",
    }
    return shown(row)


def calibration():
    publish("calibration", each(calibration_row, [(10,), (300,)]))


def independent_categories(rng, n_rows, n_columns):
    shares = rng.dirichlet([3] * 4, n_columns)
    return np.column_stack([rng.choice(list("abcd"), n_rows, p=odds) for odds in shares])


def cloud_row(name, draw):
    n_right = 0
    for seed in range(N_SEEDS):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame(draw(rng, rng.integers(300, 3000), rng.integers(2, 11)))
        frame = frame.mask(rng.random(frame.shape) < 0.1).add_prefix("x")
        n_right += labels_only(frame).has_structure is False
    return shown({"cloud": name, "says that there are no groups": f"{n_right} of {N_SEEDS}"})


def no_groups():
    clouds = CLOUDS | {"independent categories": independent_categories}
    publish("no groups", each(cloud_row, clouds.items()))


def papers_row(title, rows, k):
    return shown({"case": title, "true K": k, "K": labels_only(rows).k})


def papers_cases():
    cases = ((title, rows, k) for title, rows, _, k in papers_inputs())
    found = [tuple(row.values()) for row in each(papers_row, cases)]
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


def standard_row(title, rows, centers):
    result = labels_only(rows, k=len(centers))
    found = pd.DataFrame(rows).groupby(np.asarray(result.labels)).median().loc[0:]
    missed = centroid_index(centers, found.to_numpy())
    return shown({"data": title, "K": len(centers), "true clusters missed": missed})


def standard_sets():
    publish("analyze standard", each(standard_row, standard_inputs()))


if __name__ == "__main__":
    run_parts(hard, calibration, planted_groups, no_groups, papers_cases, standard_sets)
