"""The public data sets that tests and benchmarks read in place."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

_BESIDE_THE_CHECKOUT = Path(__file__).parents[2] / "shared" / "data"
FOLDER = Path(os.environ.get("NANSCALE_TEST_DATA", _BESIDE_THE_CHECKOUT)).resolve()


def labelled(name):
    """The rows of a labelled set, their classes from 0, and each class's mean."""
    frame = pd.read_csv(FOLDER / "labelled" / f"{name}.csv.gz")
    classes = frame.pop(frame.columns[0 if name == "letter" else -1])
    means = frame.groupby(classes).mean().to_numpy(float)
    return frame.to_numpy(float), pd.factorize(classes, sort=True)[0], means


def with_classes(folder, share=0.0, seed=0):
    """The name, the table and the classes of each file, with a further `share` of cells removed."""
    for path in sorted((FOLDER / folder).glob("*.csv*")):
        frame = pd.read_csv(path, keep_default_na=False, na_values=[""])
        classes = pd.factorize(frame.pop("class"))[0]
        is_removed = np.random.default_rng(seed).random(frame.shape) < share
        yield path.name.split(".")[0], frame.mask(is_removed), classes
