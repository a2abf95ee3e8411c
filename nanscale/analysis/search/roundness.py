"""Whether the groups are round clouds, where the papers' method and its choice of K are right."""

from dataclasses import replace

import numpy as np

from nanscale.analysis.columns.choice import ColumnChoice
from nanscale.analysis.search.proposal import Proposal
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.fitting import Explorer
from nanscale.models.mixture.separation import least_distance

_FEW_TIES = 0.05  # The share of the variance that ties hide.
_SURE = 0.9
_FEW_MOVED = 0.05  # The share of the rows that a mixture is sure to be in another cluster.
_WELL_APART = 4.0  # In standard deviations. The halves of an even cloud lie 3.5 apart.
_NO_GAIN = 0.002  # The share of the rows that it expects to label better.


def why_no_clouds(columns: ColumnChoice, marginals: Marginals) -> str | None:
    """What tells so before any fit."""
    if not columns.is_measured.all():
        return "Some columns are categories."
    if marginals.tied.mean() > _FEW_TIES:
        return "The numbers take few values, as counts and codes do."
    if columns.is_idle.any():
        return "Some of the columns that were asked for say nothing of groups."
    return None


def if_round(clouds: Proposal, explorer: Explorer, may_keep_centers: bool) -> Proposal | None:
    """The clouds, if a mixture of some shape that starts from them leaves their rows in place.

    The best such mixture labels the rows, unless the centres do as well.
    """
    if clouds.k_evidence is not None and not clouds.k_evidence.has_structure:
        return None
    groups, rows = clouds.groups, explorer.rows
    labels = groups.labels(rows)
    for free in explorer.ranked(groups.components, explorer.shapes):
        probabilities = free.components.probabilities(rows)
        own = probabilities[np.arange(len(rows)), labels]
        if np.average(own < 1 - _SURE, weights=rows.weights) <= _FEW_MOVED:
            break
    else:
        return None
    gain = np.average(probabilities.max(axis=1) - own, weights=rows.weights)
    loses_a_cluster = explorer.n_filled(free.components) < len(np.unique(labels))
    if may_keep_centers and (gain < _NO_GAIN or loses_a_cluster):
        why = "The groups are round clouds of numbers, and a mixture would label them no better."
        return replace(clouds, method_reason=why)
    mixture = replace(groups, components=free.components, shape=free.shape, centers=None)
    why = "The groups are clouds of numbers, but of unlike size or shape."
    return replace(clouds, groups=mixture, n_iter=free.n_iter, method_reason=why)


def hides_groups(k: int, explorer: Explorer) -> bool:
    """Whether a mixture finds one more group than the `k` clouds, and all of them well apart.

    Centres miss groups that are stretched, or crowded together at the foot of a long tail.
    """
    if 2 * (k + 1) > len(explorer.rows):
        return False
    more = explorer.best(k + 1)
    return least_distance(more.components) > _WELL_APART and more.bic < explorer.best(k).bic
