"""Discrete features (flags, grades, counts, codes), whose steps must not pass for clusters."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.io.profile import Profile, ratio
from nanscale.methods.scaling import is_constant


def dithered(values: np.ndarray) -> np.ndarray:
    """Return `values`, shape (n_rows, n_features), with uniform noise added to discrete features.

    Each value is spread up to half way to the next, so a flag becomes two intervals that touch. A
    step stays open only if it is far longer than the usual step and than those beside it, so a
    scale such as 1, 2, 5, 10, 20 closes up too.
    """
    spread, rng = values, np.random.default_rng(0)
    for column, (levels, counts) in _levels(values).items():
        spread = values.copy() if spread is values else spread
        levels = levels[~_is_off_scale(counts)]
        steps = np.diff(levels)
        beside = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
        usual = thresholds.DITHER_MAX_USUAL_STEPS * np.quantile(steps, 0.5, method="lower")
        steps = np.where(
            steps <= thresholds.DITHER_MAX_STEP_GROWTH * beside, steps, np.minimum(steps, usual)
        )
        halves = np.concatenate([steps[:1], steps, steps[-1:]]) / 2
        cells = values[:, column]
        at = np.searchsorted(levels[:-1] + np.diff(levels) / 2, cells)
        moved = levels[at] + rng.uniform(-halves[at], halves[at + 1])
        spread[:, column] = np.where(np.isnan(cells), np.nan, moved)
    return spread


def _is_off_scale(counts: np.ndarray) -> np.ndarray:
    """Mark rare values between two common ones, such as half marks or an imputed mean."""
    return np.r_[
        False,
        thresholds.DITHER_RARE_VALUE_RATIO * counts[1:-1] < np.minimum(counts[:-2], counts[2:]),
        False,
    ]


def unrelated_discrete(rows: Block) -> np.ndarray:
    """Mark the discrete features that have no rank correlation with any other: (n_features,)."""
    is_unrelated = np.zeros(rows.values.shape[1], bool)
    few = [at for at, found in _levels(rows.values).items() if _are_few_or_codes(*found)]
    if not few:
        return is_unrelated
    weights = rows.weighted(np.ones(len(rows)))
    weights *= weights.sum() / (weights @ weights)  # They now sum to Kish's effective size.
    ranks = np.column_stack([_standard_ranks(column, weights) for column in rows.values.T])
    is_observed = (~np.isnan(rows.values)).astype(np.float32)
    factors = weights[:, None].astype(np.float32)
    sums, shared = ((each[:, few] * factors).T @ each for each in (ranks, is_observed))
    sums[np.arange(len(few)), few] = 0
    by_chance = -ndtri(thresholds.RELATED_P_VALUE / 2 / len(is_unrelated)) * np.sqrt(shared)
    is_unrelated[few] = (
        np.abs(sums) <= np.maximum(by_chance, thresholds.RELATED_MIN_CORRELATION * shared)
    ).all(1)
    return is_unrelated & (is_unrelated.sum() <= thresholds.DISCRETE_MAX_UNRELATED)


def _are_few_or_codes(levels: np.ndarray, counts: np.ndarray) -> bool:
    """Return whether a feature has few distinct values, or looks like numeric codes.

    Codes recur and are unevenly spaced, whereas a rounded measurement fills the steps of its grid.
    """
    steps = np.diff(levels)
    return len(levels) <= thresholds.DISCRETE_MAX_VALUES or bool(
        np.median(counts) >= thresholds.CODE_MIN_ROWS
        and np.median(steps) >= thresholds.CODE_MIN_STEP_RATIO * steps.min()
    )


def flattened(rows: Block, is_flat: np.ndarray) -> Block:
    """Set the features marked by `is_flat` to their means, unless no other feature varies."""
    if not is_flat.any():
        return rows
    profile = Profile.of(rows)
    if is_constant(profile.low, profile.high, rows.values.dtype)[~is_flat].all():
        return rows
    means = profile.mean.astype(rows.values.dtype)
    return replace(rows, values=np.where(is_flat & ~np.isnan(rows.values), means, rows.values))


def _levels(values: np.ndarray) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    """Map the index of each discrete feature to its sorted distinct values and their counts."""
    found = {}
    for column, cells in enumerate(values.T):
        observed = cells[~np.isnan(cells)]
        levels, counts = np.unique(observed, return_counts=True)
        is_discrete = 1 < len(levels) <= len(observed) / thresholds.DISCRETE_MIN_REPEATS
        if is_discrete and not is_constant(levels[0], levels[-1], cells.dtype):
            found[column] = levels, counts
    return found


def _standard_ranks(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a column's ranks with weighted mean 0 and variance 1, and 0 for a gap."""
    standard, is_observed = np.zeros(len(cells), np.float32), ~np.isnan(cells)
    if (weights := weights[is_observed]).any():
        _, which, counts = np.unique(cells[is_observed], return_inverse=True, return_counts=True)
        ranks = (np.cumsum(counts) - (counts - 1) / 2)[which]  # Ties share their mean rank.
        ranks -= np.average(ranks, weights=weights)
        if np.ptp(ranks):
            standard[is_observed] = ratio(ranks, np.sqrt(np.average(ranks**2, weights=weights)))
    return standard
