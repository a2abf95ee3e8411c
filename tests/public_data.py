"""The public data sets that tests and benchmarks read in place."""

import os
from pathlib import Path

import pandas as pd

_BESIDE_THE_CHECKOUT = Path(__file__).parents[2] / "shared" / "data"
FOLDER = Path(os.environ.get("NANSCALE_TEST_DATA", _BESIDE_THE_CHECKOUT)).resolve()


def labelled(name):
    """The rows of a labelled set, their classes from 0, and each class's mean."""
    frame = pd.read_csv(FOLDER / "labelled" / f"{name}.csv.gz")
    classes = frame.pop(frame.columns[0 if name == "letter" else -1])
    means = frame.groupby(classes).mean().to_numpy(float)
    return frame.to_numpy(float), pd.factorize(classes, sort=True)[0], means
