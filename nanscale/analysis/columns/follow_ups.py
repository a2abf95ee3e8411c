"""Find follow-up questions: columns that hold "not asked" or 0 wherever a filter skips them."""

from collections.abc import Iterator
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
    binned = Binned(np.array([*codes.values()], np.float32).T, levels)
    positions, is_number = [*codes], np.array([not schema.n_levels[at] for at in codes])

    found: dict[int, FollowUp] = {}
    filters: set[int] = set()
    # Follow-ups also fix each other. The filter is taken to be a flag, or else the first category.
    for by in sorted(codes, key=lambda at: (schema.n_levels[at] != 2, not schema.n_levels[at])):
        if by in found or np.isnan(codes[by]).mean() > thresholds.FOLLOW_UP_MAX_FILTER_GAPS:
            continue
        own, is_certain = [], False
        counts = binned.select([positions.index(by)]).joint_counts(binned)
        for nth, marker, skipping, is_exclusive in _skips(counts, levels, is_number):
            if (at := positions[nth]) == by or at in found or at in filters:
                continue
            is_skipped = (codes[at] == marker) & (
                np.isin(codes[by], skipping) | np.isnan(codes[by])
            )
            is_zero = is_number[nth] and not values[is_skipped, at].any()
            is_certain |= bool(is_exclusive or is_zero)
            own.append(FollowUp(at, by, is_skipped, is_exclusive))
        # An ordinary answer that another column fixes is just how groups show in categories. It
        # counts as skipped only beside a follow-up with a 0, or with a value of its own.
        if is_certain:
            found |= {each.column: each for each in own}
            filters.add(by)
    return list(found.values())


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


def _skips(
    counts: np.ndarray, levels: Schema, is_number: np.ndarray
) -> Iterator[tuple[int, int, np.ndarray, bool]]:
    """Find the skips in a filter's table of counts, shape (n_filter_levels, n_all_levels).

    Yield each skipped column's position among the `levels`, the level that marks a skip, the
    filter's levels that cause it, and whether the marker occurs with those alone.
    """
    totals, purity = levels.category_totals(counts), thresholds.FOLLOW_UP_MIN_PURITY
    skips = counts >= purity * totals
    is_marker = (skips & (counts >= thresholds.FOLLOW_UP_MIN_ROWS)).any(axis=0)
    is_marker[levels.first_levels[:-1][is_number] + 1] = False  # A number's marker is its heap.
    # With more markers than one, the column only groups the filter's levels.
    is_marker &= levels.category_totals(1 * is_marker) == 1
    n_marked, n_skipped = counts.sum(axis=0), (counts * skips).sum(axis=0)
    n_asked = (totals * ~skips).sum(axis=0)
    is_marker &= n_skipped >= thresholds.FOLLOW_UP_MIN_SKIPPED_SHARE * totals.sum(axis=0)
    is_marker &= n_asked >= thresholds.FOLLOW_UP_MIN_ROWS
    is_marker &= n_marked - n_skipped <= thresholds.FOLLOW_UP_MAX_MARKER_SHARE * n_asked
    for level in np.flatnonzero(is_marker).tolist():
        nth = int(np.searchsorted(levels.first_levels, level, "right")) - 1
        is_exclusive = bool(n_skipped[level] >= purity * n_marked[level])
        yield nth, level - levels.first_levels[nth], np.flatnonzero(skips[:, level]), is_exclusive
