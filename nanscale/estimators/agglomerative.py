"""Agglomerative clustering over any distance for gaps, on SciPy's linkage."""

from typing import Any, Self

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.base import ClusterMixin

from nanscale.engines.run import Run
from nanscale.engines.selection import engine_for
from nanscale.engines.tiles import map_tiles
from nanscale.errors import InputError, check_choice, check_count
from nanscale.estimators.intake import GapTolerant, table_to_fit
from nanscale.io.data import to_numpy
from nanscale.io.usable_rows import check_enough_rows
from nanscale.io.writers.outputs import on_grid
from nanscale.methods.gap_distances.measures import (
    Measure,
    check_measure,
    distance_named,
    fit_measure,
)
from nanscale.methods.local_passes import local_passes

_LINKAGES = ("single", "average", "complete")
_BYTES_PER_PAIR = 17  # The distances, SciPy's working copy, and a flag.


class AgglomerativeClustering(ClusterMixin, GapTolerant):
    """Merge the two nearest clusters, again and again. It holds all pairs' distances in memory.

    A pair of rows with no shared feature lies at the mean of the other distances. A row that
    observes nothing gets the label -1. It takes no weights.

    Parameters
    ----------
    n_clusters : int
    linkage : {"average", "single", "complete"}
    metric, missing, alpha
        As in `pairwise_distances`.

    Attributes
    ----------
    labels_ : int32 array
    linkage_ : array of shape (n - 1, 4)
        SciPy's linkage matrix over the n labelled rows, as `dendrogram` takes it.

    References
    ----------
    Datta, Bhattacharjee and Das (2015). Clustering with Missing Features: A Penalized Dissimilarity
    Measure based approach.

    Examples
    --------
    >>> AgglomerativeClustering(2).fit_predict([[0, 0], [1, np.nan], [9, 9], [np.nan, 8]])
    array([0, 0, 1, 1], dtype=int32)
    """

    def __init__(
        self,
        n_clusters: int = 2,
        *,
        linkage: str = "average",
        metric: str = "euclidean",
        missing: str = "available",
        alpha: float = 0.25,
    ) -> None:
        self.n_clusters = n_clusters
        self.linkage = linkage
        self.metric = metric
        self.missing = missing
        self.alpha = alpha

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows.

        Parameters
        ----------
        X : array, DataFrame, xarray object or Data
            The rows, with NaN for gaps.
        y : ignored

        Returns
        -------
        self
        """
        check_count("n_clusters", self.n_clusters)
        check_choice("linkage", self.linkage, _LINKAGES)
        distance = distance_named(self.metric)
        check_measure(distance, self.missing, self.alpha)
        table = table_to_fit(self, X)
        if table.source.is_weighted:
            raise InputError(
                "Linkage takes no weights. Open the data without them, or use KSpatialMedians."
            )
        n_rows = table.source.n_rows
        require_linkage(
            n_rows, "Use KSpatialMedians or FWPDKMeans, which run out of core, or cluster a sample"
        )

        values = to_numpy(table)
        is_labelled = ~np.isnan(values).all(axis=1)
        rows = values[is_labelled]
        check_enough_rows(table, len(rows), self.n_clusters)
        with local_passes(rows, None) as passes:
            measure = passes.run(
                fit_measure(distance, self.missing, Run(), self.alpha, marks_undefined=True)
            )
        self.linkage_ = (
            linkage(_condensed(measure, rows), self.linkage) if len(rows) > 1 else np.empty((0, 4))
        )
        labels = np.full(n_rows, -1, np.int32)
        labels[is_labelled] = _cut(self.linkage_, self.n_clusters)
        self.labels_ = on_grid(table, labels.reshape(table.source.layout.shape), name="labels")
        return self


def require_linkage(n_rows: int, remedy: str) -> None:
    """Refuse more rows than the memory can hold the pairs of."""
    with engine_for(is_lazy=False) as engine:
        need = n_rows * (n_rows - 1) // 2 * _BYTES_PER_PAIR
        engine.require(need, f"Agglomerative clustering of {n_rows:,} rows", remedy)


def _condensed(measure: Measure, rows: np.ndarray) -> np.ndarray:
    """The upper triangle, row after row."""
    n_rows, against = len(rows), measure.against(rows)
    distances = np.empty(n_rows * (n_rows - 1) // 2)

    def fill(tile: slice) -> None:
        for row, to_all in enumerate(against(rows[tile]), tile.start):
            first = row * (2 * n_rows - row - 1) // 2
            distances[first : first + n_rows - row - 1] = to_all[row + 1 :]

    map_tiles(fill, n_rows, n_rows)
    if (is_undefined := np.isnan(distances)).any():
        distances[is_undefined] = 0
        distances[is_undefined] = distances.sum() / max(len(distances) - is_undefined.sum(), 1)
    return distances


def _cut(merges: np.ndarray, n_clusters: int) -> np.ndarray:
    """Exactly `n_clusters`, also where merges tie, numbered by their first rows."""
    n_rows = len(merges) + 1
    children = merges[: n_rows - n_clusters, :2].astype(int).ravel()
    parents = n_rows + np.arange(len(children)) // 2
    size = 2 * n_rows - n_clusters
    graph = coo_array((np.ones(len(children)), (children, parents)), shape=(size, size))
    return connected_components(graph, directed=False)[1][:n_rows]
