"""How well the levels of one analysis find the known classes of real tables."""

import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from benchmarks.tables import publish, run_parts
from tests.public_data import with_classes

FOLDERS = ("groups", "unseen", "wide")


def scores(frame, classes):
    """The adjusted Rand index of the result, of its best suggested level, and at the true K."""
    result = ns.analyze(frame)

    def score(k):
        return adjusted_rand_score(classes, np.asarray(result.cut(k).labels))

    return {
        "the chosen K": adjusted_rand_score(classes, np.asarray(result.labels)),
        "the best suggested level": max(map(score, result.levels.query("suggested").index)),
        "`cut` at the true K": score(min(len(set(classes)), result.levels.index.max())),
    }


def means(folder):
    """The mean scores with 10% of the cells removed. A refused table scores 0."""
    found = []
    for name, frame, classes in with_classes(folder, 0.1, 0):
        try:
            found.append(scores(frame, classes))
        except ns.InputError as error:
            print(f"analyze refuses {name}: {error}")
            found.append({})
    figures = pd.DataFrame(found).fillna(0).mean().map("{:.3f}".format)
    return {"tables": f"`{folder}` ({len(found)})", **figures}


def levels():
    publish("levels", [means(folder) for folder in FOLDERS])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(levels)
