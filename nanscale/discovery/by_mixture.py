"""Groups of any shape: a mixture, with the most clusters that halves of the rows find again."""

import numpy as np
import pandas as pd

from nanscale.discovery.groups import Groups
from nanscale.discovery.proposal import KEvidence, Proposal
from nanscale.discovery.stability import agreement, draw_halves
from nanscale.discovery.tails import Tails
from nanscale.mixture.em import DIAGONAL
from nanscale.mixture.exploring import Explorer

_PAIRS_OF_HALVES = 3
_AS_STABLE = 0.05  # Below the best agreement.
_PATIENCE = 3  # Further clusters that are tried once BIC has stopped falling.
_MOST_RIVALS = 3


def propose_mixture(
    explorer: Explorer, tails: Tails, ks: list[int], has_structure: bool
) -> Proposal:
    """`explorer` has the rows after the `tails`."""
    scores = _scores(explorer, [k for k in ks if 2 * k <= len(explorer.rows)] or ks[:1])
    likely = scores.loc[: scores["bic"].idxmin(), "stability"]
    stable = likely[likely >= likely.max() - _AS_STABLE]
    rivals = sorted({stable.idxmax(), *stable.index[1 - _MOST_RIVALS :]})
    fits = {int(k): explorer.best(k) for k in rivals}
    k = min(fits, key=lambda each: fits[each].bic)
    others = scores["stability"].drop(k)
    evidence = KEvidence(
        reason=_reason(k, scores),
        runner_up=int(others.idxmax()) if len(others) else None,
        has_structure=has_structure,
        votes={},
        scores=scores[["stability", "bic"]],
        curve=scores[["objective"]],
    )
    return Proposal(Groups.of_mixture(explorer, tails, fits[k]), evidence, fits[k].n_iter)


def _scores(explorer: Explorer, ks: list[int]) -> pd.DataFrame:
    """Stability is that of the partitions that the mixtures start from: they cost far less."""
    whole, found = explorer.partitions, {}
    halves = draw_halves(len(explorer.rows), _PAIRS_OF_HALVES, explorer.rng)
    of_halves = [whole.among(half) for half in halves]
    for k in ks:
        centers = whole.best(k)
        again = (whole.labels(half.quick(k)) for half in of_halves)
        found[k] = {
            "stability": agreement(explorer.rows, whole.labels(centers), again),
            "bic": explorer.fit(explorer.start(centers), DIAGONAL).bic,
            "objective": whole.objective(centers),
        }
        if len(found) - 1 - np.argmin([each["bic"] for each in found.values()]) >= _PATIENCE:
            break
    return pd.DataFrame(found).T.rename_axis("k")


def _reason(k: int, scores: pd.DataFrame) -> str:
    stability = scores["stability"]
    reason = (
        f"Random halves of the rows, clustered afresh, agree on {k} clusters to "
        f"{stability[k]:.2f}, where 1 is perfect and 0 is chance."
    )
    if not len(more := stability.loc[k + 1 :]):
        return reason
    if more.max() < stability.loc[:k].max() - _AS_STABLE:
        return f"{reason} On more clusters they agree to {more.max():.2f} at best."
    return f"{reason} More clusters are less stable, or describe the rows no better."
