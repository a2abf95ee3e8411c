"""The stability that a result states, beside the one that a user would measure.

`benchmarks.real_tables` runs this on its own analyses.
"""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from benchmarks.tables import publish
from benchmarks.workers import each, labels_only, shown

MIN_ROWS, N_HALVES, FAR_TOO_HIGH = 200, 6, 0.15


def compared(name, frame, labels, k, stated):
    """Analyse random halves at that K, and see how well they predict the labels of all rows."""
    rng, scores = np.random.default_rng(0), []
    for _ in range(N_HALVES):
        half = frame.iloc[np.sort(rng.permutation(len(frame))[: len(frame) // 2])]
        scores.append(adjusted_rand_score(labels, labels_only(half, k=k).predict(frame)))
    return shown({"table": name, "K": k, "stated": stated, "measured": float(np.mean(scores))})


def publish_halves(trials):
    cases = [
        (trial.name, trial.frame, trial.labels, trial.row["K"], trial.row["stability"])
        for trial in trials
        if len(trial.frame) >= MIN_ROWS
    ]
    table = pd.DataFrame(each(compared, cases)).set_index(["table", "K"]).astype(float)
    excess = table["too high by"] = table["stated"] - table["measured"]
    note = (
        f"The two differ by {excess.abs().mean():.3f} on average. The stated figure is too high by "
        f"more than {FAR_TOO_HIGH} in {(excess > FAR_TOO_HIGH).sum()} of {excess.count()} tables."
    )
    publish("stability", table.map("{:z.2f}".format).reset_index(), note)
