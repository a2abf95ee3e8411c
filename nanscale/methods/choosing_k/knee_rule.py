"""Choose K from the error curve and the validity indices, and give the reason in words.

No index is right everywhere. The knee of the error curve finds clusters of like size in any
dimension, Calinski-Harabasz small ones in few dimensions, and Wemmert-Gançarski those in many.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nanscale import thresholds
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH, TITLES

if TYPE_CHECKING:
    import pandas as pd

PROPOSERS = ("knee", "calinski_harabasz", "wemmert_gancarski")


@dataclass(frozen=True)
class ChosenK:
    """The chosen K, the next best if there is one, and why."""

    k: int
    runner_up: int | None
    reason: str


def knees(objectives: "pd.Series", n_rows: int) -> "pd.Series":
    """Return the sharpness of the knee at each K, from the objectives indexed by K.

    It is the fall of the log error into that K, divided by its steepest fall at any larger K.
    """
    errors = objectives.cummin().clip(lower=1e-9 * objectives.iloc[0] or 1.0)
    falls = -np.log(errors).diff() / objectives.index.to_series().diff()
    trusted = falls.where(falls.index * thresholds.KNEE_MIN_ROWS_PER_CLUSTER <= n_rows, 0.0)
    beyond = np.maximum(falls, trusted[::-1].cummax()[::-1]).shift(-1)
    return falls / beyond.clip(lower=1e-6)


def best_first(scores: "pd.Series", name: str) -> list[int]:
    """Return the K at which the index `name` is defined, best first. Ties go to the smaller K."""
    rising = not IS_BEST_HIGH.get(name, True)
    return scores.dropna().sort_values(ascending=rising, kind="stable").index.tolist()


def by_index(scores: "pd.DataFrame", name: str) -> ChosenK:
    """Choose the K that is best by the index `name`. `scores` has a row for each K."""
    k, *others = best_first(scores[name], name) or scores.index.tolist()
    end = "highest" if IS_BEST_HIGH.get(name, True) else "lowest"
    return _with_runner_up(k, others, [f"The {TITLES[name]} index is {end} at K = {k}."])


def by_rule(
    scores: "pd.DataFrame", knee: "pd.Series", n_rows: int, has_valley: Callable[[int, int], bool]
) -> ChosenK:
    """Choose K by the rule of `index="auto"`. `scores` has a row for each K.

    Begin at a sharp knee, or else at the smaller of the knee and Calinski-Harabasz's choice. Go on
    to a larger proposal if `has_valley(larger, k)` finds a valley between clusters that `k` joins.
    """
    scores = scores.assign(knee=knee).loc[: max(n_rows // 2, scores.index[0])]
    orders = {name: best_first(scores[name], name) or [scores.index[0]] for name in PROPOSERS}
    proposed = {name: order[0] for name, order in orders.items()}
    k, sharpness = proposed["knee"], knee[proposed["knee"]]
    if sharpness >= thresholds.SHARP_KNEE:
        how = f"{sharpness:.1f} times as fast as" if sharpness < 100 else "far faster than"
        reasons = [f"The error curve has a sharp knee at K = {k}: up to it, the error falls {how} "
                   "anywhere beyond."]  # fmt: skip
    else:
        other = proposed["calinski_harabasz"]
        reasons = [f"The error curve has a mild knee at K = {k}."]
        if other < k:
            k, reasons = other, [*reasons, f"Calinski-Harabasz is best at fewer, K = {other}."]

    for larger in sorted({each for each in proposed.values() if each > k}):
        backers = _named([name for name in PROPOSERS if proposed[name] == larger])
        if has_valley(larger, k):
            reasons += [f"K = {larger} is proposed by {backers}, and the rows do thin out between "
                        f"clusters that K = {k} joins."]  # fmt: skip
            k = larger
        else:
            reasons += [f"K = {larger} is proposed by {backers}, but the rows do not thin out "
                        "between its further clusters."]  # fmt: skip
    n_agree = sum(best_first(scores[name], name)[:1] == [k] for name in IS_BEST_HIGH)
    reasons += [f"K = {k} is best by {n_agree} of the {len(IS_BEST_HIGH)} indices."]
    return _with_runner_up(k, [*proposed.values(), *orders["wemmert_gancarski"]], reasons)


def _with_runner_up(k: int, others: list[int], reasons: list[str]) -> ChosenK:
    runner_up = next((int(other) for other in others if other != k), None)
    closing = [] if runner_up is None else [f"The runner-up is K = {runner_up}."]
    return ChosenK(int(k), runner_up, " ".join(reasons + closing))


def _named(names: list[str]) -> str:
    return " and ".join(TITLES.get(name, "the knee") for name in names)
