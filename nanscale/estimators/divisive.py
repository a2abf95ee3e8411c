"""Choose K again inside each cluster."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin

from nanscale.engines.blocks import Block
from nanscale.engines.passes import Passes
from nanscale.engines.programs import Program, together, within
from nanscale.engines.run import Run
from nanscale.errors import check_count
from nanscale.estimators.intake import GapTolerant, as_generator, table_as_fitted, table_to_fit
from nanscale.estimators.prototype_clustering import KSpatialMedians, PrototypeClustering, plan_of
from nanscale.io.profile import Profile
from nanscale.io.usable_rows import check_usable, weights_as_counts
from nanscale.io.writers.outputs import for_each_row, predicted_labels
from nanscale.methods.center_fitting import first_pass
from nanscale.methods.choosing_k.notices import NO_STRUCTURE
from nanscale.methods.choosing_k.selection import SelectionPlan, choose_k, make_selection_plan
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.prototype_registry import locate_all

ClusterPath = tuple[int, ...]


@dataclass(frozen=True)
class _Division:
    """The centres among which a cluster's rows are shared out. A NaN feature is ignored."""

    method: Prototype
    centers: np.ndarray
    largest: int  # It takes the rows that observe none of the other features.

    def labels(self, block: Block) -> np.ndarray:
        columns = ~np.isnan(self.centers[0])
        if not columns.all():
            block = replace(block, values=np.ascontiguousarray(block.values[:, columns]))
        return self.method.labels(self.centers[:, columns])(block)


@dataclass(frozen=True)
class _DivisionTree:
    divisions: dict[ClusterPath, _Division] = field(default_factory=dict)

    def leaves(self, path: ClusterPath = ()) -> list[ClusterPath]:
        if path not in self.divisions:
            return [path]
        children = range(len(self.divisions[path].centers))
        return [leaf for child in children for leaf in self.leaves((*path, child))]

    def rows_of(self, path: ClusterPath, block: Block) -> Block:
        for depth, child in enumerate(path):
            block = block.select(self._children(path[:depth], block) == child)
        return block

    def labels(self, block: Block, path: ClusterPath = ()) -> np.ndarray:
        """The number of each row's leaf, among the leaves under `path`."""
        if path not in self.divisions:
            return np.where(np.isnan(block.values).all(axis=1), -1, 0).astype(np.int32)
        children, first = self._children(path, block), 0
        labels = np.full(len(block), -1, np.int32)
        for child in range(len(self.divisions[path].centers)):
            mine = np.flatnonzero(children == child)
            labels[mine] = first + self.labels(block.select(mine), (*path, child))
            first += len(self.leaves((*path, child)))
        return labels

    def _children(self, path: ClusterPath, block: Block) -> np.ndarray:
        labels = self.divisions[path].labels(block)
        return np.where(labels < 0, self.divisions[path].largest, labels) if path else labels


class DivisiveClustering(ClusterMixin, GapTolerant):
    """Divide the rows by `select_k`, then each cluster likewise, for as long as it has structure.

    In many dimensions, groups within groups hide from a single choice of K. All clusters of one
    level share their passes.

    Parameters
    ----------
    estimator : KMeans, KMedians or KSpatialMedians, optional
        Default: `KSpatialMedians()`.
    max_depth : int
        The most divisions on the way to a final cluster.
    k, index
        As in `select_k`, for each division.
    random_state : int, Generator or RandomState, optional
        Default: that of the estimator.

    Attributes
    ----------
    labels_ : int32 array
        Each row's final cluster.
    n_clusters_ : int
    cluster_centers_ : array of shape (n_clusters_, n_features)
    paths_ : list of tuples
        For each final cluster, its number within each division from the top.
    n_passes_ : int
    sample_size_ : int or None
        The rows that the first division explored, if they were a sample.

    Examples
    --------
    >>> groups = np.repeat([0, 10, 1e5, 1e5 + 10], 30) + np.linspace(0, 1, 120) % 0.25
    >>> DivisiveClustering(k=2, random_state=0).fit(groups[:, None]).paths_
    [(0, 0), (0, 1), (1, 0), (1, 1)]
    """

    def __init__(
        self,
        estimator: PrototypeClustering | None = None,
        *,
        max_depth: int = 2,
        k: int | Iterable[int] = tuple(range(2, 21)),
        index: str = "auto",
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.max_depth = max_depth
        self.k = k
        self.index = index
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        self
        """
        check_count("max_depth", self.max_depth)
        estimator = KSpatialMedians() if self.estimator is None else self.estimator
        selection_plan = make_selection_plan(plan_of(estimator), self.k, self.index)
        selection_plan = replace(selection_plan, has_silhouette=self.index == "silhouette")
        rng = as_generator(
            estimator.random_state if self.random_state is None else self.random_state
        )
        table = table_to_fit(self, X, sample_weight)
        fingerprint = table.source.fingerprint()

        run = Run()
        with run.passes(table.source, "dividing") as passes:
            n_earlier, profile = passes.count, passes.reduce(Profile.of)
            check_usable(table, profile.n_usable_rows)
            divide = partial(self._divide, selection_plan, weights_as_counts(profile, run), passes)
            tree = _DivisionTree()
            for depth in range(self.max_depth):
                paths = [path for path in tree.leaves() if len(path) == depth]
                programs = [
                    within(partial(tree.rows_of, path), divide(path, own))
                    for path, own in zip(paths, rng.spawn(len(paths)), strict=True)
                ]
                divisions = zip(paths, passes.run(together(programs)), strict=True)
                tree = _DivisionTree(
                    tree.divisions | {path: each for path, each in divisions if each}
                )

            self._tree, self.paths_, self.n_clusters_ = tree, tree.leaves(), len(tree.leaves())
            if tree.divisions:
                centers = [tree.divisions[path[:-1]].centers[path[-1]] for path in self.paths_]
            else:
                run.notify(f"{NO_STRUCTURE} All rows are one cluster.")
                center = passes.run(locate_all(selection_plan.plan.method, profile.mean))
                centers = [np.where(profile.is_observed, center, np.nan)]
            self.cluster_centers_ = np.array(centers)
            self.labels_ = for_each_row(
                table, tree.labels, np.int32, name="labels", fingerprint=fingerprint, run=run
            )
            self.n_passes_ = passes.count - n_earlier
        return self

    def _divide(
        self,
        selection_plan: SelectionPlan,
        rows_per_weight: float,
        passes: Passes,
        path: ClusterPath,
        rng: np.random.Generator,
    ) -> Program[_Division | None]:
        if not path:
            self.sample_size_ = None
        sample = yield from first_pass(passes.source, selection_plan.plan, rng)
        if sample.profile.n_usable_rows < 2 * selection_plan.ks[0]:
            return None
        selection = yield from choose_k(selection_plan, sample, rows_per_weight, passes.engine, rng)
        fit = selection.best.fit
        if not path:
            self.sample_size_ = selection.best.n_sampled
        if not selection.has_structure:
            return None
        method = replace(selection_plan.plan.method, gaussian=selection.best.gaussian)
        sizes = fit.tally.weight
        return _Division(method, fit.centers[sizes > 0], int(sizes[sizes > 0].argmax()))

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """`fit`, then give `labels_`.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : ignored
        sample_weight : array of shape (n_rows,), optional

        Returns
        -------
        int32 array of shape (n_rows,)
            Lazy if `X` is, and a DataArray for xarray input.
        """
        return self.fit(X, sample_weight=sample_weight).labels_

    def predict(
        self,
        X: Any,
        *,
        out: str | os.PathLike[str] | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> Any:
        """Each row's final cluster, by its nearest centre at each level.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            Rows with the features of the fit.
        out : path or URL, optional
            Where the workers write the labels, as a new Zarr array.
        storage_options : dict, optional
            For the file system of `out`.

        Returns
        -------
        int32 array of shape (n_rows,)
            Lazy if `X` is, and a DataArray for xarray input. With `out`, that Zarr array.
        """
        return predicted_labels(table_as_fitted(self, X), self._tree.labels, out, storage_options)
