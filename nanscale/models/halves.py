"""What is kept of the analyses of random halves, from which any partition gets its stability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nanscale.methods.agreement import adjusted_rand, best_matches
from nanscale.models.hierarchy import Hierarchy


@dataclass(frozen=True)
class HalfFit:
    """The hierarchy that a half of the rows gave, and how its leaves overlap with the result's.

    The overlap is a sparse contingency table of the whole sample.
    """

    hierarchy: Hierarchy
    cells: np.ndarray  # Shape (n_cells, 2): a leaf of the result, and one of this half.
    weights: np.ndarray  # Shape (n_cells,).

    def table(self, result: Hierarchy) -> np.ndarray:
        """Return the square contingency table of the result's clusters against this half's."""
        size = max(result.k, self.hierarchy.k)
        own = result.cluster_of_leaf[self.cells[:, 0]]
        other = self.hierarchy.cluster_of_leaf[self.cells[:, 1]]
        return np.bincount(own * size + other, self.weights, size * size).reshape(size, size)

    def matches(self, result: Hierarchy) -> tuple[np.ndarray, np.ndarray]:
        """Match the clusters one to one. Return each one's match and their Jaccard index.

        Both have the shape (result.k,). A match beyond this half's K is an empty cluster.
        """
        other, jaccard = best_matches(self.table(result))
        return other[: result.k], jaccard[: result.k]

    def cut(self, k: int) -> "HalfFit":
        """Take this half's level with `k` clusters, or its finest."""
        return replace(self, hierarchy=self.hierarchy.cut(k))

    def merge(self, result: Hierarchy, clusters: Sequence[int]) -> "HalfFit":
        """Merge the matches of these clusters of the result."""
        matches = self.matches(result)[0][list(clusters)].tolist()
        return replace(self, hierarchy=self.hierarchy.merge(matches))

    def split(self, result: Hierarchy, cluster: int) -> "HalfFit":
        """Split the match of this cluster of the result."""
        return replace(self, hierarchy=self.hierarchy.split(self.matches(result)[0][cluster]))

    def stored(self) -> dict[str, Any]:
        """Return the fields as values that JSON can hold."""
        overlap = {"cells": self.cells.tolist(), "weights": self.weights.tolist()}
        return {"hierarchy": self.hierarchy.stored()} | overlap

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "HalfFit":
        """Rebuild the record from what `stored` gave."""
        cells, weights = np.array(stored["cells"], int), np.array(stored["weights"], float)
        return cls(Hierarchy.from_stored(stored["hierarchy"]), cells.reshape(-1, 2), weights)


def agreements(result: Hierarchy, halves: Sequence[HalfFit]) -> np.ndarray:
    """Return the adjusted Rand index of the result's clusters with each half's."""
    return np.array([adjusted_rand(half.table(result)) for half in halves])
