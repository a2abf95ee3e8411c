"""Leave out the columns that cannot tell groups apart.

Groups that differ in two columns make those depend on each other. So a column that depends on no
other, and has one mode, has no part in any groups. It would only blur them, or cut them in two.
Dependence with another cause does not count: repeated rows, skipped questions, restated columns.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from nanscale import thresholds
from nanscale.analysis.columns.dependence import Binned, dependence, ranked
from nanscale.analysis.columns.distant import distant_group_p_values, has_distant_mode
from nanscale.analysis.columns.follow_ups import FollowUp, find_follow_ups
from nanscale.analysis.columns.modes import has_modes
from nanscale.analysis.columns.repeats import without_repeats
from nanscale.analysis.columns.restating import find_restating
from nanscale.analysis.columns.splitting import find_splitting
from nanscale.engines.blocks import Block
from nanscale.methods.sampling.sample import for_inference
from nanscale.models.schema import Schema

_COLUMNS_AT_ONCE = 512


@dataclass(frozen=True)
class Screened:
    """The screen's decision on each column. The arrays have the shape (n_columns,)."""

    is_kept: np.ndarray
    why: tuple[str, ...]
    is_uninformative: np.ndarray  # Independent and with one mode. Kept only if it is required.
    is_splitting: np.ndarray  # Left out, because the clusters would only repeat its levels.
    has_related_category: bool  # Whether a kept category depends on another column.


@dataclass(frozen=True)
class _Tests:
    """The tests of each column against its partners, which are all columns unless they are many."""

    partners: np.ndarray
    p_values: np.ndarray  # Shape (n_columns, n_partners),
    is_same_filter: np.ndarray  # and likewise: whether both are follow-ups of one question.
    level: float  # Below this, a p-value shows dependence.

    def best_partners(self, is_in: np.ndarray) -> np.ndarray:
        """Return the column that each depends on most surely, or -1. Only those `is_in` count."""
        p_values = np.where(is_in[:, None] & is_in[self.partners], self.p_values, 1.0)
        # Follow-ups support each other only if the table has nothing else to go by.
        if (across := np.where(self.is_same_filter, 1.0, p_values)).min() < self.level:
            p_values = across
        best = self.partners[p_values.argmin(axis=1)]
        return np.where(p_values.min(axis=1) < self.level, best, -1)


def screen(
    sample: Block,
    schema: Schema,
    names: Sequence[str],
    required: Collection[str],
    is_grid: bool,
    rng: np.random.Generator,
) -> Screened:
    """Decide which columns to keep, from a sample in which all of them vary.

    The time steps or bands of a grid are rightly alike, so none of them restates another.
    """
    n_columns, is_required = len(names), np.array([name in required for name in names])
    as_given = without_repeats(sample)
    follow_ups = [] if is_grid else find_follow_ups(as_given.values, schema)
    sample, filters = _as_asked(as_given, follow_ups)
    affordable = thresholds.SCREEN_MAX_CELLS // n_columns
    rows = for_inference(sample, int(np.clip(affordable, *thresholds.SCREEN_ROWS)), rng)
    is_multimodal = cache(lambda at: not schema.n_levels[at] and _has_peaks(sample.values[:, at]))
    ranks, counts = ranked(rows.values, schema), rows.weighted(np.ones(len(rows)))
    tests, explained = _test_pairs(ranks, counts, sample, schema, filters)

    why: dict[int, str] = {}
    if len(tests.partners) == n_columns and not is_grid:
        values = as_given.values[np.isin(as_given.positions, rows.positions)]
        restates = find_restating(values, schema, explained, is_multimodal)
        restates &= tests.p_values < thresholds.SCREEN_P_VALUE
        tests = replace(tests, p_values=np.where(restates | restates.T, 1.0, tests.p_values))
        originals = _originals(restates, values, is_required)
        why = {at: f"It restates {names[original]!r}." for at, original in originals.items()}
    best = tests.best_partners(~np.isin(np.arange(n_columns), list(why)))
    for each in follow_ups:  # A follow-up that is used tells a yes-or-no filter's answer too.
        is_told = each.is_exclusive and schema.n_levels[each.filter] == 2
        if is_told and best[each.column] >= 0 and not is_required[each.filter]:
            why.setdefault(each.filter, f"Its follow-up {names[each.column]!r} tells its answer.")

    is_splitting = np.zeros(n_columns, bool)
    while True:  # Columns that depended only on a splitting one are judged again without it.
        is_in = ~np.isin(np.arange(n_columns), list(why))
        best = tests.best_partners(is_in)
        is_uninformative = _uninformative(is_in, best, is_multimodal, len(rows))
        is_kept = is_in & (is_required | ~is_uninformative)
        if len(rows) < thresholds.SCREEN_MIN_ROWS:
            break
        kept = np.flatnonzero(is_kept)
        found = find_splitting(ranks[:, kept], counts, schema.select(kept), best[kept] >= 0)
        if not len(splitting := kept[found & ~is_required[kept]]):
            break
        is_splitting[splitting] = True
        for at in splitting.tolist():
            why[at] = "It splits the rows by itself, and the other columns hardly follow it."
        for at in np.flatnonzero(np.isin(filters, splitting) & is_in & ~is_required).tolist():
            if best[at] < 0:
                why[at] = f"It is a follow-up to {names[filters[at]]!r}, which is left out."

    for at in np.flatnonzero(is_in).tolist():
        if best[at] >= 0:
            why[at] = f"It goes with {names[best[at]]!r}."
        elif is_multimodal(at):
            why[at] = "Its values have several peaks."
        elif not is_uninformative[at]:
            why[at] = "Nothing shows that others tell more."
        elif filters[at] >= 0:
            why[at] = f"It is a follow-up to {names[filters[at]]!r}, and goes with nothing else."
        else:
            why[at] = "It has nothing to do with the other columns."
    reasons = tuple(why[at] for at in range(n_columns))
    has_related_category = bool((best[schema.categories] >= 0).any())
    return Screened(is_kept, reasons, is_uninformative, is_splitting, has_related_category)


def _has_peaks(column: np.ndarray) -> bool:
    return has_modes(column) or has_distant_mode(column)


def _as_asked(sample: Block, follow_ups: Sequence[FollowUp]) -> tuple[Block, np.ndarray]:
    """Turn skipped answers into gaps. Also return the position of each column's filter, or -1."""
    filters = np.full(sample.values.shape[1], -1)
    values = sample.values.copy() if follow_ups else sample.values
    for each in follow_ups:
        values[each.is_skipped, each.column], filters[each.column] = np.nan, each.filter
    return Block(values, sample.weights, sample.rows), filters


def _test_pairs(
    ranks: np.ndarray, counts: np.ndarray, sample: Block, schema: Schema, filters: np.ndarray
) -> tuple[_Tests, np.ndarray]:
    """Test the columns on the `ranks` of some rows, and for small groups on the whole `sample`.

    Also return the share of entropy that each of a pair tells of the other.
    """
    n_columns = len(schema)
    n_partners = min(n_columns, thresholds.SCREEN_MAX_PARTNERS)
    partners = np.linspace(0, n_columns - 1, n_partners).astype(int)
    binned_partners = Binned.of(ranks[:, partners], schema.select(partners))
    p_values, explained = np.ones((2, n_columns, n_partners))
    for first in range(0, n_columns, _COLUMNS_AT_ONCE):
        some = np.arange(first, min(first + _COLUMNS_AT_ONCE, n_columns))
        found = dependence(Binned.of(ranks[:, some], schema.select(some)), binned_partners, counts)
        p_values[some], explained[some] = found.p_values, found.explained
    has_fine_cells = counts.sum() >= thresholds.SCREEN_FINE_MIN_ROWS
    if has_fine_cells and n_columns <= thresholds.SCREEN_FINE_MAX_COLUMNS:
        fine = Binned.of(ranks, schema, thresholds.SCREEN_FINE_BINS)
        p_values = 2 * np.minimum(p_values, dependence(fine, fine, counts).p_values)
    if n_partners == n_columns:
        pairs = np.ix_(schema.numbers, schema.numbers)
        distant = distant_group_p_values(sample.values[:, schema.numbers])
        p_values[pairs] = np.minimum(p_values[pairs], distant)

    # Amounts that are 0 together follow no question, and may well support each other.
    is_follow_up = np.isin(filters, schema.categories)
    is_same_filter = is_follow_up[:, None] & (filters[:, None] == filters[partners])
    scarcity = (thresholds.SCREEN_AMPLE_ROWS / counts.sum()) ** 2
    among_numbers = np.ix_(schema.numbers, np.flatnonzero(np.isin(partners, schema.numbers)))
    p_values[among_numbers] /= np.clip(scarcity, 1, thresholds.SCREEN_MAX_LENIENCE)
    p_values[partners, np.arange(n_partners)] = 1.0
    level = thresholds.SCREEN_P_VALUE * min(scarcity, 1)
    return _Tests(partners, p_values, is_same_filter, level / n_partners), explained


def _originals(restates: np.ndarray, values: np.ndarray, is_required: np.ndarray) -> dict[int, int]:
    """Return the columns to drop, each with the one that it restates.

    Of columns that restate each other, the required ones stay, or else the fullest and first.
    """
    originals, is_in = {}, np.ones(len(restates), bool)
    n_seen = np.count_nonzero(~np.isnan(values), axis=0)
    for at in np.lexsort((-np.arange(len(restates)), n_seen)).tolist():
        if not is_required[at] and len(others := np.flatnonzero(restates[at] & is_in)):
            is_in[at], originals[at] = False, int(others[0])
    return originals


def _uninformative(
    is_in: np.ndarray, best_partners: np.ndarray, is_multimodal: Callable[[int], bool], n_rows: int
) -> np.ndarray:
    """Return which columns show no sign of groups. None do, unless some others show one."""
    is_uninformative = is_in & (best_partners < 0)
    for at in np.flatnonzero(is_uninformative).tolist():
        is_uninformative[at] = not is_multimodal(at)
    can_tell = n_rows >= thresholds.SCREEN_MIN_ROWS and (is_in & ~is_uninformative).any()
    return is_uninformative & can_tell
