"""The indices against their authors' values, and how often each finds the true K."""

import warnings

import numpy as np
import pandas as pd
from scipy.stats import kendalltau

import nanscale as ns
from benchmarks.tables import publish, run_parts
from nanscale import metrics
from nanscale.datasets import add_gaps
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH
from tests import public_data

REFERENCE = public_data.FOLDER / "reference"
PERCENTS = (0, 5, 10, 20)
# The ten-dimensional rows of Table 8 of Niemelä, Äyrämö and Kärkkäinen (2022), counted.
RIGHT_ON_SPHERES = dict(zip(IS_BEST_HIGH, [0, 8, 8, 12, 0, 0, 8, 8, 0, 16], strict=True))


def indices():
    partitions, worst = np.load(REFERENCE / "partitions.npz"), pd.Series(0.0, list(IS_BEST_HIGH))
    published = pd.read_csv(REFERENCE / "indices.csv")
    for _, case in published.iterrows():
        key = f"{case['data']}/{case['missing_percent']}"
        fit = (partitions[f"{key}/{case['k']}/{part}"] for part in ("labels", "centers"))
        found = ns.validity(partitions[f"{key}/X"], *fit, method="spatial-median")
        worst = np.maximum(worst, (found / case[found.index].astype(float) - 1).abs())
    rows = [
        {"index": f"`{name}`", "largest relative difference": f"{d:.1e}"}
        for name, d in worst.items()
    ]
    publish("indices", rows, f"Over {len(published) * len(worst):,} values.")


def papers_inputs():
    """Rows, their true classes and K. In two dimensions, a class is the nearest true centre."""
    partitions, spheres = (np.load(REFERENCE / f"{n}.npz") for n in ("partitions", "spheres10"))
    for name in ("s1", "s2", "s3", "s4", "sim5d2", "sim2d2", "o200", "o2000"):
        centers = partitions[f"{name}/true_centers"]
        for percent in PERCENTS:
            rows = partitions[f"{name}/{percent}/X"]
            classes = ns.pairwise_distances(rows, centers).argmin(axis=1)
            yield f"{name} at {percent}%", rows, classes, len(centers)
    for name in spheres:
        whole = ns.Scaler("minmax").fit_transform(spheres[name]) * 2 - 1
        classes = np.arange(len(whole)) * 15 // len(whole)
        for percent in PERCENTS:
            yield (
                f"{name} at {percent}%",
                add_gaps(whole, percent / 100, random_state=0),
                classes,
                15,
            )


def other_inputs():
    for name in ("a1", "dim032", "birch2"):
        rows, classes, centers = public_data.labelled(name)
        yield name, rows, classes, len(centers)
    for n_features in (50, 100):
        for distance in (0.6, 0.7, 0.8, 0.9):
            k = 6 + int(distance * 100 + n_features) % 11
            made = ns.datasets.spheres(
                300 * k, n_features, k, center_distance=distance, random_state=1000 + k
            )
            title = f"M-spheres, {n_features} features, {distance} apart"
            yield title, made.data.to_numpy(), np.asarray(made.labels), k


def agreement(classes, labels):
    measures = (
        metrics.accuracy,
        metrics.adjusted_rand_index,
        metrics.normalized_mutual_information,
    )
    return [measure(classes, labels) for measure in measures]


def true_k():
    published = pd.read_csv(REFERENCE / "indices.csv")
    cases, results, wrong = published.groupby(["data", "missing_percent"]), {}, []
    theirs = {"auto": ""}
    for name, is_high in IS_BEST_HIGH.items():
        best = published.loc[cases[name].idxmax() if is_high else cases[name].idxmin()]
        theirs[name] = int((best["k"] == best["true_k"]).sum()) + RIGHT_ON_SPHERES[name]
    for title, rows, classes, k in papers_inputs():
        choice = ns.select_k(ns.KSpatialMedians(random_state=0), rows)
        labels = {choice.k: choice.model.labels_}
        wrong += [f"{title} (K = {choice.k})"] * (choice.k != k)
        for name, vote in {"auto": choice.k, **choice.votes}.items():
            if vote not in labels:
                labels[vote] = ns.KSpatialMedians(vote, random_state=0).fit_predict(rows)
            results.setdefault(name, []).append([vote == k, *agreement(classes, labels[vote])])
    table = [
        {
            "index": f"`{name}`",
            "right of 48": int(np.sum(found, axis=0)[0]),
            "in the papers": theirs[name],
        }
        | {
            m: f"{v:.3f}"
            for m, v in zip(("accuracy", "ARI", "NMI"), np.mean(found, 0)[1:], strict=True)
        }
        for name, found in results.items()
    ]
    publish("true k", table, f"`auto` is wrong on: {', '.join(wrong) or 'none'}.")


def other_sets():
    table = []
    for title, whole, classes, k in other_inputs():
        row = {"data": title, "true K": k}
        for share in (0.0, 0.2):
            rows = add_gaps(whole, share, random_state=0)
            tried = range(2, 31) if k < 30 else range(80, 121)
            choice = ns.select_k(ns.KSpatialMedians(random_state=0), rows, k=tried)
            ari = metrics.adjusted_rand_index(classes, choice.model.labels_)
            row |= {f"K at {share:.0%} NaN": choice.k, f"ARI at {share:.0%}": f"{ari:.3f}"}
        table.append(row)
    publish("other sets", table)


def nhanes():
    survey = pd.read_csv(public_data.FOLDER / "tables" / "nhanes.csv.gz", low_memory=False)
    weights = survey["WTMEC2YR"]
    design = ["ID", "WTINT2YR", "WTMEC2YR", "SDMVPSU", "SDMVSTRA"]
    rows = survey.select_dtypes("number").drop(columns=design)
    scaled = ns.Scaler().fit_transform(rows, sample_weight=weights)
    choice = ns.select_k(ns.KSpatialMedians(random_state=0), scaled, sample_weight=weights)
    labels = choice.model.labels_
    ranks = {
        method: ns.rank_features(rows, labels, method=method, sample_weight=weights)["rank"]
        for method in ("analytic", "population", "bootstrap")
    }
    ranks = pd.DataFrame(ranks | {"unweighted": ns.rank_features(rows, labels)["rank"]})
    distances = ranks.corr(lambda a, b: kendalltau(a, b).statistic).map(
        lambda t: f"{(1 - t) / 2:.3f}"
    )
    note = f"{rows.shape[1]} features, K = {choice.k}."
    publish("nhanes", distances.rename_axis("ranking").reset_index(), note)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ns.Notice)
    run_parts(indices, true_k, other_sets, nhanes)
