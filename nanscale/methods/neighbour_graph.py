"""Join each row to its nearest neighbours, and find the modes of the density on that graph.

Modes are merged unless a valley parts them, as in ToMATo (Chazal, Guibas, Oudot and Skraba 2013).
The clusters that remain may have any shape.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import KDTree

from nanscale import thresholds
from nanscale.engines.caching import cached_property


@dataclass(frozen=True)
class NeighbourGraph:
    """The graph of some distinct points without gaps."""

    neighbours: np.ndarray  # Each point's nearest others, nearest first: (n_points, n_neighbours).
    log_density: np.ndarray  # Up to a constant, shape (n_points,).
    dimension: float  # The number of directions in which near neighbours lie.

    @classmethod
    def of(cls, points: np.ndarray) -> "NeighbourGraph":
        """Build the graph of `points`, shape (n_points, n_axes). It needs over 30 of them."""
        fewest, most = thresholds.GRAPH_DENSITY_NEIGHBOURS
        distances, indices = (each[:, 1:] for each in KDTree(points).query(points, most + 1))
        distances = np.maximum(distances, 1e-9 * distances.mean())
        # Levina and Bickel's maximum likelihood estimate.
        ratios = distances[:, fewest - 1, None] / distances[:, : fewest - 1]
        dimension = float(np.clip(1 / max(np.log(ratios).mean(), 1e-9), 1, points.shape[1]))
        count = int(np.clip(most / dimension, fewest, most))
        log_density = -dimension / 2 * np.log(np.mean(distances[:, :count] ** 2, axis=1))
        return cls(indices[:, : int(count * thresholds.GRAPH_EDGE_SHARE)], log_density, dimension)

    def __len__(self) -> int:
        return len(self.neighbours)

    def leak(self, labels: np.ndarray) -> float:
        """Return the share of a cluster's edges that leave it (its conductance), on average."""
        leaving = (labels[self.neighbours] != labels[:, None]).mean(axis=1)
        sizes = np.bincount(labels)
        return float(np.mean(np.bincount(labels, leaving)[sizes > 0] / sizes[sizes > 0]))

    def border_depth(self, labels: np.ndarray) -> float:
        """Return how much thinner the points are on the borders than within the clusters.

        It is the log ratio of the densities, as a median over the edges that cross a border.
        """
        crosses, own = labels[self.neighbours] != labels[:, None], self.log_density
        if not crosses.any():
            return np.inf
        within = np.zeros(len(self))
        for cluster in np.unique(labels):
            within[labels == cluster] = np.median(own[labels == cluster])
        thinner = np.minimum(within[:, None], within[self.neighbours])
        return float(np.median((thinner - (own[:, None] + own[self.neighbours]) / 2)[crosses]))

    def modes(self) -> np.ndarray:
        """Return each point's cluster, with a cluster for each mode that a deep valley sets off."""
        return self._merged(np.log(thresholds.GRAPH_VALLEY_RATIO))[0]

    def strongest_modes(self, k: int) -> np.ndarray | None:
        """Return `k` clusters that the deepest valleys part, or None if there are no such."""
        labels, depths = self._merged(np.inf)
        n_more = k - (labels.max() + 1)
        if n_more <= 0 or n_more > np.count_nonzero(depths):
            return labels if n_more == 0 else None
        for depth in sorted(depths, reverse=True)[n_more - 1 : n_more + k]:
            if depth > 0 and (labels := self._merged(depth)[0]).max() + 1 == k:
                return labels
        return None

    @cached_property
    def _basins(self) -> np.ndarray:
        """The number of the local mode that each point climbs to, shape (n_points,)."""
        own, rank = np.arange(len(self)), np.argsort(np.argsort(self.log_density))
        is_higher = rank[self.neighbours] > rank[:, None]
        above = np.where(is_higher.any(axis=1), self.neighbours[own, is_higher.argmax(axis=1)], own)
        climbs = coo_array((np.ones(len(self)), (own, above)), (len(self), len(self)))
        return connected_components(climbs, directed=False)[1]

    @cached_property
    def _saddles(self) -> list[tuple[float, int, int]]:
        """The passes by which the basins join: a log density and two basins, highest first."""
        first, second = np.broadcast_arrays(self._basins[:, None], self._basins[self.neighbours])
        heights = np.minimum(self.log_density[:, None], self.log_density[self.neighbours])
        top, n_basins = self.log_density.max() + 1, self._basins.max() + 1
        drops = np.full((n_basins, n_basins), np.inf)
        np.minimum.at(drops, (first, second), top - heights)
        drops[np.isinf(drops)] = 0  # SciPy reads this as no edge.
        tree = minimum_spanning_tree(drops).tocoo()
        passes = zip((top - tree.data).tolist(), tree.row.tolist(), tree.col.tolist(), strict=True)
        return sorted(passes, reverse=True)

    def _merged(self, min_depth: float) -> tuple[np.ndarray, list[float]]:
        """Join basins over valleys shallower than `min_depth`. Return labels and those depths.

        A valley's depth is the log ratio of the density on its lower side to that of its pass. A
        side's density is the median among its points above the pass, since chance sets its peak.
        """
        order = np.argsort(self._basins, kind="stable")
        heights = np.split(self.log_density[order], np.cumsum(np.bincount(self._basins))[:-1])
        cluster_of, depths = np.arange(len(heights)), []
        for saddle, *basins in self._saddles:
            first, second = cluster_of[basins]
            depth = min(self._rise(heights[side], saddle) for side in (first, second))
            if depth < min_depth:
                cluster_of[cluster_of == second] = first
                heights[first] = np.concatenate([heights[first], heights[second]])
                depths.append(depth)
        return np.unique(cluster_of, return_inverse=True)[1][self._basins], depths

    def _rise(self, heights: np.ndarray, saddle: float) -> float:
        above = heights[heights >= saddle - 1e-9]
        if len(above) < thresholds.GRAPH_MIN_MODE_SHARE * self.neighbours.shape[1]:
            return 0.0
        return max(float(np.partition(above, len(above) // 2)[len(above) // 2] - saddle), 0.0)
