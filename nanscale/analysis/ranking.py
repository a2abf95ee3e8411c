"""Which columns set a model's clusters apart, from the counts of the label pass.

A score is the share of a column's variation that lies between the clusters. For numbers and
ordinals it is that of the ranks, as in `rank_features`. For categories it is Goodman and Kruskal's
tau, and `h` is Light and Margolin's statistic. With two levels, the two agree. For the cells of a
map it is that of the values, since ranking thousands of them would take longer than the clustering.
"""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd

from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.io.labels import labelled_by
from nanscale.io.profile import ratio
from nanscale.io.table import Table
from nanscale.io.usable_rows import rows_per_weight
from nanscale.methods.kruskal_wallis.ranking import rank_sums
from nanscale.methods.kruskal_wallis.statistic import Statistic
from nanscale.results.contents import Ranking
from nanscale.results.profiles.counts import ColumnCounts
from nanscale.results.profiles.statistics import StatisticsCounts

MAX_ERROR = 1e-3


def rank_columns(
    table: Table,
    counts: Sequence[ColumnCounts],
    totals: StatisticsCounts,
    labeller: Callable[[Block], np.ndarray],
    run: Run,
    by_variance: Collection[int] = (),
) -> Ranking:
    """Rank the table's first `len(counts)` columns from their histograms by cluster.

    A column whose bins are too coarse for an accurate score is ranked exactly, in further passes.
    The columns `by_variance` are scored by their values and not their ranks, which needs no pass.
    """
    factor = rows_per_weight(totals.weights.sum(), totals.n_rows.sum(), run)
    moments = totals.sums.by_weight.with_total()
    explained = np.clip(1 - ratio(moments.squares[:-1].sum(axis=0), moments.squares[-1]), 0, 1)
    scores, bounds, freedoms = np.zeros(len(counts)), np.zeros(len(counts)), np.ones(len(counts))
    for at, (column, own) in enumerate(zip(table.columns, counts, strict=False)):
        if at in by_variance:
            scores[at] = explained[at] * bool(moments.squares[-1, at])
        elif column.kind == "category":
            scores[at] = _score_of_levels(own.table())
            freedoms[at] = max(int(np.count_nonzero(own.by_bin())) - 1, 0)
        else:
            scores[at], bounds[at] = _score_of_ranks(own)
    if coarse := np.flatnonzero(bounds >= MAX_ERROR).tolist():
        rows = labelled_by(table, labeller).select(coarse).source
        statistic = Statistic(len(totals.n_rows), rows.is_weighted, True, factor)
        with run.passes(rows, "ranking", keep=False) as passes:
            sums = rank_sums(passes, statistic, int(totals.n_rows.sum()), run)
        scores[coarse], bounds[coarse] = [each.scores().item() for each in sums], 0
    n_rows = factor * np.array([own.weights.sum() for own in counts])
    figures = {
        "score": scores,
        "h": np.maximum(n_rows - 1, 0) * freedoms * scores,
        "n_observed": [own.n_observed for own in counts],
    }
    frame = pd.DataFrame(figures, pd.Index(table.names[: len(counts)], name="feature"))
    # Scores that differ by rounding alone keep the columns' order, on every engine.
    frame = frame.iloc[np.argsort(-frame["score"].to_numpy().round(12), kind="stable")]
    return Ranking(frame.assign(rank=np.arange(1, len(frame) + 1)), float(bounds.max()))


def _score_of_levels(table: np.ndarray) -> float:
    """Return Goodman and Kruskal's tau of a table of weights, shape (k, n_levels)."""
    if np.count_nonzero(table.sum(axis=0)) < 2:
        return 0.0
    shares = table / table.sum()
    overall = np.sum(shares.sum(axis=0) ** 2)
    within = ratio(np.sum(shares**2, axis=1), shares.sum(axis=1)).sum()
    return float(np.clip(ratio(within - overall, 1 - overall), 0, 1))


def _score_of_ranks(counts: ColumnCounts) -> tuple[float, float]:
    """Return the rank score with each bin's rows taken as ties, and a bound on its error.

    Within a bin, a cluster's sum of ranks is furthest from that of ties when its rows come first or
    last. The sum of squared ranks can only grow, by that of evenly spread ranks.
    """
    total = counts.weights.sum()
    in_bin = ratio(counts.by_bin(), np.array(total))
    mixed = in_bin * counts.is_mixed
    if np.count_nonzero(in_bin) < 2:
        return 0.0, float(mixed.any())
    ranks = np.cumsum(in_bin) - in_bin / 2 - 0.5
    squares, sizes = np.sum(in_bin * ranks**2), counts.by_cluster() / total
    sums = np.abs(counts.by_cluster(ranks[counts.bins])) / total
    slack = (
        counts.by_cluster(np.maximum(mixed[counts.bins] - counts.weights / total, 0)) / total / 2
    )
    score = ratio(sums**2, sizes).sum() / squares
    highest = ratio((sums + slack) ** 2, sizes).sum() / squares
    lowest = ratio(np.maximum(sums - slack, 0) ** 2, sizes).sum() / (
        squares + np.sum(mixed**3) / 12
    )
    return float(min(score, 1)), float(max(highest - score, score - lowest))
