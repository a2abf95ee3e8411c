"""Find follow-up questions: columns that hold "not asked" or 0 wherever a filter skips them."""

from dataclasses import dataclass

import numpy as np

from nanscale import thresholds
from nanscale.analysis.columns.dependence import Binned
from nanscale.models.schema import Schema


@dataclass(frozen=True)
class FollowUp:
    """A column that has one fixed value for some answers to another, its filter."""

    column: int
    filter: int
    is_skipped: np.ndarray  # The rows that hold that value for this reason, shape (n_rows,).
    is_exclusive: bool  # Whether no other row holds that value.


def find_follow_ups(values: np.ndarray, schema: Schema) -> list[FollowUp]:
    """Return the follow-ups among the columns of `values`, shape (n_rows, n_columns).

    One that is skipped by a gap is not returned, since the screen ignores gaps anyway.
    """
    codes = {
        at: coded
        for at, n_levels in enumerate(schema.n_levels)
        if (coded := _codes(values[:, at], n_levels)) is not None
    }
    if not 2 <= len(codes) <= thresholds.FOLLOW_UP_MAX_COLUMNS:
        return []
    levels = Schema(tuple(schema.n_levels[at] or 2 for at in codes))
    binned = Binned(np.column_stack([*codes.values()]), levels)
    is_fixing = np.block([[_fixes(one, other) for other in binned.tiles] for one in binned.tiles])
    alone = {at: binned.select([nth]) for nth, at in enumerate(codes)}
    positions = np.array([*codes])
    fixed_by = {at: positions[row].tolist() for at, row in zip(codes, is_fixing, strict=True)}

    found: dict[int, FollowUp] = {}
    filters: set[int] = set()
    # Follow-ups also fix each other. The filter is taken to be a flag, or else the first category.
    for by in sorted(codes, key=lambda at: (schema.n_levels[at] != 2, not schema.n_levels[at])):
        if by in found or np.isnan(codes[by]).mean() > thresholds.FOLLOW_UP_MAX_FILTER_GAPS:
            continue
        own, is_certain = [], False
        for at in fixed_by[by]:
            if at == by or at in found or at in filters:
                continue
            is_number = not schema.n_levels[at]
            if skip := _skip(alone[by].joint_counts(alone[at]), is_number):
                marker, skipping, is_exclusive = skip
                is_skipped = (codes[at] == marker) & (
                    np.isin(codes[by], skipping) | np.isnan(codes[by])
                )
                is_zero = is_number and not values[is_skipped, at].any()
                is_certain |= is_exclusive or is_zero
                own.append(FollowUp(at, by, is_skipped, is_exclusive))
        # An ordinary answer that another column fixes is just how groups show in categories. It
        # counts as skipped only beside a follow-up with a 0, or with a value of its own.
        if is_certain:
            found |= {each.column: each for each in own}
            filters.add(by)
    return list(found.values())


def _fixes(first: Binned, second: Binned) -> np.ndarray:
    """Tell for each pair of columns whether a level of the first fixes the second."""
    joint = first.joint_counts(second)
    is_fixing = joint >= thresholds.FOLLOW_UP_MIN_PURITY * second.schema.category_totals(joint)
    is_fixing &= joint >= thresholds.FOLLOW_UP_MIN_ROWS
    for axis, each in enumerate((first, second)):
        is_fixing = np.logical_or.reduceat(is_fixing, each.first_levels[:-1], axis=axis)
    return is_fixing


def _codes(column: np.ndarray, n_levels: int) -> np.ndarray | None:
    """Return a category as it is, and a number as 0 at a heap on zero or an end, else 1.

    Return None for a number without such a heap.
    """
    if n_levels:
        return column
    ends = [column == np.fmin.reduce(column), column == np.fmax.reduce(column), column == 0]
    is_heap = max(ends[:2], key=np.count_nonzero)
    if np.count_nonzero(ends[2]) >= np.count_nonzero(is_heap):
        is_heap = ends[2]
    if np.count_nonzero(is_heap) < thresholds.FOLLOW_UP_MIN_ROWS:
        return None
    return np.where(np.isnan(column), np.nan, ~is_heap)


def _skip(counts: np.ndarray, is_number: bool) -> tuple[int, np.ndarray, bool] | None:
    """Read a table of counts, shape (n_filter_levels, n_levels), as a skip. None if it is not one.

    Return the level that marks a skip, the filter's levels that cause it, and whether the marker
    occurs with those alone.
    """
    totals, purity = counts.sum(axis=1), thresholds.FOLLOW_UP_MIN_PURITY
    is_fixed = (counts >= purity * totals[:, None]) & (counts >= thresholds.FOLLOW_UP_MIN_ROWS)
    markers = np.flatnonzero(is_fixed[:, :1].any(axis=0) if is_number else is_fixed.any(axis=0))
    if len(markers) != 1:  # With more, the column only groups the filter's levels.
        return None
    marker = int(markers[0])
    skips = counts[:, marker] >= purity * totals
    n_skipped, asked = counts[skips, marker].sum(), counts[~skips].sum(axis=0)
    if (
        n_skipped < thresholds.FOLLOW_UP_MIN_SKIPPED_SHARE * totals.sum()
        or asked.sum() < thresholds.FOLLOW_UP_MIN_ROWS
        or asked[marker] > thresholds.FOLLOW_UP_MAX_MARKER_SHARE * asked.sum()
    ):
        return None
    return marker, np.flatnonzero(skips), bool(n_skipped >= purity * counts[:, marker].sum())
