"""Find categories that split the rows by themselves, while the other columns hardly follow.

A category parts its rows without any overlap. So a search would report its levels as the clusters,
however little else differs between them, and the user knew those already.
"""

import numpy as np

from nanscale import thresholds
from nanscale.analysis.columns.dependence import Binned, dependence
from nanscale.models.schema import Schema

_RIDGE = 1e-4  # A column's indicators sum to 1, so their covariance is singular without it.
_MAX_LEVELS = 1500  # Their covariance is inverted.


def find_splitting(
    ranks: np.ndarray, counts: np.ndarray, schema: Schema, is_related: np.ndarray
) -> np.ndarray:
    """Return which of the columns in use only split the rows, shape (n_columns,).

    The columns have been `ranked`. `counts` holds the rows' weights, and `is_related` whether each
    column depends on another.
    """
    is_splitting = np.zeros(len(schema), bool)
    if not len(schema.categories) or len(schema.numbers) < thresholds.SPLITTING_MIN_NUMBERS:
        return is_splitting
    if not is_related.any():
        is_splitting[schema.categories] = True
        return is_splitting
    categories = schema.categories
    binned = Binned.of(ranks[:, categories], schema.select(categories))
    is_weak = _explained_by_others(ranks, counts, schema) < thresholds.SPLITTING_MAX_EXPLAINED
    # One that goes with a well predicted category adds to the evidence for that one's groups.
    p_values = dependence(binned, binned, counts).p_values
    is_alone = (p_values[:, ~is_weak] >= thresholds.SCREEN_P_VALUE).all(axis=1)
    totals = schema.level_totals(counts, ranks)
    is_large = totals >= thresholds.SPLITTING_MIN_LEVEL_SHARE * schema.category_totals(totals)
    n_large = np.add.reduceat(1 * is_large, binned.first_levels[:-1])
    is_splitting[categories] = is_weak & is_alone & (n_large >= 2)
    # Many weak categories mark groups together, and none of them can prevail alone.
    return is_splitting & (np.count_nonzero(is_splitting) <= len(schema.numbers))


def _explained_by_others(ranks: np.ndarray, counts: np.ndarray, schema: Schema) -> np.ndarray:
    """Return, for each category, how well the other columns predict its best predicted level.

    That is the adjusted R² of a regression on their bins. It is 1 with too few rows to tell.
    """
    found = np.ones(len(schema.categories))
    # Of very many numbers, some stand for all.
    step = -(-len(schema.numbers) // thresholds.SCREEN_MAX_PARTNERS)
    used = np.concatenate([schema.categories, schema.numbers[::step]])
    binned, n_rows = Binned.of(ranks[:, used], schema.select(used)), counts.sum()
    edges = binned.first_levels
    if edges[-1] > min(n_rows / thresholds.SPLITTING_MIN_ROWS_PER_LEVEL, _MAX_LEVELS):
        return found
    joint = binned.joint_counts(binned, counts / n_rows)
    seen = np.maximum(binned.schema.category_totals(np.diag(joint)), 1e-9)
    shares = np.diag(joint) / seen
    # The covariance of the levels' indicators, with a gap set to their means.
    with_seen = binned.schema.category_totals(joint)  # Of a level, and any of another column's.
    both_seen, cross = binned.schema.category_totals(with_seen.T), with_seen * shares
    covariance = joint - cross - cross.T + both_seen * np.outer(shares, shares)
    precision = np.linalg.inv(covariance + _RIDGE * np.eye(len(covariance)))
    by_chance = (np.count_nonzero(shares) - len(used)) / n_rows
    for at in range(len(found)):
        own = slice(edges[at], edges[at + 1])
        residual = np.diag(np.linalg.inv(precision[own, own])) - _RIDGE
        explained = 1 - residual / np.maximum(np.diag(covariance)[own], 1e-12)
        # A gap was set to the mean, and so lowered the R² by the share of gaps.
        explained = (explained - by_chance) / (1 - by_chance) / seen[own]
        found[at] = explained[shares[own] > 0].max(initial=0)
    return found
