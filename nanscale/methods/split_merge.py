"""Split-and-merge search: add centres where they gain most, relocate, drop the least useful.

Relocation alone cannot move a centre past its neighbours, so it leaves two centres in one cluster
and one between two. This search, on rows in memory, makes exactly that move.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block, Hints
from nanscale.engines.passes import Passes
from nanscale.engines.programs import BlockPasses
from nanscale.kernels.assign import assign, distances_to
from nanscale.kernels.columns import partial_factors
from nanscale.kernels.pairs import pair_sums
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.relocate import Fit, relocate


class Search:
    """The search among `rows`, which `passes` run over."""

    def __init__(
        self, passes: Passes | BlockPasses, rows: Block, method: Prototype, rng: np.random.Generator
    ) -> None:
        self._passes, self._rows, self._rng = (
            passes,
            replace(rows, hints=Hints(4 * rows.nbytes + 24 * len(rows))),
            rng,
        )
        self._method, self._distance, self._gaps = method.roughly(), method.distance, method.gaps

    def settle(self, centers: np.ndarray, max_iter: int = thresholds.SEARCH_MAX_STEPS) -> Fit:
        """Relocate for as long as it pays."""
        return self._passes.run(
            relocate(self._method, centers, max_iter, 0.0, thresholds.SEARCH_MIN_GAIN)
        )

    def improve(self, centers: np.ndarray) -> Fit:
        """Rounds of several splits and merges, of fewer as they fail."""
        best, n_clusters = self.settle(centers), len(centers)
        n_moves = max(
            thresholds.SEARCH_MIN_MOVES, n_clusters // thresholds.SEARCH_CLUSTERS_PER_MOVE
        )
        n_moves, n_failures = min(n_moves, n_clusters), 0
        while n_clusters > 1 and best.objective > 0 and n_failures < thresholds.SEARCH_MAX_FAILURES:
            split = self.split(best.centers, n_moves, n_failures)
            # A merge is priced before the neighbours close up, so it often just undoes the split.
            # The last rounds try the next best merge instead.
            is_new = np.append((split[:n_clusters] != best.centers).any(axis=1), [True] * n_moves)
            spared = np.flatnonzero(is_new & (n_moves == 1))
            grown = self.settle(split, thresholds.SEARCH_STEPS_BEFORE_MERGE)
            trial = self.settle(self.merge(grown.centers, n_clusters, spared))
            if trial.objective >= best.objective * (1 - thresholds.SEARCH_MIN_GAIN):
                n_failures += n_moves == 1
                n_moves = (n_moves + 1) // 2
            best = min(best, trial, key=lambda fit: fit.objective)
        return best

    def split(self, centers: np.ndarray, count: int, n_passed_over: int = 0) -> np.ndarray:
        """Try a split of every cluster in two ways, and keep the `count` that gain most."""
        labels, losses = self._losses(centers)
        leads = self._best_leads(centers, labels, losses)
        # Halves of a cluster part from its middle. A small group far out needs a centre of its own.
        nudge = thresholds.SEARCH_SPLIT_OFFSET * (leads - centers)
        ways = [(centers - nudge, centers + nudge), (centers, leads)]
        pairs = np.stack(
            [
                self.settle(np.concatenate(way), thresholds.SEARCH_TRIAL_SPLIT_STEPS).centers
                for way in ways
            ]
        )
        gains = np.stack(
            [self._by_cluster(labels, losses - self._losses(p)[1], len(centers)) for p in pairs]
        )
        # After a failure the best split is known not to pay, so chance gets more of a say.
        noise = np.exp(
            thresholds.SEARCH_NOISE_PER_FAILURE
            * n_passed_over
            * self._rng.gumbel(size=len(centers))
        )
        chosen = np.argsort(-gains.max(axis=0) * noise, kind="stable")[:count]
        way, grown = gains.argmax(axis=0)[chosen], centers.copy()
        grown[chosen] = pairs[way, chosen]
        return np.concatenate([grown, pairs[way, chosen + len(centers)]])

    def merge(self, centers: np.ndarray, n_clusters: int, spared: Any = ()) -> np.ndarray:
        """Drop the centres whose rows lose least by going to their next, down to `n_clusters`.

        The first to go is none of the `spared`.
        """
        while len(centers) > n_clusters:
            apart = pair_sums(centers, centers, self._distance)
            np.fill_diagonal(apart, np.inf)
            is_kept, is_needed = np.ones(len(centers), bool), np.zeros(len(centers), bool)
            costs, spared = self._removal_costs(centers, len(centers) - n_clusters, spared), ()
            for cluster in np.argsort(costs, kind="stable"):
                if is_needed[cluster] and is_kept.sum() > n_clusters:
                    break  # Its cost is out of date, now that it takes its neighbour's rows.
                if is_kept.sum() > n_clusters:
                    is_kept[cluster], is_needed[apart[cluster].argmin()] = False, True
            centers = centers[is_kept]
        return centers

    def _losses(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labels = self._gaps.labels(centers, self._rows)
        return labels, self._method.losses(labels, centers, self._rows)

    def _by_cluster(self, labels: np.ndarray, amounts: np.ndarray, n_clusters: int) -> np.ndarray:
        return np.bincount(labels, self._rows.weighted(amounts), n_clusters)

    def _best_leads(
        self, centers: np.ndarray, labels: np.ndarray, losses: np.ndarray
    ) -> np.ndarray:
        """Of a few rows of each cluster, the one that gains most as a second centre."""
        leads = np.stack(
            [
                self._lead_rows(centers, labels, losses)
                for _ in range(thresholds.SEARCH_SPLIT_CANDIDATES)
            ]
        )
        to_leads = (self._method.losses(labels, each, self._rows) for each in leads)
        errors = [self._by_cluster(labels, np.minimum(losses, to), len(centers)) for to in to_leads]
        return leads[np.argmin(errors, axis=0), np.arange(len(centers))]

    def _lead_rows(self, centers: np.ndarray, labels: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """A row of each cluster, drawn by its share of the cluster's error."""
        keys = self._rows.weighted(losses) / self._rng.exponential(size=len(losses))
        best = np.zeros(len(centers))
        np.maximum.at(best, labels, keys)
        winners = np.flatnonzero(keys == best[labels])
        leads = centers.copy()
        leads[labels[winners]] = self._rows.values[winners]
        return np.where(np.isnan(leads), centers, leads)

    def _removal_costs(self, centers: np.ndarray, count: int, spared: Any) -> np.ndarray:
        """What each cluster's rows lose by going to their next centres.

        The margins give lower bounds. Those are made exact until the `count` least are.
        """
        values, distance = self._gaps.rows(self._rows), self._distance
        labelling = assign(values, centers, distance)
        labels, margins = labelling.labels, np.maximum(labelling.margins, 0)
        own = distances_to(values, labels, centers, distance.with_partial(False))
        next_best = (distance.lengths(own) + margins) ** distance.power
        factors = partial_factors(values) if distance.is_partial else 1.0
        now = self._gaps.distances(labels, centers, self._rows)
        is_exact = np.isin(np.arange(len(centers)), spared)
        while True:
            losses = distance.of(now + factors * (next_best - own)) - distance.of(now)
            costs = self._by_cluster(labels, losses, len(centers))
            costs[list(spared)] = np.inf
            cheapest = np.argsort(costs, kind="stable")[:count]
            if is_exact[cheapest].all():
                return costs
            for cluster in cheapest[~is_exact[cheapest]]:
                members, others = np.flatnonzero(labels == cluster), np.delete(centers, cluster, 0)
                nearest = assign(values[members], others, distance).labels
                next_best[members] = distances_to(
                    values[members], nearest, others, distance.with_partial(False)
                )
            is_exact[cheapest] = True
