"""A card for each cluster, with its distributions against those of all rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from nanscale.methods.distribution import quantiles_of
from nanscale.results.profiles.contrasts import shares_of
from nanscale.results.profiles.profile import ClusterProfile, ClusterProfiles
from nanscale.results.profiles.wording import number_texts, percent_text
from nanscale.results.report.charts import GREY, Axis, Chart, color_of

_MAX_CARDS, _N_BARS, _MAX_LEVELS, _MAX_STEPS = 40, 24, 4, 7
_MAX_TICK_CHARACTERS = 14  # More would run into each other on a phone.


@dataclass(frozen=True)
class Distribution:
    """A histogram of numbers, or the shares of a few levels: in the cluster, and in all rows."""

    name: str
    chart: Chart | None = None
    levels: Sequence[tuple[str, float, float]] = ()


@dataclass(frozen=True)
class Card:
    number: int
    profile: ClusterProfile
    distributions: Sequence[Distribution]


def cards_of(profiles: ClusterProfiles) -> list[Card]:
    """Build a card for each cluster, or for the largest ones if there are too many."""

    @cache
    def bulk_of(at: int) -> np.ndarray:
        rows = profiles.rows
        return quantiles_of(rows.values[:, at, None], rows.weights, (0.005, 0.995))[:, 0]

    def distribution(cluster: int, at: int) -> Distribution:
        if profiles.columns[at].levels:
            return _of_levels(profiles, cluster, at)
        return _of_numbers(profiles, cluster, at, bulk_of(at))

    shares = np.array([each.share for each in profiles.clusters])
    cards, drawn = [], {at for each in profiles.quantities for at in each.columns.tolist()}
    for cluster in sorted(np.argsort(-shares, kind="stable")[:_MAX_CARDS].tolist()):
        profile = profiles.clusters[cluster]
        seen = [at for at in profile.leading if profiles.counts[at].by_cluster()[cluster] > 0]
        seen = [at for at in seen if at not in drawn]  # A series or a map is shown whole.
        cards.append(Card(cluster, profile, [distribution(cluster, at) for at in seen]))
    return cards


def profile_cells(profiles: ClusterProfiles, at: int) -> list[tuple[str, str, float]]:
    """Return each cluster's typical value in column `at`, its spread, and a shade in [-1, 1]."""
    if levels := profiles.columns[at].levels:
        n_named = len(levels) - profiles.columns[at].has_pool  # The pool describes no cluster.
        return [
            (levels[shares.argmax()], percent_text(shares.max()), 0.0)
            if shares.any()
            else ("", "", 0.0)
            for shares in shares_of(profiles.counts[at].table())[:, :n_named]
        ]
    quartiles = profiles.quartiles[:, :, at]
    if not (known := quartiles[~np.isnan(quartiles[:, 1])]).size:
        return [("", "", 0.0)] * len(quartiles)
    is_linear = not profiles.columns[at].period  # A circle has no high and low.
    middle, reach = (known[:, 1].max() + known[:, 1].min()) / 2, np.ptp(known) / 2 or 1.0
    cells = []
    for low, median, high in quartiles.tolist():
        first, text, last = number_texts(low, median, high) if median == median else ("", "", "")
        cells.append(
            (
                text,
                text and f"{first} to {last}",
                (median - middle) / reach if text and is_linear else 0.0,
            )
        )
    return cells


def _of_levels(profiles: ClusterProfiles, cluster: int, at: int) -> Distribution:
    column, table = profiles.columns[at], profiles.counts[at].table()
    own, overall = shares_of(table[cluster]), shares_of(table.sum(axis=0))
    named = np.maximum(own, overall / 2)[: len(own) - column.has_pool]
    codes = np.argsort(-named, kind="stable")[
        : _MAX_STEPS if column.kind == "ordinal" else _MAX_LEVELS
    ]
    codes = np.sort(codes) if column.kind == "ordinal" else codes
    return Distribution(column.name, levels=[(column.levels[c], own[c], overall[c]) for c in codes])


def _of_numbers(profiles: ClusterProfiles, cluster: int, at: int, bulk: np.ndarray) -> Distribution:
    """Draw the histogram of a numeric column. Values beyond the axis count in the end bars."""
    rows, name = profiles.rows, profiles.columns[at].name
    is_seen = ~np.isnan(rows.values[:, at])
    values, weights = rows.values[is_seen, at].astype(np.float64), rows.weights[is_seen]
    x = Axis.over(np.r_[bulk, profiles.quartiles[cluster, :, at]], margin=0)
    edges = np.linspace(x.low, x.high, _N_BARS + 1)
    if x.high - x.low < 10 * _N_BARS and np.all(
        values == values.round()
    ):  # Or bars would alternate.
        step = np.ceil((x.high - x.low + 1) / _N_BARS)
        edges = np.arange(np.floor(x.low) - 0.5, np.ceil(x.high) + step, step)
    bars = np.clip((values - edges[0]) // (edges[1] - edges[0]), 0, len(edges) - 2).astype(np.int64)
    overall, own = (
        shares_of(np.bincount(bars, weights * among, len(edges) - 1).astype(np.float64))
        for among in (1, rows.labels[is_seen] == cluster)
    )
    y = Axis(0, max(own.max(), overall.max()) * 1.03 or 1)
    text = f"The distribution of {name} in cluster {cluster}, and in all rows"
    x = Axis.over(edges, n_ticks=3, margin=0)
    if sum(len(label) for _, label in x.ticks) > _MAX_TICK_CHARACTERS:
        x = replace(x, ticks=x.ticks[::2])
    chart = Chart(text, x, y, aspect=2.8)
    corners = edges.repeat(2)[1:-1]
    chart.area(corners, 0 * corners, overall.repeat(2), GREY)
    chart.area(corners, 0 * corners, own.repeat(2), color_of(cluster), "bars")
    return Distribution(name, chart)
