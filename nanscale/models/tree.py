"""The tree that groups a model's components into clusters."""

from dataclasses import dataclass

import numpy as np

from nanscale.models.embedding import Embedding


@dataclass(frozen=True)
class ClusterTree:
    """The cluster of each component."""

    cluster_of_component: np.ndarray  # Shape (n_components,).
    embedding: Embedding  # The space in which the distances between clusters are measured.

    @classmethod
    def flat(cls, n_components: int, embedding: Embedding) -> "ClusterTree":
        """Return the tree in which each component is a cluster."""
        return cls(np.arange(n_components), embedding)

    @property
    def k(self) -> int:
        return int(self.cluster_of_component.max()) + 1
