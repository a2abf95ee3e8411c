"""Tables 4 to 7 of the thesis' article on reference points, and the classifier under gaps."""

import functools
import sys

import numpy as np
import pandas as pd
from sklearn.metrics import root_mean_squared_error
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, minmax_scale

import nanscale as ns
from benchmarks.tables import publish
from nanscale.mlm import MLMClassifier, MLMRegressor
from nanscale.preprocessing import DOBSCV
from tests import public_data

SELECTIONS = ("random", "k-means++", "k-medoids++", "upgma", "maximin")
PRINTED = {
    ("autoprice", 5): (0.1046, 0.1034, 0.1052, 0.0912, 0.0819),
    ("autoprice", 10): (0.0878, 0.0902, 0.0848, 0.0806, 0.0739),
    ("autoprice", 20): (0.0840, 0.0795, 0.0799, 0.0742, 0.0730),
    ("autoprice", 40): (0.0740, 0.0728, 0.0685, 0.0658, 0.0691),
    ("machine_cpu", 5): (0.0710, 0.0621, 0.0558, 0.0558, 0.0600),
    ("machine_cpu", 10): (0.0656, 0.0509, 0.0487, 0.0409, 0.0521),
    ("machine_cpu", 20): (0.0545, 0.0438, 0.0454, 0.0376, 0.0478),
    ("machine_cpu", 40): (0.0499, 0.0427, 0.0390, 0.0395, 0.0414),
    ("stock", 5): (0.0497, 0.0457, 0.0443, 0.0437, 0.0456),
    ("stock", 10): (0.0390, 0.0367, 0.0351, 0.0342, 0.0352),
    ("stock", 20): (0.0319, 0.0301, 0.0289, 0.0280, 0.0276),
    ("stock", 40): (0.0269, 0.0257, 0.0252, 0.0245, 0.0244),
    ("s1", 5): (0.0310, 0.0288, 0.0279, 0.0238, 0.0199),
    ("s1", 10): (0.0206, 0.0139, 0.0131, 0.0111, 0.0077),
    ("s1", 20): (0.0112, 0.0084, 0.0081, 0.0068, 0.0056),
    ("s1", 40): (0.0071, 0.0057, 0.0060, 0.0054, 0.0052),
}


def task(name, seed):
    """The rows, with the target as their last column."""
    if name != "s1":
        return pd.read_csv(public_data.FOLDER / "regression" / f"{name}.csv").to_numpy(float)
    rows = minmax_scale(
        np.random.default_rng(seed).permutation(public_data.labelled(name)[0])[:1000]
    )
    return np.c_[rows, np.sin(2 * np.pi * rows).sum(axis=1)]


@functools.cache
def splits(name, seed):
    """Three test sets, and for each ten training sets from the rest, all scaled by that rest."""
    table, found = task(name, seed), []
    for rest, test in DOBSCV(3, random_state=seed).split(minmax_scale(table[:, :-1])):
        scaled = MinMaxScaler().fit(table[rest]).transform(table)
        folds = DOBSCV(10, random_state=seed).split(scaled[rest, :-1])
        found += [(scaled[rest[train]], scaled[test]) for train, _ in folds]
    return found


def median_errors(name, percent, selections, seed=0):
    """For each selection, the median of the 30 test errors."""

    def error(selection, number, train, test):
        model = MLMRegressor(percent / 100, references=selection, random_state=number)
        found = model.fit(train[:, :-1], train[:, -1]).predict(test[:, :-1])
        return root_mean_squared_error(test[:, -1], found)

    return [
        np.median([error(selection, at, *split) for at, split in enumerate(splits(name, seed))])
        for selection in selections
    ]


def regression():
    table = []
    for (name, percent), printed in PRINTED.items():
        pairs = zip(SELECTIONS, median_errors(name, percent, SELECTIONS), printed, strict=True)
        cells = {selection: f"{ours:.4f} ({theirs:.4f})" for selection, ours, theirs in pairs}
        table.append({"data": name, "references": f"{percent}%"} | cells)
    publish("mlm errors", table, "The article's figures are in brackets.")


def classification():
    complete, classes, _ = public_data.labelled("pendigits")
    folds = list(DOBSCV(3, random_state=0).split(complete, classes))
    models = {
        "`MLMClassifier(200)`": MLMClassifier(200),
        "`MLMClassifier(0.1)`": MLMClassifier(0.1),
        '`MLMClassifier(0.1, missing="partial")`': MLMClassifier(0.1, missing="partial"),
        "`KNNImputer`, then `MLMClassifier(0.1)`": make_pipeline(
            ns.impute.KNNImputer(), MLMClassifier(0.1)
        ),
    } | {
        f"`{type(imputer).__name__}`, then 5 nearest neighbours": make_pipeline(
            imputer, KNeighborsClassifier()
        )
        for imputer in (ns.impute.GaussianImputer(), ns.impute.KNNImputer())
    }
    table = [{"model": title} for title in models]
    for share in (0, 0.2):
        rows = ns.datasets.add_gaps(complete, share, random_state=0)
        for line, model in zip(table, models.values(), strict=True):
            scores = [
                model.fit(rows[train], classes[train]).score(rows[test], classes[test])
                for train, test in folds
            ]
            line[f"{share:.0%} missing"] = f"{np.mean(scores):.2%}"
    publish("mlm classifier", table)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (regression, classification)}
    for name in sys.argv[1:] or parts:
        parts[name]()
