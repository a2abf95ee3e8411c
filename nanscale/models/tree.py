"""The tree that groups a model's components into clusters."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale.models.embedding import Embedding
from nanscale.models.family import NamedArrays, StoredComponents


@dataclass(frozen=True)
class ClusterTree:
    """The cluster of each component. Several components can make a ring, or any other shape."""

    cluster_of_component: np.ndarray  # Shape (n_components,).
    embedding: Embedding  # The space in which the distances between clusters are measured.
    names: tuple[str, ...] = ()  # One for each cluster, or none. An unnamed one has its number.

    @classmethod
    def flat(cls, n_components: int, embedding: Embedding) -> "ClusterTree":
        """Return the tree in which each component is a cluster."""
        return cls(np.arange(n_components), embedding)

    @property
    def k(self) -> int:
        return int(self.cluster_of_component.max()) + 1

    @property
    def is_flat(self) -> bool:
        """Whether each component is the cluster of the same number."""
        return bool(np.all(self.cluster_of_component == np.arange(len(self.cluster_of_component))))

    def sum_by_cluster(self, by_component: np.ndarray) -> np.ndarray:
        """Sum an array of shape (n_rows, n_components) into one of shape (n_rows, k)."""
        clusters = (self.cluster_of_component == cluster for cluster in range(self.k))
        return np.column_stack([by_component[:, own].sum(axis=1) for own in clusters])

    def renumbered(self, order: np.ndarray) -> tuple["ClusterTree", np.ndarray]:
        """Keep the clusters in `order`, in that order. Return the tree and its components."""
        members = [np.flatnonzero(self.cluster_of_component == cluster) for cluster in order]
        clusters = np.repeat(np.arange(len(order)), list(map(len, members)))
        return replace(self, cluster_of_component=clusters), np.concatenate(members)

    def stored(self) -> NamedArrays:
        """Return the arrays that a result stores."""
        clusters = {"cluster_of_component": ("component", self.cluster_of_component)}
        return self.embedding.stored("tree") | clusters

    @classmethod
    def from_stored(cls, stored: StoredComponents) -> "ClusterTree":
        """Rebuild the tree from what `stored` gave."""
        return cls(stored.array("cluster_of_component"), Embedding.from_stored(stored, "tree"))
