"""The structure of a tree of clusters: which leaves make each level, and each cluster.

The clusters that the search found are the *roots*, and are the first leaves. Each split takes some
rows of one leaf, its parent, into a new leaf. Every partition is a map from leaves to clusters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Hierarchy:
    """Nested levels of leaves, and the present partition of those leaves. It has no geometry."""

    n_roots: int
    merges: np.ndarray  # Shape (n_roots - 1, 2): a root of each of the two groups, nearest first.
    parents: np.ndarray  # Shape (n_splits,). Split s makes the leaf n_roots + s.
    shares: np.ndarray  # Shape (n_leaves,): each leaf's share of the sample's weight.
    cluster_of_leaf: np.ndarray  # Shape (n_leaves,).
    top_level: int  # The highest K that a result lists. It is 0 until the tree has been grown.
    given_names: tuple[str, ...] = ()  # One for each cluster, or none. It is empty if unnamed.

    @classmethod
    def of_roots(cls, n_roots: int) -> "Hierarchy":
        """Return the hierarchy in which each root is a cluster, and which has no other level."""
        shares = np.full(n_roots, 1 / n_roots)
        return cls(n_roots, np.empty((0, 2), int), np.empty(0, int), shares, np.arange(n_roots), 0)

    @property
    def n_leaves(self) -> int:
        return len(self.cluster_of_leaf)

    @property
    def k(self) -> int:
        return int(self.cluster_of_leaf.max()) + 1

    @property
    def cluster_shares(self) -> np.ndarray:
        """Each cluster's share of the sample's weight, shape (k,)."""
        return np.bincount(self.cluster_of_leaf, self.shares)

    @property
    def root_of_leaf(self) -> np.ndarray:
        """The root that each leaf descends from, shape (n_leaves,)."""
        roots = list(range(self.n_roots))
        for parent in self.parents:
            roots.append(roots[parent])
        return np.array(roots)

    @cached_property
    def needed_splits(self) -> list[int]:
        """The splits, in order, below which the leaves belong to more than one cluster."""
        is_mixed, needed = np.zeros(self.n_leaves, bool), []
        for split in reversed(range(len(self.parents))):
            parent, child = self.parents[split], self.n_roots + split
            are_apart = self.cluster_of_leaf[parent] != self.cluster_of_leaf[child]
            is_mixed[parent] |= is_mixed[child] or are_apart
            if is_mixed[parent]:
                needed.append(split)
        return needed[::-1]

    def level(self, k: int) -> np.ndarray:
        """Return each leaf's cluster at the level with `k` clusters, numbered from the largest."""
        groups = np.arange(self.n_leaves)
        for first, second in self.merges[: max(self.n_roots - k, 0)]:
            groups[groups == groups[second]] = groups[first]
        for leaf in range(max(k, self.n_roots), self.n_leaves):
            groups[leaf] = groups[self.parents[leaf - self.n_roots]]
        return self._numbered_by_size(groups)

    def cut(self, k: int) -> "Hierarchy":
        """Take the level with `k` clusters. If that is the present partition, its numbers stay."""
        level = self.level(k)
        n_pairs = len(set(zip(level.tolist(), self.cluster_of_leaf.tolist(), strict=True)))
        return self if n_pairs == self.k == level.max() + 1 else self.with_clusters(level)

    def merge(self, clusters: Sequence[int]) -> "Hierarchy":
        """Join clusters under the lowest of their numbers. The later numbers close up."""
        is_merged = np.isin(self.cluster_of_leaf, clusters)
        groups = np.where(is_merged, min(clusters), self.cluster_of_leaf)
        return self.with_clusters(np.unique(groups, return_inverse=True)[1])

    def split(self, cluster: int) -> "Hierarchy":
        """Divide a cluster as the coarsest level does that divides it. A single leaf stays whole.

        The larger part keeps the number, and the other becomes the last cluster.
        """
        is_own = self.cluster_of_leaf == cluster
        if np.count_nonzero(is_own) < 2:
            return self
        levels = map(self.level, range(2, self.n_leaves + 1))
        level = next(each for each in levels if np.ptp(each[is_own]))
        larger = max(
            np.unique(level[is_own]), key=lambda at: self.shares @ (is_own & (level == at))
        )
        is_moved = is_own & (level != larger)
        return self.with_clusters(np.where(is_moved, self.k, self.cluster_of_leaf))

    def rename(self, names: Mapping[int, str]) -> "Hierarchy":
        """Give some clusters new names. An empty name takes the old one away."""
        before = self.given_names or ("",) * self.k
        after = tuple(names.get(cluster, name) for cluster, name in enumerate(before))
        return replace(self, given_names=after if any(after) else ())

    def with_clusters(self, cluster_of_leaf: np.ndarray) -> "Hierarchy":
        """Return another partition of the leaves. A cluster that stays as it was keeps its name."""
        names = {}
        for cluster, name in enumerate(self.given_names):
            is_own = self.cluster_of_leaf == cluster
            number = int(cluster_of_leaf[is_own][0])
            if np.array_equal(is_own, cluster_of_leaf == number):
                names[number] = name
        return replace(self, cluster_of_leaf=cluster_of_leaf, given_names=()).rename(names)

    def stored(self) -> dict[str, Any]:
        """Return the fields as values that JSON can hold."""
        arrays = ("merges", "parents", "shares", "cluster_of_leaf")
        return {name: getattr(self, name).tolist() for name in arrays} | {
            "n_roots": self.n_roots,
            "top_level": self.top_level,
            "names": list(self.given_names),
        }

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Hierarchy":
        """Rebuild the hierarchy from what `stored` gave."""
        return cls(
            stored["n_roots"],
            np.array(stored["merges"], int).reshape(-1, 2),
            np.array(stored["parents"], int),
            np.array(stored["shares"], float),
            np.array(stored["cluster_of_leaf"], int),
            stored["top_level"],
            tuple(stored["names"]),
        )

    def _numbered_by_size(self, groups: np.ndarray) -> np.ndarray:
        groups = np.unique(groups, return_inverse=True)[1]
        return np.argsort(np.argsort(-np.bincount(groups, self.shares), kind="stable"))[groups]
