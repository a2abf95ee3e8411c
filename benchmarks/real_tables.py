"""How well `analyze` and its peers find the known classes of twenty real tables."""

import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from benchmarks import peers
from benchmarks.tables import publish, run_parts
from tests.public_data import with_classes

MASKS = [(0.1, 0), (0.1, 1), (0.1, 2), (0.0, 0), (0.3, 0)]  # The share of cells removed, the seed.


def analyze(frame, k, seed):
    return np.asarray(ns.analyze(frame, k=k or peers.KS, random_state=seed).labels)


GIVEN = {
    "`analyze`": analyze,
    "usual way": peers.usual_way,
    "StepMix": peers.stepmix,
    "k-prototypes": peers.k_prototypes,
}
CHOSEN = {name: GIVEN[name] for name in ("`analyze`", "usual way", "StepMix")}


def scores(contender, is_k_given, share, seed):
    """The adjusted Rand index by table. A refused table scores 0."""
    found = {}
    for name, frame, classes in with_classes("groups", share, seed):
        try:
            labels = contender(frame, len(set(classes)) if is_k_given else None, seed)
        except ValueError as error:
            print(f"{contender.__name__} refuses {name}: {error}")
            labels = np.zeros(len(classes))
        found[name] = adjusted_rand_score(classes, labels)
    return pd.Series(found)


def side_by_side(share, seed):
    return pd.DataFrame(
        {
            f"{name}, K {how}": scores(contender, contenders is GIVEN, share, seed)
            for how, contenders in (("given", GIVEN), ("chosen", CHOSEN))
            for name, contender in contenders.items()
        }
    )


def real_tables():
    found = {mask: side_by_side(*mask) for mask in MASKS}
    means = [
        {"cells removed": f"{share:.0%}", "seed": seed, **table.mean().map("{:.3f}".format)}
        for (share, seed), table in found.items()
    ]
    publish("real means", means)
    publish("real tables", found[MASKS[0]].map("{:z.2f}".format).rename_axis("table").reset_index())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(real_tables)
