"""Describe a cluster in words, with the input's own names and units."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.methods.distribution import quantiles_of
from nanscale.results.profiles.contrasts import Contrasts, elsewhere, shares_of
from nanscale.results.profiles.counts import ColumnCounts
from nanscale.results.profiles.cyclic import circular_quantiles, origin_of, wrapped
from nanscale.results.profiles.redundancy import Redundancy, Topic
from nanscale.results.profiles.rows import LabelledRows
from nanscale.results.profiles.wording import number_texts, percent_text

_MAX_TRAITS, _MAX_LEVELS, _MAX_COLUMNS_TRIED = 3, 3, 30
_MIN_STRENGTH = 0.15
_MIN_SHARE_OF_THE_BEST = 0.5
_MIN_SHARE_OF_THE_LEVELS = 0.4  # Of a contrast. Three towns of thirty do not describe a cluster.
_NEARLY_ALL = 0.85  # From this share of a cluster on, a claim needs no "mostly".
_YES_BY_NO = {"no": "yes", "false": "true", "0": "1", "n": "y"}


@dataclass(frozen=True)
class Trait:
    """One way in which a cluster differs from the other rows."""

    column: str
    claim: str  # "higher delay"
    measure: str  # "median" or "share".
    here: float
    elsewhere: float
    is_sampled: bool

    @classmethod
    def of_share(
        cls, name: str, verb: str, what: str, here: float, others: float, is_sampled: bool = False
    ) -> "Trait":
        """Claim no more than the share `here` bears out. `verb` has {} where "mostly" would go."""
        how_often = "" if here >= _NEARLY_ALL else "mostly " if here > 0.5 else "more often "
        claim = f"{name} {verb.format(how_often)}{what}"
        return cls(name, claim, "share", float(here), float(others), is_sampled)

    @property
    def figures(self) -> str:
        if self.measure == "share":
            return f"{percent_text(self.here)} against {percent_text(self.elsewhere)} elsewhere"
        here, others = number_texts(self.here, self.elsewhere)
        return f"median {here} against {others} elsewhere"

    @property
    def in_short(self) -> str:
        """The claim for a title, such as "more churn (48%)" or "higher delay"."""
        return (
            f"{self.claim} ({percent_text(self.here)})" if self.measure == "share" else self.claim
        )


@dataclass(frozen=True)
class Describer:
    """Finds each cluster's traits. `counts` cover all rows, and `rows` may be a sample."""

    columns: Sequence[Column]
    n_features: int
    counts: Sequence[ColumnCounts]
    rows: LabelledRows
    contrasts: Contrasts
    is_sampled: bool
    skipped: Collection[int] = ()  # Columns that are described in another way.

    def traits(self, cluster: int) -> list[Trait]:
        """Return the cluster's strongest traits: a few features, then one `explain` column."""
        features, explained = range(self.n_features), range(self.n_features, len(self.counts))
        return [
            *self._strongest(cluster, features, _MAX_TRAITS),
            *self._strongest(cluster, explained, 1),
        ]

    @cached_property
    def _redundancy(self) -> Redundancy:
        return Redundancy(self.rows)

    def _strongest(self, cluster: int, among: range, max_traits: int) -> Iterator[Trait]:
        """Yield traits by strength, but none that restates an earlier one.

        Steps of one grid variable, such as t[1990] and t[1991], count once in each direction.
        """
        strength = self.contrasts.strength[cluster]
        floor = max(_MIN_STRENGTH, _MIN_SHARE_OF_THE_BEST * strength[among].max(initial=0))
        said: dict[tuple[str, float], Topic] = {}
        n_tried = 0
        for at in self.contrasts.leading(cluster, among):
            if len(said) == max_traits or strength[at] < floor or n_tried == _MAX_COLUMNS_TRIED:
                return
            column, direction = self.columns[at], self.contrasts.direction[cluster, at]
            variable = re.sub(r"(?<=\w)\[.*\]$", "", column.name), direction
            if variable in said or at in self.skipped:
                continue
            n_tried += 1
            trait, codes = self._of_levels(cluster, at) if column.levels else (None, ())
            topic = Topic(at, codes)
            if (column.levels and not trait) or self._redundancy.restates(topic, said.values()):
                continue
            if trait := trait or self._of_numbers(cluster, at):
                said[variable] = topic
                yield trait

    def _of_levels(self, cluster: int, at: int) -> tuple[Trait | None, tuple[int, ...]]:
        """Return the trait, if any, and the codes of the levels that it names."""
        column, table = self.columns[at], self.counts[at].table()
        here, others = shares_of(table)[cluster], shares_of(elsewhere(table))[cluster]
        excess = (here - others).round(9)
        if (yes := _level_of_yes(column)) is not None and here.max() < 0.995:
            claim = f"{'more' if excess[yes] > 0 else 'less'} {column.name}"
            shares = float(here[yes]), float(others[yes])
            return Trait(column.name, claim, "share", *shares, is_sampled=False), (yes,)
        if column.kind == "ordinal":
            codes = _best_range(excess)
            what = _range_text(column.levels, codes)
            shares = here[codes].sum(), others[codes].sum()
            return Trait.of_share(column.name, "is {}", what, *shares), tuple(codes)
        n_named = len(column.levels) - column.has_pool  # The pool describes no cluster.
        for verb, link, sign in (("is {}", " or ", 1), ("is {}not ", " nor ", -1)):
            gains = sign * excess[:n_named]
            best = np.argsort(-gains, kind="stable")[:_MAX_LEVELS]
            codes = sorted(best[gains[best] > gains.max(initial=0) / 3].tolist())
            if gains[codes].sum() > _MIN_SHARE_OF_THE_LEVELS * np.maximum(excess, 0).sum():
                what = link.join(column.levels[code] for code in codes)
                is_meant = np.isin(np.arange(len(here)), codes) == (sign > 0)
                shares = here[is_meant].sum(), others[is_meant].sum()
                return Trait.of_share(column.name, verb, what, *shares), tuple(codes)
        return None, ()

    def _of_numbers(self, cluster: int, at: int) -> Trait | None:
        column, direction = self.columns[at], self.contrasts.direction[cluster, at]
        values, is_own = self.rows.values[:, at], self.rows.labels == cluster
        own, others = ((values[side, None], self.rows.weights[side]) for side in (is_own, ~is_own))
        if period := column.period:
            origin = origin_of(values, period)
            ends = circular_quantiles(values[is_own], own[1], (0.05, 0.95), period, origin)
            return self._of_range(column, wrapped(values, period, origin), is_own, *ends.tolist())
        low, median, high = quantiles_of(*own, (0.1, 0.5, 0.9))[:, 0].tolist()
        if not direction:
            return self._of_range(column, values, is_own, low, high)
        if direction * (median - (other := quantiles_of(*others, (0.5,)).item())) > 0:
            claim = f"{'higher' if direction > 0 else 'lower'} {column.name}"
            return Trait(column.name, claim, "median", median, other, self.is_sampled)
        [text], [limit] = _rounded(median)  # The medians do not show it.
        is_met = values > limit if direction > 0 else values < limit
        verb = "{}above " if direction > 0 else "{}below "
        return self._of_rows(column, verb, text, values, is_own, is_met)

    def _of_range(
        self, column: Column, values: np.ndarray, is_own: np.ndarray, first: float, last: float
    ) -> Trait | None:
        """Describe the cluster by a range, which wraps around if `first` is the greater."""
        texts, (first, last) = _rounded(first, last)
        join = np.logical_and if first <= last else np.logical_or
        verb, what = ("is {}", texts[0]) if first == last else ("{}from ", " to ".join(texts))
        is_met = join(values >= first, values <= last)
        return self._of_rows(column, verb, what, values, is_own, is_met)

    def _of_rows(
        self,
        column: Column,
        verb: str,
        what: str,
        values: np.ndarray,
        is_own: np.ndarray,
        is_met: np.ndarray,
    ) -> Trait | None:
        """Return the trait that the rows `is_met` have, unless it is as common elsewhere."""
        weights = self.rows.weights * ~np.isnan(values)
        here, others = (np.average(is_met[s], weights=weights[s]) for s in (is_own, ~is_own))
        if here <= others:
            return None
        return Trait.of_share(column.name, verb, what, here, others, self.is_sampled)


def description_of(traits: Sequence[Trait], k: int) -> str:
    """Join a cluster's traits, with their figures, into a one-line description."""
    if not traits:
        return "all rows" if k == 1 else "close to the other rows in every column"
    return "; ".join(
        f"{trait.claim} ({trait.figures}{', from a sample' * trait.is_sampled})" for trait in traits
    )


def title_of(traits: Sequence[Trait], k: int) -> str:
    """Join a cluster's traits, without the figures of the other rows, into a title."""
    return "; ".join(trait.in_short for trait in traits) or description_of(traits, k)


def _rounded(*limits: float) -> tuple[list[str], list[float]]:
    """Return limits as text and as that text's numbers, so that a share is measured as it reads."""
    texts = number_texts(*limits)
    return texts, [float(text.replace(",", "")) for text in texts]


def _level_of_yes(column: Column) -> int | None:
    """Return the code of the level that means yes, if the column is a yes-or-no question."""
    words = [level.lower() for level in column.levels]
    if len(words) == 2:
        return next((yes for yes in (0, 1) if _YES_BY_NO.get(words[1 - yes]) == words[yes]), None)
    return None


def _best_range(excess: np.ndarray) -> list[int]:
    """Return the run of an ordinal's levels in which the cluster most exceeds the other rows."""
    below = np.r_[0, np.cumsum(excess)]
    runs = [(first, end) for end in range(len(below)) for first in range(end)]
    first, end = max(runs, key=lambda run: ((below[run[1]] - below[run[0]]).round(9), run[0]))
    return list(range(first, end))


def _range_text(levels: Sequence[str], codes: Sequence[int]) -> str:
    first, last = levels[codes[0]], levels[codes[-1]]
    return first if len(codes) == 1 else f"{first} {'or' if len(codes) == 2 else 'to'} {last}"
