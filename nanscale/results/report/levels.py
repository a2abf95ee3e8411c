"""The suggested levels: a sentence that names them, and how their clusters nest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.io.column_kinds import Column
from nanscale.io.profile import ratio
from nanscale.kernels.sorting import sort_lines, transposed
from nanscale.methods.distribution import quantiles_of
from nanscale.models.model import Model
from nanscale.results.profiles.cyclic import circular_quantiles, origin_of
from nanscale.results.profiles.profile import ClusterProfiles
from nanscale.results.profiles.quantities import mean_of_known
from nanscale.results.profiles.wording import number_texts, percent_text
from nanscale.results.report.brief import shortened

_MAX_CLUSTERS, _MAX_COLUMNS_NAMED, _MAX_ROWS_PER_CLUSTER, _LONGEST_NAME = 50, 2, 2000, 40
_MIN_ROWS = 5  # Of each side. A figure of fewer would be chance, and would give single rows away.
_MAX_STEPS = 1000  # Of one variable. Its neighbouring steps or cells say much the same.


@dataclass(frozen=True)
class Branch:
    """Rows that are one cluster in one or more of the suggested levels."""

    places: Sequence[tuple[int, int]]  # Each of those levels' K, and the cluster's number there.
    own_number: int | None  # If it is also a cluster of the result.
    share: float
    contrast: str  # What sets it apart from the rest of the branch above.
    parts: Sequence["Branch"]


def alternatives(summary: Mapping[str, Any]) -> str:
    """Return a sentence that names the other suggested levels, or nothing if there are none."""
    named = [
        f"{level['k']} (stability {level['stability']:.2f})"
        for level in summary.get("levels", ())
        if level["suggested"] and level["k"] != summary["k"]
    ]
    return f"Other numbers of clusters that are worth a look: {', '.join(named)}." if named else ""


def nested_levels(
    model: Model, profiles: ClusterProfiles, summary: Mapping[str, Any]
) -> list[Branch]:
    """Return the clusters of the coarsest suggested level, with those of finer ones as parts."""
    ks = [each["k"] for each in summary.get("levels", ()) if each["suggested"]]
    if len(ks := [k for k in ks if k <= _MAX_CLUSTERS]) < 2:
        return []
    hierarchy, rows = model.tree.hierarchy, profiles.rows.thinned(_MAX_ROWS_PER_CLUSTER)
    columns = profiles.columns[: len(model.columns.features)]
    values = np.ascontiguousarray(rows.values[:, : len(columns)])
    leaves = model.leaves(Block(values))
    values, columns = _with_levels_of_series(values, columns, profiles)
    levels = {k: hierarchy.cut(k).cluster_of_leaf for k in ks}

    def parts_of(whole: np.ndarray) -> list[Branch]:
        """Divide some leaves, given as a mask, as the coarsest level does that divides them."""
        level = next((each for each in levels.values() if np.ptp(each[whole])), None)
        if level is None:
            return []
        inside, parts = whole[leaves], [level == cluster for cluster in np.unique(level[whole])]
        contrasts = _Contrasts(values[inside], rows.weights[inside], columns)
        return [
            Branch(
                [(k, at) for k in ks if (at := _number_in(levels[k], part)) is not None],
                _number_in(hierarchy.cluster_of_leaf, part),
                float(hierarchy.shares @ part),
                contrasts.of(part[leaves[inside]]),
                parts_of(part),
            )
            for part in parts
        ]

    return parts_of(np.ones(hierarchy.n_leaves, bool))


def _with_levels_of_series(
    values: np.ndarray, columns: Sequence[Column], profiles: ClusterProfiles
) -> tuple[np.ndarray, Sequence[Column]]:
    """Put each row's mean of every series first, where it wins a tie, and thin large quantities."""
    if not profiles.quantities:
        return values, columns
    is_kept = np.ones(len(columns), bool)
    for own in (each.columns for each in profiles.quantities):
        is_kept[own] = np.arange(len(own)) % -(-len(own) // _MAX_STEPS) == 0
    series = [each for each in profiles.quantities if not each.map_dims]
    means = [mean_of_known(values[:, each.columns], 1) for each in series]
    names = [Column(f"the mean of {each.quantity.name}") for each in series]
    return np.column_stack([*means, values[:, is_kept]]), [*names, *compress(columns, is_kept)]


def _number_in(cluster_of_leaf: np.ndarray, leaves: np.ndarray) -> int | None:
    """Return the number of the cluster that has exactly these leaves, if there is one."""
    number = int(cluster_of_leaf[leaves][0])
    return number if np.array_equal(cluster_of_leaf == number, leaves) else None


class _Contrasts:
    """Finds the columns in which a part of some rows differs most from the others.

    Numbers and categories compare on one scale: the largest gap between the two groups' shares,
    of the rows up to some value (the Kolmogorov-Smirnov distance) or of the rows with some level.
    """

    def __init__(self, values: np.ndarray, weights: np.ndarray, columns: Sequence[Column]) -> None:
        self._values, self._weights, self._columns = values, weights, columns
        self._order, ordered = sort_lines(transposed(values))
        self._order[np.isnan(ordered)] = len(values)  # `_reached` gives that row no weight.
        self._ends_a_tie, reached = ordered[:, :-1] < ordered[:, 1:], self._reached(weights)
        self._total, self._shares = reached[:, -1], ratio(reached[:, :-1], reached[:, -1:])

    def of(self, is_part: np.ndarray) -> str:
        """Describe the rows of a mask against the others, in a few words."""
        if min(is_part.sum(), (~is_part).sum()) < _MIN_ROWS:
            return ""
        sides = self._weights * is_part, self._weights * ~is_part
        reached = self._reached(sides[0])
        own_weight, other_weight = reached[:, -1], self._total - reached[:, -1]
        excess = np.abs(reached[:, :-1] - self._shares * own_weight[:, None]) * self._ends_a_tie
        gaps = ratio(excess.max(axis=1), own_weight * ratio(other_weight, self._total))
        for at, column in enumerate(self._columns):
            if column.levels:
                own, other = self._level_shares(at, sides)
                gaps[at] = (own - other).max()
        gaps[np.minimum(own_weight, other_weight) <= 0] = 0  # One side has only gaps there.
        best = np.argsort(-gaps.round(9), kind="stable")[:_MAX_COLUMNS_NAMED]
        return "; ".join(self._phrase(at, sides) for at in best if gaps[at] > gaps.max() / 2 + 1e-9)

    def _reached(self, weights: np.ndarray) -> np.ndarray:
        """Return the weight up to each of a column's sorted values, shape (n_columns, n_rows)."""
        return np.cumsum(np.append(weights, 0.0).take(self._order), axis=1)

    def _level_shares(self, at: int, sides: Sequence[np.ndarray]) -> list[np.ndarray]:
        codes, n_levels = self._values[:, at], len(self._columns[at].levels)
        is_seen = ~np.isnan(codes)
        counts = [np.bincount(codes[is_seen].astype(int), s[is_seen], n_levels) for s in sides]
        return [ratio(each, each.sum()) for each in counts]

    def _phrase(self, at: int, sides: Sequence[np.ndarray]) -> str:
        column, values = self._columns[at], self._values[:, at]
        name = shortened(column.name, _LONGEST_NAME)
        if column.levels:
            own, other = self._level_shares(at, sides)
            level = int(np.argmax(own - other))
            shares = f"{percent_text(own[level])} against {percent_text(other[level])}"
            return f"{name} is {shortened(column.levels[level], _LONGEST_NAME)} in {shares}"
        groups = [(values[kept], s[kept]) for s in sides for kept in [(s > 0) & ~np.isnan(values)]]
        word, figures = "median", [quantiles_of(x[:, None], w, [0.5]).item() for x, w in groups]
        if period := column.period:
            origin = origin_of(values, period)
            figures = [circular_quantiles(x, w, [0.5], period, origin).item() for x, w in groups]
        elif figures[0] == figures[1]:
            word, figures = "mean", [np.average(x, weights=w) for x, w in groups]
        return f"{name} has {word} {' against '.join(number_texts(*figures))}"
