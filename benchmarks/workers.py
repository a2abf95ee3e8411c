"""Spread work that is not timed over the cores."""

import warnings
from unittest import mock

from joblib import Parallel, delayed

import nanscale as ns
from nanscale.analysis import model_search
from nanscale.engines.machine import n_cores


def _quietly(work, case):
    with warnings.catch_warnings(action="ignore"), ns.engine("threads", workers=1):
        return work(*case)


def each(work, cases):
    """`work(*case)` for each case, in their order. Each core has a process with one thread."""
    in_parallel = Parallel(n_cores(), batch_size=1, max_nbytes=None)
    return in_parallel(delayed(_quietly)(work, case) for case in cases)


def labels_only(X, **options):
    """Analyse without the refits on halves, which change no label. Its stability means nothing."""
    measure = model_search.measure_stability

    def against_itself(rows, own, refit, *others):
        return measure(rows, own, lambda half_of, rng: own, *others)

    with mock.patch.object(model_search, "measure_stability", against_itself):
        return ns.analyze(X, **options)


def shown(row):
    """Print a row of a table as soon as it is known, and return it."""
    cells = (f"{k}: {v:.3f}" if isinstance(v, float) else f"{k}: {v}" for k, v in row.items())
    print(" | ".join(cells), flush=True)
    return row
