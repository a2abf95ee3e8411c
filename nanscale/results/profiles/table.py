"""The profile table: the means, medians and shares of every column, by cluster and in all rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from nanscale.io.column_kinds import Column
from nanscale.io.profile import ratio
from nanscale.results.profiles import inference
from nanscale.results.profiles.cyclic import arc_edges
from nanscale.results.profiles.inference import Estimates
from nanscale.results.profiles.rows import LabelledRows
from nanscale.results.profiles.statistics import StatisticsCounts, StatisticsPlan
from nanscale.results.profiles.wording import number_texts

FIGURES = ("value", "index", "low", "high", "count")
ALL_ROWS = "all"


class Line(NamedTuple):
    """What one line of the table shows."""

    column: str
    level: str  # For a number, the same as `statistic`.
    statistic: str  # "mean", "median" or "share".
    role: str  # "feature", "explain" or "unused".
    question: str = ""
    p_value: float = np.nan  # Of the column as a whole, if its role is "explain".


@dataclass(frozen=True)
class ProfileTable:
    """Each of the `FIGURES` has shape (n_lines, k + 1). Its last column is of all clusters."""

    lines: Sequence[Line]
    figures: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, lines: Sequence[Line], estimates: np.ndarray) -> "ProfileTable":
        """Add the index to `estimates`, of shape (n_lines, 4, k + 1) and in `Estimates` order."""
        value, low, high, count = estimates.transpose(1, 0, 2)
        overall = np.broadcast_to(value[:, -1:], value.shape)
        has_index = (overall > 0) & ~(value < 0).any(axis=1, keepdims=True)
        index = np.where(has_index, 100 * ratio(value, overall), np.nan)
        return cls(lines, dict(zip(FIGURES, (value, index, low, high, count), strict=True)))

    def by_column(self) -> dict[str, list[int]]:
        """Return the indices of each column's lines, in the table's order."""
        found: dict[str, list[int]] = {}
        for at, line in enumerate(self.lines):
            found.setdefault(line.column, []).append(at)
        return found

    def signs(self) -> np.ndarray:
        """Return 1 or -1 where an interval lies above or below the value of all rows, else 0."""
        overall = self.figures["value"][:, -1:]
        return (self.figures["low"] > overall).astype(int) - (self.figures["high"] < overall)

    def frame(self, clusters: Sequence[int | str]) -> pd.DataFrame:
        """Return the table as `Result.profile` gives it, with these headings for the clusters."""
        about = pd.DataFrame(self.lines, columns=list(Line._fields)).set_index(["column", "level"])
        headings = pd.Index([*clusters, ALL_ROWS], dtype=object)
        parts = {name: pd.DataFrame(self.figures[name], about.index, headings) for name in FIGURES}
        if not parts["count"].isna().any(axis=None):
            parts["count"] = parts["count"].astype(np.int64)
        parts |= {name: about[name].to_frame("") for name in about}
        return pd.concat(parts, axis=1, names=["figure", "cluster"])


def tabulate(plan: StatisticsPlan, counted: StatisticsCounts, rows: LabelledRows) -> ProfileTable:
    """Build the table, in the input's order. Only the medians come from the kept `rows`."""
    sums = counted.sums
    moments = sums.by_weight, sums.by_squared_weight
    means = np.array(inference.estimate_means(*(each.with_total() for each in moments)))
    groups = [*(rows.take(np.flatnonzero(rows.labels == each)) for each in range(plan.k)), rows]
    medians = np.stack([inference.estimate_medians(g.values, g.weights) for g in groups], axis=1)
    lines: list[Line] = []
    estimates: list[np.ndarray] = []
    for at in plan.input_order:
        column, p_value = plan.columns[at], np.nan
        role = "feature" if at < plan.n_features else "explain" if at < plan.n_ranked else "unused"
        if (levels := sums.levels.by_column.get(at)) is None:
            shown = [("mean", "mean"), ("median", "median")]
            estimates += [means[:, :, at], medians[:, :, at]]
            if role == "explain":
                p_value = inference.p_value_of_means(*moments, at)
        else:
            shown = [(name, "share") for name in _level_names(column, plan.origins.get(at, 0))]
            estimates += list(np.array(_shares_with_total(levels)).transpose(2, 0, 1))
            if role == "explain":
                p_value = inference.p_value_of_shares(levels)
        lines += [Line(column.name, *each, role, column.question, p_value) for each in shown]
    return ProfileTable.of(lines, np.array(estimates))


def _shares_with_total(sums: np.ndarray) -> Estimates:
    return inference.estimate_shares(np.concatenate([sums, sums.sum(1, keepdims=True)], axis=1))


def _level_names(column: Column, origin: float) -> Sequence[str]:
    if column.levels or not column.period:
        return column.levels
    edges = number_texts(*arc_edges(column.period, origin).tolist())
    return [f"{start} to under {end}" for start, end in pairwise(edges)]
