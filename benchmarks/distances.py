"""Table 5 of Niemelä, Äyrämö and Kärkkäinen: how well each way with gaps estimates distances."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import nanscale as ns
from benchmarks.tables import publish
from tests import public_data

REPETITIONS = 50


def uci(name):
    """The authors' copy of a set, z-scored."""
    with np.load(public_data.FOLDER / "reference" / "uci.npz") as stored:
        rows = stored[name].astype(float)
    return (rows - rows.mean(axis=0)) / rows.std(axis=0, ddof=1)


def printed():
    """The paper's means and standard deviations, by data, percent and method."""
    table = pd.read_csv(public_data.FOLDER / "reference" / "distance_rmse.csv")
    return table.set_index(["data", "missing_percent", "method"])


def imputed(imputer, rows):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ns.Notice)
        filled = imputer.fit_transform(rows)
    return cdist(filled, filled)


def by_the_papers_neighbours(rows):
    """The mean over those of the 5 nearest rows that observe the feature, or else the next row."""
    distances, filled = ns.pairwise_distances(rows, missing="partial"), rows.copy()
    np.fill_diagonal(distances, np.inf)
    order = distances.argsort(axis=1)
    for row, feature in np.argwhere(np.isnan(rows)):
        cells = rows[order[row], feature]
        filled[row, feature] = np.nanmean(cells[: max(5, np.isnan(cells).argmin() + 1)])
    return cdist(filled, filled)


METHODS = {
    "eed": partial(ns.pairwise_distances, missing="expected"),
    "esd": lambda rows: (
        ns.pairwise_distances(rows, metric="sqeuclidean", missing="expected") ** 0.5
    ),
    "partial": partial(ns.pairwise_distances, missing="partial"),
    "available": ns.pairwise_distances,
    "incomplete_case_knn": partial(imputed, ns.impute.KNNImputer(donors="incomplete-case")),
    "knn": partial(imputed, ns.impute.KNNImputer()),
    "soft_threshold": partial(imputed, ns.impute.SoftImputer()),
}


def error(complete, percent, estimate, seed):
    """The RMSE over the pairs that have an incomplete row."""
    rows = ns.datasets.add_gaps(complete, percent / 100, random_state=seed)
    is_kept = ~np.isnan(rows).all(axis=1)
    rows, complete = rows[is_kept], complete[is_kept]
    has_gaps, found = np.isnan(rows).any(axis=1), estimate(rows)
    is_pair = np.triu(np.ones(found.shape, bool), 1)
    found[np.isnan(found)] = np.nanmean(found[is_pair])
    errors = (found - cdist(complete, complete))[is_pair & (has_gaps[:, None] | has_gaps)]
    return np.sqrt(np.mean(errors**2))


def mean_error(name, percent, estimate, repetitions=REPETITIONS):
    complete = uci(name)
    return np.mean([error(complete, percent, estimate, seed) for seed in range(repetitions)])


if __name__ == "__main__":
    table, n_above = {}, 0
    for (name, percent, method), theirs in printed().iterrows():
        ours = mean_error(name, percent, METHODS[method])
        is_above = ours > theirs.rmse + theirs.sd
        n_above += is_above
        row = table.setdefault((name, percent), {"data": name, "missing": f"{percent}%"})
        cell = f"{ours:.3f} ({theirs.rmse:.3f} ± {theirs.sd:.3f})"
        if is_above and method == "knn":
            cell += f"; by its rule {mean_error(name, percent, by_the_papers_neighbours):.3f}"
        row[method] = f"**{cell}**" if is_above else cell
    publish(
        "distance errors",
        list(table.values()),
        f"Ours over {REPETITIONS} repetitions, and in brackets the paper's mean ± standard "
        f"deviation. Above that range, in bold: {n_above} of {len(printed())} cells.",
    )
