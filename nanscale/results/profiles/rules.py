"""A short rule that picks out each cluster: conditions are added greedily, by their F1 score."""

import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.io.profile import ratio
from nanscale.results.profiles.contrasts import Contrasts
from nanscale.results.profiles.rows import LabelledRows

_MAX_CLUSTERS = 50  # Each rule is tried on every row.
_MAX_CONDITIONS, _MAX_COLUMNS, _MAX_LEVELS = 3, 8, 4
_MIN_GAIN = 0.02  # Of F1, for which a rule may grow longer.
_ROWS_SEARCHED, _MIN_ROWS_OF_A_CLUSTER = 8_000, 400
_SHARES_CUT_OFF = (0, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5)  # Of the cluster.
_LITERAL = re.compile(r"True|False|-?(0|[1-9]\d*)(\.\d+)?")


@dataclass(frozen=True)
class Condition:
    """A condition on column `at`. A missing value never meets it."""

    at: int
    operator: str  # ">=", "<=" or "in".
    operands: tuple[float, ...]  # A limit, or the codes of levels.

    def holds(self, by_column: np.ndarray) -> np.ndarray:
        """Test values of shape (n_columns, n_rows). Returns a mask of shape (n_rows,)."""
        values, limit = by_column[self.at], self.operands[0]
        if self.operator == "in":
            return reduce(np.logical_or, (values == code for code in self.operands))
        return values >= limit if self.operator == ">=" else values <= limit

    def text(self, column: Column) -> str:
        """Write the condition in the syntax of `DataFrame.query`."""
        name = column.name
        if not name.isidentifier() or keyword.iskeyword(name):
            name = f"`{name.replace('`', '``')}`"
        if self.operator != "in":
            return f"{name} {self.operator} {repr(self.operands[0]).removesuffix('.0')}"
        write = str if all(map(_LITERAL.fullmatch, column.levels)) else repr
        levels = [write(column.levels[int(code)]) for code in self.operands]
        return f"{name} == {levels[0]}" if len(levels) == 1 else f"{name} in [{', '.join(levels)}]"


Rule = tuple[Condition, ...]  # All must hold. Empty for a cluster that has no rule.


def meets(rule: Rule, by_column: np.ndarray) -> np.ndarray:
    """Test a rule on values of shape (n_columns, n_rows). Returns a mask of shape (n_rows,)."""
    return reduce(np.logical_and, (condition.holds(by_column) for condition in rule))


def rule_text(rule: Rule, columns: Sequence[Column]) -> str:
    return " and ".join(condition.text(columns[condition.at]) for condition in rule)


def find_rules(sample: LabelledRows, columns: Sequence[Column], k: int) -> list[Rule]:
    """Find a rule for each cluster, on `columns`, which are the sample's first columns."""
    if not (1 < k <= _MAX_CLUSTERS and len(sample)):
        return [()] * k
    rows = sample.thinned(max(_ROWS_SEARCHED // k, _MIN_ROWS_OF_A_CLUSTER))
    contrasts, by_column, rules = Contrasts.of(rows, columns, k), rows.values.T.copy(), []
    for cluster in range(k):
        is_own, candidates = rows.labels == cluster, []
        for at in contrasts.leading(cluster)[:_MAX_COLUMNS]:
            if columns[at].levels:
                candidates += _on_levels(at, columns[at], by_column[at], is_own, rows.weights)
            else:
                candidates += _on_numbers(at, by_column[at], is_own)
        rules.append(_grow(list(dict.fromkeys(candidates)), by_column, is_own, rows.weights))
    return rules


def _grow(
    candidates: Sequence[Condition], by_column: np.ndarray, is_own: np.ndarray, weights: np.ndarray
) -> Rule:
    """Add conditions greedily. After each, the earlier ones may be swapped for better ones."""
    if not candidates:
        return ()
    holds = np.array([candidate.holds(by_column) for candidate in candidates])
    amounts = np.c_[weights * is_own, weights]
    size = amounts[:, 0].sum()

    def best_beside(others: list[int]) -> tuple[int, float]:
        met = np.flatnonzero(holds[others].all(axis=0))
        hits, picked = (holds[:, met] @ amounts[met]).T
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
    found = []
    for operator, sign in ((">=", 1.0), ("<=", -1.0)):
        signed = sign * values.astype(np.float64)
        own, others = (np.sort(signed[rows & ~np.isnan(values)]) for rows in (is_own, ~is_own))
        for share in _SHARES_CUT_OFF if len(own) else ():
            limit = own[int(share * len(own))]
            n_below = np.searchsorted(others, limit)
            if n_below == 0:  # It would only ask that the row has a value.
                continue
            # A limit may sink until it lets in another hundredth of the cluster's weight in rows.
            floor = others[max(n_below - 1 - len(own) // 100 * (share > 0), 0)]
            found.append(Condition(at, operator, (sign * _roundest(floor, limit) + 0.0,)))
    return found


def _roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits in (low, high], preferring the midpoint."""
    first = -int(np.floor(np.log10(max(abs(low), abs(high))))) - 1
    for digits in range(first, first + 17):
        near = [round(float(each), digits) for each in ((low + high) / 2, high)]
        # Single precision must tell it from `low` too, if that is how the column is stored.
        for number in near:
            if low < number <= high and (digits > first + 7 or number - low > 1e-7 * abs(low)):
                return number
    return float(high)


def _on_levels(
    at: int, column: Column, values: np.ndarray, is_own: np.ndarray, weights: np.ndarray
) -> list[Condition]:
    n_levels, is_seen = len(column.levels), ~np.isnan(values)
    own, everywhere = (
        np.bincount(values[rows].astype(np.int64), weights[rows], n_levels)
        for rows in (is_seen & is_own, is_seen)
    )
    purest = np.argsort(-ratio(own, everywhere).round(9), kind="stable").tolist()
    named = n_levels - column.has_pool
    codes = [code for code in purest if code < named and own[code] > 0.02 * own.sum()]
    lengths = range(1, min(len(codes), _MAX_LEVELS, n_levels - 1) + 1)
    return [Condition(at, "in", tuple(sorted(codes[:length]))) for length in lengths]
