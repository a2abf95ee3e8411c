"""A sample's neighbour graph, and what it shows about the borders between a model's clusters."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.methods.neighbour_graph import NeighbourGraph
from nanscale.models.mixture.fitting import MixtureFitter


@dataclass(frozen=True)
class DensityView:
    """Distinct rows of a fitter, drawn by weight, and their graph."""

    chosen: np.ndarray  # Their indices among the fitter's rows, shape (n_points,).
    features: Block  # Those rows as they were read.
    points: np.ndarray  # Those rows embedded, shape (n_points, n_axes).
    graph: NeighbourGraph

    @classmethod
    def of(cls, fitter: MixtureFitter, features: Block) -> Self | None:
        """Build the graph, or return None if the rows are too few or too tied for one.

        Filled gaps would lie on lines of their own, so complete rows are used if they are many.
        """
        rows = fitter.rows
        if fitter.marginals.tied.max() > thresholds.GRAPH_MAX_TIES:
            return None
        is_chosen = ~np.isnan(rows.values).any(axis=1)
        if is_chosen.mean() < thresholds.GRAPH_MIN_COMPLETE_SHARE:
            is_chosen[:] = True
        if rows.weights is not None:  # A heavy row would otherwise count as little as a light one.
            sure_weight = np.quantile(rows.weights, thresholds.GRAPH_SURE_WEIGHT_QUANTILE)
            is_chosen &= fitter.rng.random(len(rows)) * sure_weight < rows.weights
        points = fitter.embedding(rows) if is_chosen.sum() < len(rows) else fitter.starts.filled
        points = np.where(np.isnan(points), fitter.starts.filled, points)
        chosen = np.flatnonzero(is_chosen)
        chosen = chosen[np.unique(points[chosen], axis=0, return_index=True)[1]]
        if points.shape[1] > thresholds.GRAPH_FEW_AXES:
            chosen = fitter.rng.permutation(chosen)[: thresholds.GRAPH_MAX_ROWS_IF_MANY_AXES]
        if len(chosen) < thresholds.GRAPH_MIN_ROWS:
            return None
        chosen = np.sort(chosen)
        return cls(
            chosen, features.select(chosen), points[chosen], NeighbourGraph.of(points[chosen])
        )

    @property
    def is_reliable(self) -> bool:
        """Whether the rows lie in few enough dimensions for their neighbours to show a density."""
        return self.graph.dimension <= thresholds.GRAPH_MAX_DIMENSION

    def is_clean(self, labels: np.ndarray) -> bool:
        """Return whether hardly any edge crosses between these clusters, shape (n_points,)."""
        limit = thresholds.CLEAN_LEAK if self.is_reliable else thresholds.CLEAN_LEAK_IF_UNRELIABLE
        return labels.min() < labels.max() and self.graph.leak(labels) <= limit

    def separates_better(self, labels: np.ndarray, other: np.ndarray) -> bool:
        """Return whether `labels` follows valleys where the `other` cuts through dense rows."""
        if not self.is_clean(labels) or self.graph.border_depth(other) >= thresholds.DEEP_BORDER:
            return False
        if labels.max() >= other.max():
            return self.graph.leak(labels) < thresholds.CLEANER_RATIO * self.graph.leak(other)
        # Fewer clusters leak less in any case. Where the density is unreliable, flat borders say
        # little too, so they must also show a shape that distances from centres cannot.
        is_cleaner = self.graph.leak(labels) < thresholds.CLEANER_RATIO_IF_FEWER * self.graph.leak(
            other
        )
        return is_cleaner and (self.is_reliable or not self._are_linearly_separable(labels))

    def _are_linearly_separable(self, labels: np.ndarray) -> bool:
        """Return whether linear discriminant analysis gives nearly all points their own label."""
        clusters, labels = np.unique(labels, return_inverse=True)
        means = np.array(
            [self.points[labels == each].mean(axis=0) for each in range(len(clusters))]
        )
        offsets = self.points - means[labels]
        directions = means @ np.linalg.pinv(offsets.T @ offsets / len(offsets))
        scores = self.points @ directions.T - np.sum(directions * means, axis=1) / 2
        return bool(np.mean(scores.argmax(axis=1) != labels) <= thresholds.SPHERICAL_MAX_MOVED)
