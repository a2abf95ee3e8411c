"""Find columns that restate another: in other units or words, or cut into bands."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import connected_components

from nanscale import thresholds
from nanscale.analysis.columns.dependence import midranks
from nanscale.kernels.sorting import sort_order, transposed
from nanscale.models.schema import Schema


def find_restating(
    values: np.ndarray, schema: Schema, explained: np.ndarray, has_modes: Callable[[int], bool]
) -> np.ndarray:
    """Return whether column i restates column j, shape (n_columns, n_columns).

    `explained` has that shape too: the share of entropy that each of a pair tells of the other.
    The bands of a number with several modes are real groups, and do not restate it.
    """
    numbers, categories = schema.numbers, schema.categories
    restates = explained >= thresholds.RESTATING_MIN_ENTROPY_SHARE
    restates[numbers] = restates[:, numbers] = False
    restates[np.ix_(numbers, numbers)] = _are_one_quantity(values[:, numbers])
    codes, n_levels = transposed(values[:, categories]), np.diff(schema.first_levels)
    for number in numbers if len(categories) else ():
        order, rising = sort_order(values[:, number])
        ordered = codes.take(order, axis=1)
        # Bands change no more often than they have levels, which rules most categories out.
        n_changes = np.count_nonzero(np.abs(np.diff(ordered)) > 0, axis=1)
        for at in np.flatnonzero(n_changes <= n_levels):
            if _is_banding(ordered[at], rising):
                restates[categories[at], number] = not has_modes(number)
    is_seen = 1.0 * ~np.isnan(values)
    both = is_seen.T @ is_seen
    by_chance = np.outer(np.diag(both), np.diag(both)) / len(values)
    needed = np.maximum(thresholds.RESTATING_MIN_ROWS, thresholds.RESTATING_MIN_OVERLAP * by_chance)
    return restates & (both >= needed)


def _are_one_quantity(numbers: np.ndarray) -> np.ndarray:
    """Return, for each pair of numeric columns, whether their ranks are all but the same.

    Forms of one quantity are all alike. Where a is like b and b like c, but a is not like c, the
    columns are a series, such as years. Among those only exact copies count.
    """
    squared = _squared_spearman(numbers)
    is_alike = squared >= thresholds.RESTATING_MIN_CORRELATION**2
    series = connected_components(is_alike, directed=False)[1]
    is_chained = ((series[:, None] == series) & ~is_alike).any(axis=1)
    is_copy = squared >= thresholds.RESTATING_MIN_CORRELATION_IN_SERIES**2
    return np.where(np.isin(series, series[is_chained]), is_copy, is_alike)


def _squared_spearman(values: np.ndarray) -> np.ndarray:
    """Return the squared rank correlation of each pair of columns, on the rows that have both."""
    ranks = midranks(values) - 0.5
    is_seen, ranks = 1.0 * ~np.isnan(ranks), np.nan_to_num(ranks)
    n, sums = np.maximum(is_seen.T @ is_seen, 1), ranks.T @ is_seen
    scatter = (ranks**2).T @ is_seen - sums**2 / n
    return (ranks.T @ ranks - sums * sums.T / n) ** 2 / np.maximum(scatter * scatter.T, 1e-9)


def _is_banding(codes: np.ndarray, rising: np.ndarray) -> bool:
    """Return whether each level in `codes` covers one stretch of the sorted numbers `rising`."""
    codes, rising = codes[~np.isnan(codes)], rising[~np.isnan(codes)]
    changes = np.flatnonzero(np.diff(codes))
    return 0 < len(changes) < len(set(codes[changes])) + 1 and bool(np.diff(rising)[changes].all())
