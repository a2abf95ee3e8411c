"""Groups of any shape: a mixture, with the most clusters that halves of the rows find again."""

import numpy as np
import pandas as pd

from nanscale.analysis.search.proposal import KEvidence, Proposal
from nanscale.analysis.search.stability import agreement
from nanscale.methods.power_transform import PowerTransforms
from nanscale.models.groups import Groups
from nanscale.models.mixture.em import DIAGONAL
from nanscale.models.mixture.fitting import Explorer
from nanscale.models.mixture.separation import overlap

_AS_CLEAR = 0.1  # Below the best agreement less overlap.
_PATIENCE = 3  # Further clusters that are tried once BIC has stopped falling.
_MOST_RIVALS = 3


def propose_mixture(
    explorer: Explorer, tails: PowerTransforms, ks: list[int], has_structure: bool
) -> Proposal:
    """`explorer` has the rows after the `tails`."""
    scores = _scores(explorer, [k for k in ks if 2 * k <= len(explorer.rows)] or ks[:1])
    clarity = (scores["stability"] - scores["overlap"]).loc[: scores["bic"].idxmin()]
    clear = clarity[clarity >= clarity.max() - _AS_CLEAR]
    rivals = sorted({clear.idxmax(), *clear.index[1 - _MOST_RIVALS :]})
    fit = explorer.improved(min((explorer.best(k) for k in rivals), key=lambda each: each.bic))
    k = len(fit.components)
    others = (scores["stability"] - scores["overlap"]).drop(k)
    evidence = KEvidence(
        reason=_reason(k, scores),
        runner_up=int(others.idxmax()) if len(others) else None,
        has_structure=has_structure,
        votes={},
        scores=scores[["stability", "overlap", "bic"]],
        curve=scores[["objective"]],
    )
    return Proposal(Groups.of_mixture(explorer, tails, fit), evidence, fit.n_iter)


def _scores(explorer: Explorer, ks: list[int]) -> pd.DataFrame:
    """Stability is that of the partitions that the mixtures start from: they cost far less."""
    whole, found = explorer.partitions, {}
    for k in ks:
        centers = whole.best(k)
        again = (whole.labels(half.quick(k)) for half in explorer.halves)
        fit = explorer.fit(explorer.start(centers), DIAGONAL)
        found[k] = {
            "stability": agreement(explorer.rows, whole.labels(centers), again),
            "overlap": overlap(fit.components, explorer.rows),
            "bic": fit.bic,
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
    if more.max() < stability.loc[:k].max() - _AS_CLEAR:
        return f"{reason} On more clusters they agree to {more.max():.2f} at best."
    return f"{reason} More clusters are less stable, blur together, or fit the rows no better."
