"""Grow a model's tree on a sample: Ward's merges above the roots, and splits in two below."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.kernels.columns import ORIGIN, SUM, WEIGHT, moments
from nanscale.models.hierarchy import Hierarchy
from nanscale.models.model import Model
from nanscale.models.splits import SizeRule, Split, fit_split, turned, with_sides_of
from nanscale.models.tree import ClusterTree

# The weight of a root's typical row in each of its leaves. It decides only where no row does.
_TRACE = 1e-12
_ROUNDING = 1e-9


def grow(model: Model, rows: Block, top_level: int, rule: SizeRule) -> Model:
    """Give a model its levels, from a sample of its features. Its roots are its clusters.

    The split with the most merit is made first, but splits with a side that is too small for the
    `rule` come last. Each cluster of the top level is split once more, for `Result.split`.
    """
    sample, n_roots = _Sample.of(model, rows), model.tree.hierarchy.n_roots
    leaves, parents, splits = sample.roots.copy(), list[int](), list[Split]()
    waiting, rule = dict[int, _Division](), sample.in_whole_rows(rule)

    def consider(leaf: int) -> None:
        if division := sample.divide(np.flatnonzero(leaves == leaf), rule):
            waiting[leaf] = division

    for root in range(n_roots):
        consider(root)
    while waiting:
        parent = max(waiting, key=lambda leaf: waiting[leaf].rank)
        division, child = waiting.pop(parent), n_roots + len(splits)
        leaves[division.moved] = child
        parents.append(parent)
        splits.append(division.split)
        if child < top_level:
            consider(parent)
            consider(child)
    merges = _ward_merges(*sample.totals(sample.roots, np.arange(n_roots)))
    hierarchy = replace(
        model.tree.hierarchy, merges=merges, parents=np.array(parents, int), top_level=top_level
    )
    hierarchy = replace(hierarchy, cluster_of_leaf=hierarchy.root_of_leaf)
    tree = replace(model.tree, has_tight_splits=rule.is_tight)
    return replace(model, tree=sample.measured(tree, hierarchy, splits, leaves))


def regrow(model: Model, rows: Block, min_share: float) -> Model:
    """Fit the splits of a grown tree to new rows. Its levels, clusters and names stay."""
    sample, hierarchy = _Sample.of(model, rows), model.tree.hierarchy
    leaves, splits = sample.roots.copy(), list[Split]()
    rule = sample.in_whole_rows(SizeRule(min_share, model.tree.has_tight_splits))
    for parent, split in zip(hierarchy.parents, model.tree.splits, strict=True):
        own = np.flatnonzero(leaves == parent)
        if division := sample.divide(own, rule, split):
            steps = (np.diff(each.points, axis=0)[0] for each in (split, division.split))
            is_reversed = np.dot(*steps) < 0  # The other side has become the larger one.
            split = replace(division.split, points=division.split.points[:: 1 - 2 * is_reversed])
        leaves[own[split.log_odds(sample.points, own) > 0]] = hierarchy.n_roots + len(splits)
        splits.append(split)
    return replace(model, tree=sample.measured(model.tree, hierarchy, splits, leaves))


def join_small_roots(model: Model, rows: Block, min_share: float, n_parts: int = 1) -> Model:
    """Join the smallest root to its nearest, by Ward's criterion, until none is below `min_share`.

    It goes on until the roots have room for `n_parts` parts of that share.
    """
    while min_share and model.k > 1:
        sample = _Sample.of(model, rows)
        shares = np.bincount(sample.roots, sample.weights, model.k)
        room = sample.in_whole_rows(SizeRule(min_share, is_tight=n_parts > 1)).n_parts(shares)
        if shares[small := shares.argmin()] >= min_share and room.sum() >= n_parts:
            break
        roots = model.tree.root_of_component
        nearest = _ward_costs(*sample.totals(sample.roots, np.arange(model.k)), small).argmin()
        roots = np.unique(np.where(roots == small, nearest, roots), return_inverse=True)[1]
        model = replace(model, tree=ClusterTree.of_roots(roots, model.tree.embedding))
    return model


class _Division(NamedTuple):
    split: Split
    moved: np.ndarray  # The rows of the sample that go to the new leaf.
    rank: tuple[bool, float]  # Whether both sides are large enough, and its merit.


@dataclass(frozen=True)
class _Sample:
    """The rows that have a label and a weight, as points of the tree's embedding."""

    points: np.ndarray  # Shape (n_rows, n_axes), with gaps.
    winsorised: np.ndarray  # Likewise, with outliers drawn in towards their own component.
    weights: np.ndarray  # Shape (n_rows,). Their sum is 1.
    roots: np.ndarray  # Shape (n_rows,).
    typical: np.ndarray  # A point for each root, shape (n_roots, n_axes).

    @classmethod
    def of(cls, model: Model, rows: Block) -> "_Sample":
        prepared, tree = model.preparation(rows), model.tree
        roots, weights = model.roots(prepared), rows.weighted(np.ones(len(rows)))
        is_kept = (roots >= 0) & (weights > 0)
        points, roots, weights = tree.embedding(prepared)[is_kept], roots[is_kept], weights[is_kept]
        centers = np.nan_to_num(tree.embedding(Block(model.components.typical_rows())))
        members = [centers[tree.root_of_component == at] for at in range(tree.hierarchy.n_roots)]
        low = np.array([each.min(axis=0) for each in members]) - thresholds.TREE_MAX_DEVIATIONS
        high = np.array([each.max(axis=0) for each in members]) + thresholds.TREE_MAX_DEVIATIONS
        winsorised = np.clip(points, low[roots], high[roots])
        return cls(points, winsorised, weights / weights.sum(), roots, (low + high) / 2)

    def in_whole_rows(self, rule: SizeRule) -> SizeRule:
        """Adapt a tight rule to the weights of the rows, none of which can be divided."""
        if not (rule.is_tight and rule.least):
            return rule
        if (row := float(self.weights.max())) > self.weights.min():
            return replace(rule, waste=row)
        return replace(rule, least=float(np.ceil(rule.least / row)) * row * (1 - _ROUNDING))

    def divide(
        self, own: np.ndarray, rule: SizeRule, start: Split | None = None
    ) -> _Division | None:
        """Split the rows with the numbers `own`. Return None if they cannot be divided.

        A split's merit is the fall in squared error, times the variance between its sides over that
        within them. By the fall alone, halving a large cloud would beat parting two small groups.
        """
        if len(own) < 2:
            return None
        points, weights = self.points, self.weights[own]
        some = own[:: len(own) // thresholds.SPLIT_ROWS + 1]
        scaled = replace(rule, least=rule.least * self.weights[some].sum() / weights.sum())
        fitted_on = self.winsorised[some], self.weights[some]
        if (split := fit_split(*fitted_on, scaled, start)) is None:
            return None
        other = turned(split, *fitted_on)
        if not rule.least:
            split = other
        else:
            is_fair = rule.allows(weights @ (other.log_odds(points, own) > 0), weights.sum())
            split = with_sides_of(other if is_fair else split, points[own], weights, rule)
        is_moved = split.log_odds(points, own) > 0
        if is_moved.all() or not is_moved.any():
            return None
        sums, seen = self._sums([own[~is_moved], own[is_moved]])
        gain = _ward_costs(sums, seen + _TRACE, 0)[1]
        step, sizes = split.points[1] - split.points[0], np.bincount(is_moved, weights)
        between = sizes.prod() / sizes.sum() ** 2 * (step @ step)
        merit = gain * min(between / split.variance, thresholds.SPLIT_CLEAN_RATIO)
        return _Division(split, own[is_moved], (sizes.min() >= rule.least, merit))

    def totals(self, leaves: np.ndarray, root_of_leaf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each leaf's sum and observed weight on each axis, shape (n_leaves, n_axes)."""
        sums, seen = self._sums(np.flatnonzero(leaves == leaf) for leaf in range(len(root_of_leaf)))
        return sums + _TRACE * self.typical[root_of_leaf], seen + _TRACE

    def _sums(self, groups: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted sums and observed weights of groups of rows: (n_groups, n_axes)."""
        found = [moments(self.winsorised.take(own, axis=0), self.weights[own]) for own in groups]
        origins, sums, seen = np.array(found).swapaxes(0, 1)[[ORIGIN, SUM, WEIGHT]]
        return sums + origins * seen, seen

    def measured(
        self, tree: ClusterTree, hierarchy: Hierarchy, splits: list[Split], leaves: np.ndarray
    ) -> ClusterTree:
        """Return the tree with these splits, and with the totals of the rows in their `leaves`."""
        sums, seen = self.totals(leaves, hierarchy.root_of_leaf)
        hierarchy = replace(hierarchy, shares=np.bincount(leaves, self.weights, len(sums)))
        return replace(
            tree, hierarchy=hierarchy, splits=tuple(splits), leaf_sums=sums, leaf_weights=seen
        )


def _ward_costs(sums: np.ndarray, seen: np.ndarray, group: int | np.integer) -> np.ndarray:
    """Return the squared error that joining `group` to each other one adds (Ward 1963).

    It is summed over the observed values. The cost of the group itself is infinite.
    """
    means = sums / seen
    costs = (seen * seen[group] / (seen + seen[group]) * (means - means[group]) ** 2).sum(axis=1)
    costs[group] = np.inf
    return costs


def _ward_merges(sums: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Merge the cheapest pair of groups until one is left. Return the pairs, shape (n - 1, 2)."""
    costs = np.array([_ward_costs(sums, seen, group) for group in range(len(sums))])
    is_gone, merges = np.zeros(len(sums), bool), []
    for _ in range(len(sums) - 1):
        kept, gone = divmod(int(costs.argmin()), len(costs))
        merges.append((kept, gone))
        sums[kept] += sums[gone]
        seen[kept] += seen[gone]
        is_gone[gone] = True
        costs[gone] = costs[:, gone] = np.inf
        costs[kept] = costs[:, kept] = np.where(is_gone, np.inf, _ward_costs(sums, seen, kept))
    return np.array(merges, int).reshape(-1, 2)
