"""A short rule that picks out each cluster: conditions are added greedily, by their F1 score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice

import numpy as np
import pandas as pd

from nanscale.io.column_kinds import Column
from nanscale.io.profile import ratio
from nanscale.io.stored_form import StoredForm
from nanscale.kernels.sorting import sort_order
from nanscale.results.profiles.conditions import Condition, roundest
from nanscale.results.profiles.contrasts import Contrasts
from nanscale.results.profiles.cyclic import circular_quantiles, origin_of
from nanscale.results.profiles.query_text import condition_text, query_name, selects
from nanscale.results.profiles.rows import LabelledRows

_MAX_CLUSTERS = 50  # Each rule is tried on every row.
_MAX_CONDITIONS, _MAX_COLUMNS, _MAX_LEVELS = 3, 8, 4
_MIN_GAIN = 0.02  # Of F1, for which a rule may grow longer.
_ROWS_SEARCHED, _MIN_ROWS_OF_A_CLUSTER = 8_000, 400
_SHARES_CUT_OFF = (0, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)  # Of the cluster.


@dataclass(frozen=True)
class Rule:
    """Conditions that must all hold, and their text for `DataFrame.query`."""

    conditions: tuple[Condition, ...]
    text: str

    def rows_met(self, values: np.ndarray) -> np.ndarray:
        """Return the indices of the rows that meet the rule. `values` is (n_rows, n_columns)."""
        first, *others = self.conditions
        met = np.flatnonzero(first.holds_for(values[:, first.at].copy()))
        for each in others:
            met = met[each.holds_for(values[:, each.at][met])]
        return met


def find_rules(
    sample: LabelledRows,
    columns: Sequence[Column],
    forms: Mapping[int, StoredForm],
    all_names: Sequence[str],
    k: int,
) -> list[Rule | None]:
    """Find a rule for each cluster, on `columns`, which are the sample's first columns.

    Only those are used that have one of the `forms`, and a name that a query can refer to.
    """
    if not (1 < k <= _MAX_CLUSTERS and len(sample)):
        return [None] * k
    rows = sample.thinned(max(_ROWS_SEARCHED // k, _MIN_ROWS_OF_A_CLUSTER))
    contrasts, by_column = Contrasts.of(rows, columns, k), rows.values.T.copy()
    name_of = cache(lambda at: query_name(columns[at].name, all_names))

    def candidates_on(at: int, is_own: np.ndarray) -> list[Condition]:
        column, values = columns[at], by_column[at]
        if column.levels:
            found = _on_levels(at, column, values, is_own, rows.weights)
            return [c for c in found if all(forms[at].spellings[int(i)] for i in c.operands)]
        found = _on_numbers(at, values, is_own)
        if column.period:
            found += _across_the_end(at, column.period, values, is_own, rows.weights)
        return [replace(each, is_single=forms[at].dtype == "float32") for each in found]

    def rule_of(cluster: int) -> Rule | None:
        is_own, leading = rows.labels == cluster, contrasts.leading(cluster)
        usable = islice((at for at in leading if at in forms and name_of(at)), _MAX_COLUMNS)
        candidates = dict.fromkeys(each for at in usable for each in candidates_on(at, is_own))
        conditions = _grow(list(candidates), by_column, is_own, rows.weights)
        text = " and ".join(condition_text(c, name_of(c.at), forms[c.at]) for c in conditions)
        # Quotes in one condition can upset pandas' reading of the backticks in another.
        probe = {columns[c.at].name: ["" if forms[c.at].is_padded else 0] for c in conditions}
        runs = conditions and ("`" not in text or selects(text, pd.DataFrame(probe)) is not None)
        return Rule(conditions, text) if runs else None

    return [rule_of(cluster) for cluster in range(k)]


def _grow(
    candidates: Sequence[Condition], by_column: np.ndarray, is_own: np.ndarray, weights: np.ndarray
) -> tuple[Condition, ...]:
    """Add conditions greedily. After each, the earlier ones may be swapped for better ones."""
    if not candidates:
        return ()
    holds = np.array([candidate.holds(by_column) for candidate in candidates])
    amounts, by_row = np.array([weights * is_own, weights]), holds.T.copy()
    size = amounts[0].sum()

    def best_beside(others: list[int]) -> tuple[int, float]:
        met = np.flatnonzero(holds[others].all(axis=0))
        hits, picked = amounts[:, met] @ by_row[met]
        scores = (2 * hits / (picked + size)).round(9)
        return int(scores.argmax()), float(scores.max())

    chosen: list[int] = []
    score = 0.0
    while len(chosen) < _MAX_CONDITIONS:
        added, new_score = best_beside(chosen)
        longer = [*chosen, added]
        for at in range(len(chosen)):
            longer[at], new_score = best_beside(longer[:at] + longer[at + 1 :])
        if new_score <= score + _MIN_GAIN * bool(chosen):
            break
        chosen, score = list(dict.fromkeys(longer)), new_score
    first_on = {candidates[at].at: turn for turn, at in reversed(list(enumerate(chosen)))}
    return tuple(
        candidates[at] for at in sorted(chosen, key=lambda at: (first_on[candidates[at].at], at))
    )


def _on_numbers(at: int, values: np.ndarray, is_own: np.ndarray) -> list[Condition]:
    order, ordered = sort_order(values.astype(np.float64))
    found, rising = [], (ordered[is_own[order]], ordered[~is_own[order]])
    for operator, sign in ((">=", 1), ("<=", -1)):
        own, others = (sign * each[::sign] for each in rising)
        for share in _SHARES_CUT_OFF if len(own) else ():
            limit = own[int(share * len(own))]
            n_below = np.searchsorted(others, limit)
            if n_below == 0:  # It would only ask that the row has a value.
                continue
            # A limit may sink until it lets in another hundredth of the cluster's weight in rows.
            floor = others[max(n_below - 1 - len(own) // 100 * (share > 0), 0)]
            found.append(Condition(at, operator, (sign * roundest(floor, limit) + 0.0,)))
    return found


def _across_the_end(
    at: int, period: float, values: np.ndarray, is_own: np.ndarray, weights: np.ndarray
) -> list[Condition]:
    """Return the ranges of a cyclic column that wrap around, such as from 22 to 3 o'clock."""
    distinct = np.unique(values[~np.isnan(values)]).astype(np.float64)
    shares = [*_SHARES_CUT_OFF[:-2], *(1 - share for share in _SHARES_CUT_OFF[:-2])]
    origin, margin = origin_of(values, period), period / 500
    ends = circular_quantiles(values[is_own], weights[is_own], shares, period, origin)
    if np.isnan(ends).any():
        return []
    firsts, lasts = [], []
    for first, last in ends.reshape(2, -1).T:
        below, above = distinct[distinct < first - margin], distinct[distinct > last + margin]
        firsts += [roundest(below[-1], first + margin / 100) + 0.0] if len(below) else []
        lasts += [-roundest(-above[0], margin / 100 - last) + 0.0] if len(above) else []
    return [Condition(at, "wraps", (a, b)) for a in firsts for b in lasts if a > b]


def _on_levels(
    at: int, column: Column, values: np.ndarray, is_own: np.ndarray, weights: np.ndarray
) -> list[Condition]:
    """Return sets of the levels that the cluster has most to itself. An ordinal's are ranges."""
    n_levels, is_seen = len(column.levels), ~np.isnan(values)
    own, everywhere = (
        np.bincount(values[rows].astype(np.int64), weights[rows], n_levels)
        for rows in (is_seen & is_own, is_seen)
    )
    purest = np.argsort(-ratio(own, everywhere).round(9), kind="stable").tolist()
    named = n_levels - column.has_pool
    codes = [code for code in purest if code < named and own[code] > 0.02 * own.sum()]
    if column.kind == "ordinal":
        ranges = (range(first, last + 1) for first in codes for last in codes if first <= last)
        return [Condition(at, "in", tuple(each)) for each in ranges if len(each) < n_levels]
    lengths = range(1, min(len(codes), _MAX_LEVELS, n_levels - 1) + 1)
    return [Condition(at, "in", tuple(sorted(codes[:length]))) for length in lengths]
