"""Describe a cluster in words, with the input's own names and units."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.results.profiles.contrasts import Contrasts, elsewhere, shares_of
from nanscale.results.profiles.counts import ColumnCounts
from nanscale.results.profiles.rows import LabelledRows, quantiles_of

_MAX_TRAITS, _MAX_LEVELS = 3, 3
_MIN_STRENGTH = 0.15
_MIN_SHARE_OF_THE_BEST = 0.5
_MIN_SHARE_OF_THE_LEVELS = 0.4  # Of a contrast. Three towns of thirty do not describe a cluster.


@dataclass(frozen=True)
class Trait:
    """One way in which a cluster differs from the other rows."""

    column: str
    claim: str  # "higher delay"
    measure: str  # "median" or "share".
    here: float
    elsewhere: float
    is_sampled: bool

    @property
    def figures(self) -> str:
        if self.measure == "share":
            return f"{percent_text(self.here)} against {percent_text(self.elsewhere)} elsewhere"
        here, others = number_texts(self.here, self.elsewhere)
        return f"median {here} against {others} elsewhere"


@dataclass(frozen=True)
class Describer:
    """Finds each cluster's traits. `counts` cover all rows, and `rows` may be a sample."""

    columns: Sequence[Column]
    n_features: int
    counts: Sequence[ColumnCounts]
    rows: LabelledRows
    contrasts: Contrasts
    is_sampled: bool

    def traits(self, cluster: int) -> list[Trait]:
        """Return the cluster's strongest traits: a few features, then one `explain` column."""
        features, explained = range(self.n_features), range(self.n_features, len(self.counts))
        return [
            *self._strongest(cluster, features, _MAX_TRAITS),
            *self._strongest(cluster, explained, 1),
        ]

    def _strongest(self, cluster: int, among: range, max_traits: int) -> Iterator[Trait]:
        """Yield traits by strength. Steps of one grid variable, such as t[1990], count once."""
        strength = self.contrasts.strength[cluster]
        said: set[tuple[str, float]] = set()
        best = strength[among].max(initial=0)
        for at in self.contrasts.leading(cluster, among):
            if len(said) == max_traits or strength[at] < max(
                _MIN_STRENGTH, _MIN_SHARE_OF_THE_BEST * best
            ):
                return
            column, direction = self.columns[at], self.contrasts.direction[cluster, at]
            topic = re.sub(r"(?<=\w)\[.*\]$", "", column.name), direction
            describe = self._of_levels if column.levels else self._of_numbers
            if topic not in said and (trait := describe(cluster, at)):
                said.add(topic)
                yield trait

    def _of_levels(self, cluster: int, at: int) -> Trait | None:
        column, table = self.columns[at], self.counts[at].table()
        here, others = shares_of(table)[cluster], shares_of(elsewhere(table))[cluster]
        for verb, link, sign in (("is", " or ", 1), ("is not", " nor ", -1)):
            excess = sign * (here - others).round(9)
            codes = np.argsort(-excess, kind="stable")[:_MAX_LEVELS]
            codes = np.sort(codes[excess[codes] > excess.max() / 3])
            if excess[codes].sum() > _MIN_SHARE_OF_THE_LEVELS * np.maximum(excess, 0).sum():
                claim = f"{column.name} {verb} {link.join(column.levels[code] for code in codes)}"
                is_meant = np.isin(np.arange(len(here)), codes) == (sign > 0)
                shares = float(here[is_meant].sum()), float(others[is_meant].sum())
                return Trait(column.name, claim, "share", *shares, is_sampled=False)
        return None

    def _of_numbers(self, cluster: int, at: int) -> Trait | None:
        name, direction = self.columns[at].name, self.contrasts.direction[cluster, at]
        values, weights = self.rows.values[:, at], self.rows.weights
        sides = self.rows.labels == cluster, self.rows.labels != cluster
        low, here, high = quantiles_of(values[sides[0], None], weights[sides[0]], (0.1, 0.5, 0.9))[
            :, 0
        ]
        others = quantiles_of(values[sides[1], None], weights[sides[1]], (0.5,)).item()
        if direction * (here - others) > 0:
            claim = f"{'higher' if direction > 0 else 'lower'} {name}"
            return Trait(name, claim, "median", float(here), others, self.is_sampled)
        # The medians do not show it. The limits are rounded first, so that the shares are theirs.
        first, last = number_texts(*((here, here) if direction else (low, high)))
        low, high = (float(text.replace(",", "")) for text in (first, last))
        if direction:
            claim = f"{name} {'above' if direction > 0 else 'below'} {first}"
            is_within = values > low if direction > 0 else values < low
        else:
            claim = f"{name} is {first}" if first == last else f"{name} from {first} to {last}"
            is_within = (low <= values) & (values <= high)
        is_seen = ~np.isnan(values)
        within = [np.average(is_within[s & is_seen], weights=weights[s & is_seen]) for s in sides]
        if within[0] <= within[1]:
            return None
        return Trait(name, claim, "share", float(within[0]), float(within[1]), self.is_sampled)


def description_of(traits: Sequence[Trait], k: int) -> str:
    """Join a cluster's traits into a one-line description."""
    if not traits:
        return "all rows" if k == 1 else "close to the other rows in every column"
    return "; ".join(
        f"{trait.claim} ({trait.figures}{', from a sample' * trait.is_sampled})" for trait in traits
    )


def percent_text(share: float) -> str:
    """Format a share as a percentage. Only an exact 0 or 1 is shown as 0% or 100%."""
    if 1e-12 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 - 1e-12 else f"{share:.0%}"


def number_texts(*numbers: float) -> list[str]:
    """Format numbers with four significant digits, or as many as tell them apart."""
    for digits in range(4, 18):
        texts = [_number_text(number, digits) for number in numbers]
        if len(set(texts)) >= len(set(numbers)):
            break
    return texts


def _number_text(number: float, digits: int) -> str:
    if 10 ** (digits - 1) <= abs(number) < 1e15:
        return f"{number:,.0f}" if abs(number) >= 10_000 else f"{number:.0f}"  # As years are.
    return f"{number:z.{digits}g}"
