"""Find sets of one-hot columns by their values, whatever their names."""

from collections.abc import Sequence

import numpy as np

from nanscale import thresholds
from nanscale.io.column_kinds import Column
from nanscale.models.preparation.one_hot import OneHotSet


def find_one_hot_sets(values: np.ndarray, columns: Sequence[Column]) -> tuple[OneHotSet, ...]:
    """Return the sets of 0/1 columns that are never 1 together, where chance cannot explain that.

    `values` has shape (n_rows, n_columns). A flag counts as 1 at its second level.
    """
    is_binary = ((values == 0) | (values == 1) | np.isnan(values)).all(axis=0)
    is_binary &= (values == 0).any(axis=0) & (values == 1).any(axis=0)
    binary = np.flatnonzero(is_binary & [len(c.levels) <= 2 and not c.period for c in columns])
    if len(binary) < 2:
        return ()
    cells = values[:, binary]
    is_on, is_seen = (cells == 1).astype(np.float32), (~np.isnan(cells)).astype(np.float32)
    is_exclusive = is_on.T @ is_on == 0
    shares = is_on.sum(axis=0) / is_seen.sum(axis=0)
    # The rows in which both of a pair would be 1, if the two were independent.
    expected = (is_seen.T @ is_seen) * np.outer(shares, shares)
    np.fill_diagonal(expected, 0)
    # The share of all rows that each column covers, allowing for the gaps that are usual here.
    coverage = is_on.sum(axis=0) / np.median(is_seen.sum(axis=0))

    sets, is_free = [], np.ones(len(binary), bool)
    for first in range(len(binary)):
        if not is_free[first]:
            continue
        is_candidate = is_free & is_exclusive[first]
        found = (
            _side_by_side(first, is_candidate, is_exclusive),
            _scattered(first, coverage, is_candidate, is_exclusive, expected),
        )
        members = max(found, key=lambda each: expected[np.ix_(each, each)].sum())
        if expected[np.ix_(members, members)].sum() / 2 >= thresholds.ONE_HOT_MIN_EXPECTED_ROWS:
            is_free[members] = False
            has_baseline = bool((cells[:, members] == 0).all(axis=1).any())
            sets.append(OneHotSet(tuple(binary[members].tolist()), has_baseline))
    return tuple(sets)


def _side_by_side(first: int, is_candidate: np.ndarray, is_exclusive: np.ndarray) -> np.ndarray:
    """Return the run of 0/1 columns from `first` on that all exclude each other."""
    end = first + 1
    while end < len(is_candidate) and is_candidate[end] and is_exclusive[end, first:end].all():
        end += 1
    return np.arange(first, end)


def _scattered(
    first: int,
    coverage: np.ndarray,
    is_candidate: np.ndarray,
    is_exclusive: np.ndarray,
    expected: np.ndarray,
) -> np.ndarray:
    """Return columns from anywhere that exclude `first` and each other, taking common ones first.

    Among many rare flags some exclude each other by chance. So each member needs evidence of its
    own, unless together they cover the rows.
    """
    found, is_candidate = [first], is_candidate.copy()
    for at in np.argsort(-coverage, kind="stable").tolist():
        if is_candidate[at]:
            found.append(at)
            is_candidate &= is_exclusive[at]
    members = np.sort(found)
    if coverage[members].sum() >= thresholds.ONE_HOT_MIN_COVERED:
        return members
    overlaps = expected[np.ix_(members, members)].sum(axis=1)
    return members[overlaps >= thresholds.ONE_HOT_MIN_EXPECTED_ROWS]
