"""Flags, grades, counts and codes. The steps between their values part no groups."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from nanscale.data.profile import Profile, ratio
from nanscale.data.scaler import is_constant
from nanscale.sources.block import Block

FEW_VALUES = 10
_MOST_UNRELATED = 16  # More of them add up to one cloud, and weak ties among them may be real.
_LEAST_CORRELATION, _CHANCE_OF_A_TIE = 0.1, 5e-3


def dithered(values: np.ndarray) -> np.ndarray:
    """The rows, with each value of a discrete feature spread evenly up to half way to the next.

    A flag so becomes two steps that touch. A stretch of over twice the usual step stays open.
    """
    spread, rng = values, np.random.default_rng(0)
    for column, levels in _levels(values).items():
        spread = values.copy() if spread is values else spread
        steps = np.diff(levels)
        steps = np.minimum(steps, 2 * np.quantile(steps, 0.5, method="lower"))
        halves = np.concatenate([steps[:1], steps, steps[-1:]]) / 2
        at = np.searchsorted(levels, values[:, column]).clip(max=len(levels) - 1)
        spread[:, column] += rng.uniform(-halves[at], halves[at + 1])
    return spread


def unrelated_discrete(rows: Block) -> np.ndarray:
    """For each feature, whether it has few values and no rank correlation with any other."""
    is_unrelated = np.zeros(rows.values.shape[1], bool)
    few = [at for at, levels in _levels(rows.values).items() if len(levels) <= FEW_VALUES]
    if not few:
        return is_unrelated
    weights = rows.weighted(np.ones(len(rows)))
    weights *= weights.sum() / (weights @ weights)  # They now sum to Kish's effective size.
    ranks = np.column_stack([_standard_ranks(column, weights) for column in rows.values.T])
    is_observed = (~np.isnan(rows.values)).astype(np.float32)
    factors = weights[:, None].astype(np.float32)
    sums, shared = ((each[:, few] * factors).T @ each for each in (ranks, is_observed))
    sums[np.arange(len(few)), few] = 0
    by_chance = -ndtri(_CHANCE_OF_A_TIE / 2 / len(is_unrelated)) * np.sqrt(shared)
    is_unrelated[few] = (np.abs(sums) <= np.maximum(by_chance, _LEAST_CORRELATION * shared)).all(1)
    return is_unrelated & (is_unrelated.sum() <= _MOST_UNRELATED)


def flattened(rows: Block, is_flat: np.ndarray) -> Block:
    """The rows with these features at their means, unless no other feature varies."""
    if not is_flat.any():
        return rows
    profile = Profile.of(rows)
    if is_constant(profile.low, profile.high, rows.values.dtype)[~is_flat].all():
        return rows
    means = profile.mean.astype(rows.values.dtype)
    return replace(rows, values=np.where(is_flat & ~np.isnan(rows.values), means, rows.values))


def _levels(values: np.ndarray) -> dict[int, np.ndarray]:
    """The distinct values of each feature that varies, and has each value twice on average."""
    found = {}
    for column, cells in enumerate(values.T):
        observed = cells[~np.isnan(cells)]
        levels = np.unique(observed)
        is_discrete = 1 < len(levels) <= len(observed) / 2
        if is_discrete and not is_constant(levels[0], levels[-1], cells.dtype):
            found[column] = levels
    return found


def _standard_ranks(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """With mean 0 and variance 1, and 0 in the gaps."""
    standard, is_observed = np.zeros(len(cells), np.float32), ~np.isnan(cells)
    if (weights := weights[is_observed]).any():
        ranks = rankdata(cells[is_observed])
        ranks -= np.average(ranks, weights=weights)
        if np.ptp(ranks):
            standard[is_observed] = ratio(ranks, np.sqrt(np.average(ranks**2, weights=weights)))
    return standard
