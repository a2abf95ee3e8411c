"""The tree over a model's components: its hierarchy, and the geometry that finds a row's leaf."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from nanscale.engines.blocks import Block
from nanscale.models.embedding import Embedding
from nanscale.models.family import NamedArrays, StoredComponents
from nanscale.models.hierarchy import Hierarchy
from nanscale.models.splits import Split


@dataclass(frozen=True)
class ClusterTree:
    """Components make roots, splits divide the roots into leaves, and leaves make clusters.

    A root is a cluster that the search found. Several components can make it a ring, or any shape.
    """

    root_of_component: np.ndarray  # Shape (n_components,).
    embedding: Embedding  # The space in which clusters are merged and split.
    hierarchy: Hierarchy
    splits: tuple[Split, ...]  # One for each of the hierarchy's `parents`.
    # The weighted sum of each leaf's points in the sample, and the weight that observes each axis.
    # Both have the shape (n_leaves, n_axes), and no line until the tree has been grown.
    leaf_sums: np.ndarray
    leaf_weights: np.ndarray
    has_tight_splits: bool = False  # Whether they were fitted under a tight `SizeRule`.

    @classmethod
    def of_roots(cls, root_of_component: np.ndarray, embedding: Embedding) -> "ClusterTree":
        """Return the tree whose only level has these clusters."""
        hierarchy, nothing = Hierarchy.of_roots(int(root_of_component.max()) + 1), np.empty((0, 0))
        return cls(root_of_component, embedding, hierarchy, (), nothing, nothing)

    @classmethod
    def flat(cls, n_components: int, embedding: Embedding) -> "ClusterTree":
        """Return the tree in which each component is a cluster."""
        return cls.of_roots(np.arange(n_components), embedding)

    @property
    def k(self) -> int:
        return self.hierarchy.k

    @property
    def names(self) -> tuple[str, ...]:
        """Each cluster's name, or else its number as text. Empty if no cluster has a name."""
        return tuple(name or str(at) for at, name in enumerate(self.hierarchy.given_names))

    @property
    def is_grown(self) -> bool:
        """Whether it has levels. The trees of `cluster` and of format 2 have none."""
        return self.hierarchy.top_level > 0

    @property
    def cluster_of_component(self) -> np.ndarray:
        """Each component's cluster, shape (n_components,). Splits may move some of its rows."""
        return self.hierarchy.cluster_of_leaf[self.root_of_component]

    @property
    def has_plain_roots(self) -> bool:
        """Whether each component is the root of the same number."""
        return _counts_up(self.root_of_component)

    @property
    def is_flat(self) -> bool:
        """Whether each component is the whole cluster of the same number."""
        is_plain = self.has_plain_roots and _counts_up(self.cluster_of_component)
        return is_plain and not self.hierarchy.needed_splits

    def whole_components(self) -> dict[int, int]:
        """Return the cluster of each component that makes a cluster alone and undivided."""
        clusters, hierarchy = self.cluster_of_component, self.hierarchy
        roots = hierarchy.root_of_leaf
        is_alone = np.bincount(self.root_of_component)[self.root_of_component] == 1
        return {
            component: int(clusters[component])
            for component, root in enumerate(self.root_of_component)
            if is_alone[component]
            and np.array_equal(roots == root, hierarchy.cluster_of_leaf == clusters[component])
        }

    def leaves(self, roots: np.ndarray, prepared: Block, splits: Sequence[int]) -> np.ndarray:
        """Take each row from its root down through some of the splits. A root of -1 stays."""
        if not len(splits):
            return roots
        leaves, points = roots.copy(), self.embedding(prepared)
        for split in splits:
            own = np.flatnonzero(leaves == self.hierarchy.parents[split])
            moved = own[self.splits[split].log_odds(points, own) > 0]
            leaves[moved] = self.hierarchy.n_roots + split
        return leaves

    def clusters(self, roots: np.ndarray, prepared: Block) -> np.ndarray:
        """Return each row's cluster as int32, given its root. Only the needed splits are made."""
        leaves = self.leaves(roots, prepared, self.hierarchy.needed_splits)
        return np.append(self.hierarchy.cluster_of_leaf, -1).astype(np.int32)[leaves]

    def sum_by_root(self, by_component: np.ndarray) -> np.ndarray:
        """Sum an array of shape (n_rows, n_components) into one of shape (n_rows, n_roots)."""
        if self.has_plain_roots:
            return by_component
        roots = (self.root_of_component == root for root in range(self.hierarchy.n_roots))
        return np.column_stack([by_component[:, own].sum(axis=1) for own in roots])

    def probabilities(self, by_root: np.ndarray, prepared: Block) -> np.ndarray:
        """Share out the probabilities of the roots among the clusters, shape (n_rows, k)."""
        hierarchy, by_leaf = self.hierarchy, dict(enumerate(by_root.T))
        if hierarchy.needed_splits:
            points = self.embedding(prepared)
            for split in hierarchy.needed_splits:
                parent, odds = hierarchy.parents[split], self.splits[split].log_odds(points)
                by_leaf[hierarchy.n_roots + split] = by_leaf[parent] * expit(odds)
                by_leaf[parent] = by_leaf[parent] * expit(-odds)
        by_cluster = np.zeros((self.k, len(by_root)), by_root.dtype)
        for leaf, probabilities in by_leaf.items():
            by_cluster[hierarchy.cluster_of_leaf[leaf]] += probabilities
        return np.ascontiguousarray(by_cluster.T)

    def totals(self, cluster_of_leaf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add up `leaf_sums` and `leaf_weights` by cluster. Both have the shape (k, n_axes)."""
        members = cluster_of_leaf == np.arange(cluster_of_leaf.max() + 1)[:, None]
        return members @ self.leaf_sums, members @ self.leaf_weights

    def renumbered(self, order: np.ndarray) -> tuple["ClusterTree", np.ndarray]:
        """Keep the roots in `order`, in that order. Return a tree of them, and its components."""
        members = [np.flatnonzero(self.root_of_component == root) for root in order]
        roots = np.repeat(np.arange(len(order)), list(map(len, members)))
        return self.of_roots(roots, self.embedding), np.concatenate(members)

    def with_hierarchy(self, hierarchy: Hierarchy) -> "ClusterTree":
        """Return the tree with another partition of the same leaves, or with other names."""
        return replace(self, hierarchy=hierarchy)

    def stored(self) -> tuple[dict[str, Any], NamedArrays]:
        """Return settings that JSON can hold, and the arrays."""
        points = np.array([split.points for split in self.splits])
        settings = {"hierarchy": self.hierarchy.stored(), "has_tight_splits": self.has_tight_splits}
        return settings, self.embedding.stored("tree") | {
            "root_of_component": ("component", self.root_of_component),
            "split_points": (("split", "side", "tree_axis"), points),
            "split_variances": ("split", np.array([split.variance for split in self.splits])),
            "leaf_sums": (("leaf", "tree_axis"), self.leaf_sums),
            "leaf_weights": (("leaf", "tree_axis"), self.leaf_weights),
        }

    @classmethod
    def from_stored(cls, stored: StoredComponents) -> "ClusterTree":
        """Rebuild the tree from what `stored` gave."""
        hierarchy = Hierarchy.from_stored(stored.settings["hierarchy"])
        n_splits, n_lines = len(hierarchy.parents), hierarchy.n_leaves * (hierarchy.top_level > 0)
        points, variances = (stored.array(f"split_{x}", n_splits) for x in ("points", "variances"))
        return cls(
            stored.array("root_of_component"),
            Embedding.from_stored(stored, "tree"),
            hierarchy,
            tuple(map(Split, points, variances.tolist())),
            stored.array("leaf_sums", n_lines),
            stored.array("leaf_weights", n_lines),
            stored.settings["has_tight_splits"],
        )


def _counts_up(numbers: np.ndarray) -> bool:
    return np.array_equal(numbers, np.arange(len(numbers)))
