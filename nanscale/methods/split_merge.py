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
from nanscale.kernels.lloyd import FewRows, move_to_means, nearest, split_each
from nanscale.kernels.pairs import pair_sums
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.relocate import Fit, relocate


class Search:
    """The split-and-merge search on `rows` in memory. `passes` must run over the same rows.

    All centres have the shape (n_clusters, n_features).
    """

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
        """Relocate from `centers` until the objective hardly falls."""
        return self._passes.run(
            relocate(self._method, centers, max_iter, 0.0, thresholds.SEARCH_MIN_GAIN)
        )

    def improve(self, centers: np.ndarray) -> Fit:
        """Return the best fit from rounds of splits and merges, fewer after each failed round."""
        best, n_clusters = self.settle(centers), len(centers)
        n_moves = max(
            thresholds.SEARCH_MIN_MOVES, n_clusters // thresholds.SEARCH_CLUSTERS_PER_MOVE
        )
        n_moves, n_failures = min(n_moves, n_clusters), 0
        while n_clusters > 1 and best.objective > 0 and n_failures < thresholds.SEARCH_MAX_FAILURES:
            split = self.split(best.centers, n_moves, n_failures)
            # A merge is costed before the other centres move, so it often just undoes the split.
            # The last rounds try the next best merge instead.
            is_new = np.append((split[:n_clusters] != best.centers).any(axis=1), [True] * n_moves)
            spared = np.flatnonzero(is_new & (n_moves == 1))
            grown = self._moved(split, thresholds.SEARCH_STEPS_BEFORE_MERGE)
            trial = self.settle(self.merge(grown, n_clusters, spared))
            if trial.objective >= best.objective * (1 - thresholds.SEARCH_MIN_GAIN):
                n_failures += n_moves == 1
                n_moves = (n_moves + 1) // 2
            best = min(best, trial, key=lambda fit: fit.objective)
        return best

    def split(self, centers: np.ndarray, count: int, n_failures: int = 0) -> np.ndarray:
        """Return `centers` with `count` more, by splitting the clusters that gain most.

        A higher `n_failures` makes the choice more random.
        """
        pairs, gains = self._trial_splits(centers)
        # After a failure the best split is known not to pay, so the choice gets more noise.
        noise = np.exp(
            thresholds.SEARCH_NOISE_PER_FAILURE * n_failures * self._rng.gumbel(size=len(centers))
        )
        chosen, grown = np.argsort(-gains * noise, kind="stable")[:count], centers.copy()
        grown[chosen] = pairs[chosen, 0]
        return np.concatenate([grown, pairs[chosen, 1]])

    def merge(self, centers: np.ndarray, n_clusters: int, spared: Any = ()) -> np.ndarray:
        """Reduce `centers` to `n_clusters`, dropping those that the objective misses least.

        The first centre to be dropped is not one of the indices in `spared`.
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

    def _trial_splits(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two centres for each cluster, shape (n_clusters, 2, n_features), and the gains."""
        k, (labels, losses) = len(centers), self._losses(centers)
        seconds = self._best_second_centers(centers, labels, losses)
        # Two ways: halve the cluster from its middle, or give a small distant group a centre.
        nudge = thresholds.SEARCH_SPLIT_OFFSET * (seconds - centers)
        ways = [(centers - nudge, centers + nudge), (centers, seconds)]
        n_steps = thresholds.SEARCH_TRIAL_SPLIT_STEPS
        moved = np.stack([self._moved(np.concatenate(way), n_steps) for way in ways])
        gains = np.stack([self._by_cluster(labels, losses - self._losses(m)[1], k) for m in moved])
        return moved.reshape(2, 2, k, -1)[gains.argmax(axis=0), :, np.arange(k)], gains.max(axis=0)

    def _moved(self, centers: np.ndarray, max_iter: int) -> np.ndarray:
        """Return the centres after at most so many steps, where their objective is not needed."""
        return self.settle(centers, max_iter).centers

    def _losses(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's label and unweighted loss, each of shape (n_rows,)."""
        labels = self._gaps.labels(centers, self._rows)
        return labels, self._method.losses(labels, centers, self._rows)

    def _by_cluster(self, labels: np.ndarray, amounts: np.ndarray, n_clusters: int) -> np.ndarray:
        """Return the weighted sum of the rows' `amounts` in each cluster, shape (n_clusters,)."""
        return np.bincount(labels, self._rows.weighted(amounts), n_clusters)

    def _best_second_centers(
        self, centers: np.ndarray, labels: np.ndarray, losses: np.ndarray
    ) -> np.ndarray:
        """Return a second centre for each cluster: the best of a few randomly drawn rows."""
        seconds = np.stack(
            [
                self._draw_from_clusters(centers, labels, losses)
                for _ in range(thresholds.SEARCH_SPLIT_CANDIDATES)
            ]
        )
        to_seconds = (self._method.losses(labels, each, self._rows) for each in seconds)
        errors = [
            self._by_cluster(labels, np.minimum(losses, to), len(centers)) for to in to_seconds
        ]
        return seconds[np.argmin(errors, axis=0), np.arange(len(centers))]

    def _draw_from_clusters(
        self, centers: np.ndarray, labels: np.ndarray, losses: np.ndarray
    ) -> np.ndarray:
        """Draw one row from each cluster, in proportion to its share of the cluster's error."""
        keys = self._rows.weighted(losses) / self._rng.exponential(size=len(losses))
        best = np.zeros(len(centers))
        np.maximum.at(best, labels, keys)
        winners = np.flatnonzero(keys == best[labels])
        seconds = centers.copy()
        seconds[labels[winners]] = self._rows.values[winners]
        return np.where(np.isnan(seconds), centers, seconds)

    def _removal_costs(self, centers: np.ndarray, count: int, spared: Any) -> np.ndarray:
        """Return the rise in the objective if each centre were dropped, shape (n_clusters,).

        The margins of the assignment give lower bounds. Those are made exact until the `count`
        lowest costs are exact.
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
                next_labels = assign(values[members], others, distance).labels
                next_best[members] = distances_to(
                    values[members], next_labels, others, distance.with_partial(False)
                )
            is_exact[cheapest] = True


class FewRowsSearch(Search):
    """The search for means of few rows, with each relocation or split in one compiled call."""

    def __init__(self, rows: Block, rng: np.random.Generator) -> None:
        super().__init__(BlockPasses(rows), rows, Mean(), rng)
        self._few = FewRows.of(rows.values, rows.weights)

    def settle(self, centers: np.ndarray, max_iter: int = thresholds.SEARCH_MAX_STEPS) -> Fit:
        fit = super().settle(self._moved(centers, max_iter), 0)
        has_emptied = not fit.tally.weight.all()  # Only the general loop gives it a new centre.
        return super().settle(fit.centers, max_iter) if has_emptied else fit

    def _moved(self, centers: np.ndarray, max_iter: int) -> np.ndarray:
        return move_to_means(self._few, centers, max_iter, thresholds.SEARCH_MIN_GAIN)

    def _trial_splits(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        draws = self._rng.random((len(centers), thresholds.SEARCH_SPLIT_CANDIDATES))
        nudge, n_steps = thresholds.SEARCH_SPLIT_OFFSET, thresholds.SEARCH_TRIAL_SPLIT_STEPS
        return split_each(self._few, centers, draws, nudge, n_steps)

    def _removal_costs(self, centers: np.ndarray, count: int, spared: Any) -> np.ndarray:
        labels, losses, next_losses = nearest(self._few, centers)
        costs = self._by_cluster(labels, next_losses - losses, len(centers))
        costs[list(spared)] = np.inf
        return costs
