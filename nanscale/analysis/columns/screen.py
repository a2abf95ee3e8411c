"""Leave out the columns that cannot tell groups apart.

Groups that differ in two columns make those depend on each other. So a column that depends on no
other, and has one mode, has no part in any groups. It would only blur them, or cut them in two.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from nanscale.analysis.columns.dependence import Binned, dependence, midranks
from nanscale.analysis.columns.modes import has_modes
from nanscale.engines.blocks import Block
from nanscale.models.schema import Schema

CHANCE = 0.0005  # That a column which says nothing gets through.
_AMPLE_ROWS = 1000
_MOST_PARTNERS = 128  # That each column is tested against.
_COLUMNS_AT_ONCE = 512
_FINE_BINS, _ROWS_PER_CELL, _FEW_COLUMNS = 16, 10, 32
_SAME_RANKS = 0.99  # Spearman's correlation, from which two numbers restate each other.
_SAME_LEVELS = 0.98  # Likewise, the share of a category's entropy that another tells.
_LEAST_ROWS_TO_RESTATE = 30
_LEAST_ROWS = 50  # With fewer, the tests would miss even strong dependence.


@dataclass(frozen=True)
class Screened:
    """What became of each column."""

    is_kept: np.ndarray
    why: tuple[str, ...]
    is_independent: np.ndarray  # Of all others, and with one mode. Only a required one is kept.
    has_related_category: bool  # Whether a category depends on a column that it does not restate.


def screen(
    rows: Block, schema: Schema, names: Sequence[str], required: Collection[str], is_grid: bool
) -> Screened:
    """Every column varies. The time steps or bands of a grid may be as alike as they please."""
    n_columns, values = len(names), rows.values
    partners = np.unique(np.linspace(0, n_columns - 1, min(n_columns, _MOST_PARTNERS)).astype(int))
    is_required = np.array([name in required for name in names])
    own_modes = cache(lambda at: not schema.n_levels[at] and has_modes(values[:, at]))

    counts = rows.weighted(np.ones(len(rows)))
    binned_partners = Binned.of(values[:, partners], schema.select(partners))
    chance, told = np.ones((2, n_columns, len(partners)))
    for first in range(0, n_columns, _COLUMNS_AT_ONCE):
        some = np.arange(first, min(first + _COLUMNS_AT_ONCE, n_columns))
        found = dependence(Binned.of(values[:, some], schema.select(some)), binned_partners, counts)
        chance[some], told[some] = found.chance, np.minimum(found.explained, found.explains)
    if n_columns <= _FEW_COLUMNS and counts.sum() >= _ROWS_PER_CELL * _FINE_BINS**2:
        fine = Binned.of(values, schema, _FINE_BINS)  # Many small groups even out in quarters.
        chance = 2 * np.minimum(chance, dependence(fine, fine, counts).chance)
    chance[partners, np.arange(len(partners))] = 1.0

    why: dict[int, str] = {}
    is_kept = np.ones(n_columns, bool)
    if len(partners) == n_columns and not is_grid:
        restates = _restates(values, schema, told, own_modes) & (chance < CHANCE)
        chance[restates | restates.T] = 1.0
        n_seen = np.count_nonzero(~np.isnan(values), axis=0)
        for at in np.lexsort((-np.arange(n_columns), n_seen)):  # The fullest and first stays.
            if not is_required[at] and len(others := np.flatnonzero(restates[at] & is_kept)):
                is_kept[at], why[at] = False, f"It restates {names[others[0]]!r}."
        chance[:, ~is_kept] = 1.0

    # A dependence that thousands of rows barely show is too faint to part groups.
    allowed = CHANCE * min(_AMPLE_ROWS / counts.sum(), 1) ** 2
    is_related = is_kept & (chance.min(axis=1) * len(partners) < allowed)
    is_independent = np.zeros(n_columns, bool)
    for at in np.flatnonzero(is_kept).tolist():
        if is_related[at]:
            why[at] = f"It goes with {names[partners[chance[at].argmin()]]!r}."
        elif own_modes(at):
            why[at] = "Its values have several peaks."
        else:
            is_independent[at] = True
    if len(rows) < _LEAST_ROWS or np.array_equal(is_independent, is_kept):
        why |= dict.fromkeys(np.flatnonzero(is_independent), "Nothing shows that others tell more.")
        is_independent[:] = False
    why |= dict.fromkeys(
        np.flatnonzero(is_independent), "It has nothing to do with the other columns."
    )
    return Screened(
        is_kept & (is_required | ~is_independent),
        tuple(why[at] for at in range(n_columns)),
        is_independent,
        bool(is_related[schema.categories].any()),
    )


def _restates(
    values: np.ndarray, schema: Schema, told: np.ndarray, own_modes: Callable[[int], bool]
) -> np.ndarray:
    """By pair: whether the first is the second in other units or words, or cut into bands."""
    numbers, categories = schema.numbers, schema.categories
    restates = np.zeros(told.shape, bool)
    restates[np.ix_(categories, categories)] = told[np.ix_(categories, categories)] >= _SAME_LEVELS
    restates[np.ix_(numbers, numbers)] = _squared_spearman(values[:, numbers]) >= _SAME_RANKS**2
    for number in numbers if len(categories) else ():
        order = np.argsort(values[:, number])[: np.count_nonzero(~np.isnan(values[:, number]))]
        for category in categories:
            if _is_banding(values[order, category], values[order, number]):
                restates[category, number] = not own_modes(number)
    is_seen = 1.0 * ~np.isnan(values)
    both = is_seen.T @ is_seen
    # The other must observe nearly all rows that this one does, or as many as chance would have it.
    by_chance = np.outer(np.diag(both), np.diag(both)) / len(values)
    return restates & (both >= np.maximum(_LEAST_ROWS_TO_RESTATE, 0.8 * by_chance))


def _squared_spearman(values: np.ndarray) -> np.ndarray:
    """Of each pair, on the rows that observe both."""
    ranks = midranks(values) - 0.5
    is_seen, ranks = 1.0 * ~np.isnan(ranks), np.nan_to_num(ranks)
    n, sums = np.maximum(is_seen.T @ is_seen, 1), ranks.T @ is_seen
    scatter = (ranks**2).T @ is_seen - sums**2 / n
    return (ranks.T @ ranks - sums * sums.T / n) ** 2 / np.maximum(scatter * scatter.T, 1e-9)


def _is_banding(codes: np.ndarray, rising: np.ndarray) -> bool:
    """Whether each level is one stretch of the rising numbers."""
    codes, rising = codes[~np.isnan(codes)], rising[~np.isnan(codes)]
    changes = np.flatnonzero(np.diff(codes))
    return 0 < len(changes) < len(set(codes[changes])) + 1 and bool(np.diff(rising)[changes].all())
