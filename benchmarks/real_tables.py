"""How well `analyze` and its peers find the known classes of public tables.

The analysis that chooses K also gives the figures for the levels, the stability and `impute`.
"""

import argparse
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from benchmarks import imputing, peers, stability
from benchmarks.tables import fill, publish
from benchmarks.workers import each, labels_only, shown
from tests.public_data import FOLDER

SHARES = {"unseen": 0.1, "groups": 0.1, "wide": 0.1, "shapes": 0.0}  # Of the cells, removed.
GIVEN, CHOSEN = "`analyze`, K given", "`analyze`, K chosen"
BEST_LEVEL, TRUE_LEVEL = "the best suggested level", "`cut` at the true K"
SCORES = [
    GIVEN,
    *(f"{name}, K given" for name in peers.GIVEN),
    CHOSEN,
    *(f"{name}, K chosen" for name in peers.CHOSEN),
]


@dataclass
class Trial:
    """A table under one mask, and what was measured on it."""

    folder: str
    name: str
    seed: int
    frame: pd.DataFrame
    row: dict = field(default_factory=dict)
    labels: np.ndarray | None = None  # With K chosen, unless the table was refused.
    imputed: dict | None = None


def measure(path, seed):
    """Run every contender on one table. Where `analyze` refuses it, it scores 0."""
    folder, name = path.parent.name, path.name.split(".")[0]
    whole = pd.read_csv(path, keep_default_na=False, na_values=[""])
    classes = whole.pop("class").to_numpy()
    frame = whole.mask(np.random.default_rng(seed).random(whole.shape) < SHARES[folder])
    counts = classes != 0 if folder == "shapes" else slice(None)  # There, class 0 is noise.
    k = len(set(classes[counts]))

    def score(labels):
        return float(adjusted_rand_score(classes[counts], np.asarray(labels)[counts]))

    def analyzed(k):
        try:
            return (ns.analyze if k is peers.KS else labels_only)(frame, k=k, random_state=seed)
        except ns.InputError as error:
            print(f"analyze refuses {folder}/{name}: {error}", flush=True)
            return None

    trial = Trial(folder, name, seed, frame)
    row = trial.row = {"folder": folder, "table": name, "classes": k, "K": 0}
    row |= dict.fromkeys([*SCORES, BEST_LEVEL, TRUE_LEVEL], 0.0)
    if (given := analyzed(k)) is not None:
        row[GIVEN] = score(given.labels)
    if (result := analyzed(peers.KS)) is not None:
        trial.labels, levels = np.asarray(result.labels), result.levels
        row |= {"K": result.k, CHOSEN: score(trial.labels), "stability": result.stability}
        suggested = list(levels.query("suggested").index) or [result.k]
        nearest = min(levels.index, key=lambda level: abs(level - k), default=result.k)
        scores = {
            level: score(trial.labels if level == result.k else result.cut(int(level)).labels)
            for level in {*suggested, nearest}
        }
        row |= {BEST_LEVEL: max(map(scores.get, suggested)), TRUE_LEVEL: scores[nearest]}
        if folder == "groups" and seed == 0:
            trial.imputed = imputing.measured(result, frame, whole)
    rows = peers.filled(frame)
    row |= {f"{peer}, K given": score(fit(rows, k, seed)) for peer, fit in peers.GIVEN.items()}
    row |= {f"{peer}, K chosen": score(fit(rows, seed)) for peer, fit in peers.CHOSEN.items()}
    shown(row)
    return trial


def masks_note(n_masks):
    if n_masks == 1:
        return "One mask for each table, by seed 0."
    return f"Means over {n_masks} masks for each table, by seeds 0 to {n_masks - 1}."


def publish_tables(folder, found, n_masks):
    """A row for each table. The chosen K is that of the first mask."""
    by_table = found.groupby("table")
    table = by_table[["classes", "K"]].first().rename(columns={"K": "chosen K"})
    table = table.join(by_table[SCORES].mean().map("{:z.2f}".format))
    publish(f"{folder} tables", table.reset_index(), masks_note(n_masks) if SHARES[folder] else "")


def publish_means(found, n_masks):
    """A row for each collection, for the contenders and for the levels, and the README's figure."""
    by_folder = found.groupby("folder", sort=False)
    means = by_folder[[*SCORES, BEST_LEVEL, TRUE_LEVEL]].mean()
    titles = {folder: f"`{folder}` ({n})" for folder, n in by_folder["table"].nunique().items()}
    table = means.map("{:.3f}".format).rename(index=titles).rename_axis("tables")
    publish("real means", table[SCORES].reset_index(), masks_note(n_masks))
    levels = table[[CHOSEN, BEST_LEVEL, TRUE_LEVEL]].rename(columns={CHOSEN: "the chosen K"})
    publish("levels", levels.reset_index(), masks_note(n_masks))
    unseen = means.loc["unseen"]
    fill(
        "unseen headline",
        f"{unseen[GIVEN]:.2f} with K given and {unseen[CHOSEN]:.2f} with K chosen.\n"
        f"  Filling the gaps and running K-means gets {unseen['usual way, K given']:.2f} "
        f"and {unseen['usual way, K chosen']:.2f}",
    )


def real_tables(folders, n_masks):
    cases = [
        (path, seed)
        for folder in folders
        for path in sorted((FOLDER / folder).glob("*.csv*"))
        for seed in range(n_masks if SHARES[folder] else 1)
    ]
    trials = each(measure, cases)
    found = pd.DataFrame([trial.row for trial in trials])
    print(found.groupby("folder")[[*SCORES, BEST_LEVEL, TRUE_LEVEL]].mean().T.round(3))
    for folder, rows in found.groupby("folder"):
        publish_tables(folder, rows, n_masks)
    if set(folders) == set(SHARES):
        publish_means(found, n_masks)
    if first := [t for t in trials if t.folder == "groups" and t.seed == 0 and t.row["K"]]:
        imputing.publish_errors({trial.name: trial.imputed for trial in first})
        stability.publish_halves(first)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masks", type=int, default=1, help="how many to average over")
    parser.add_argument(
        "--folders", nargs="+", choices=SHARES, default=list(SHARES), help="the means need all"
    )
    arguments = parser.parse_args()
    real_tables(arguments.folders, arguments.masks)
