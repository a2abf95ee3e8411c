"""The figures of the report, each as a Matplotlib `Figure`. Names are shown as plain text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.estimators.intake import as_table
from nanscale.io.data import profile
from nanscale.io.labels import given_labels, numbered, with_labels
from nanscale.plot import figures
from nanscale.plot.sample import draw_labelled_sample

__all__ = ["centers", "cluster_sizes", "gaps", "grid_map", "index_curves", "projection", "ranking"]


def index_curves(choice: Any) -> Figure:
    """The error, its knee and the ten indices against K, for the result of `select_k`.

    Parameters
    ----------
    choice : object
        What `select_k` returned.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each curve. A line marks the chosen K, and a dot the curve's own best.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows = ns.datasets.blobs(300, 4, 3, random_state=0).data.to_numpy()
    >>> choice = ns.select_k(ns.KMeans(random_state=0), rows, k=range(2, 6))
    >>> len(ns.plot.index_curves(choice).axes)
    12
    """
    return figures.curves(choice._curve.join(choice.scores), choice.k, n_columns=4)


def cluster_sizes(labels: Any) -> Figure:
    """The rows in each cluster.

    Parameters
    ----------
    labels : array or DataArray
        Clusters from 0, in memory, lazy or on a grid. Rows labelled -1 are left out.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each cluster.

    Examples
    --------
    >>> import nanscale as ns
    >>> figure = ns.plot.cluster_sizes([0, 0, 1, -1, 0])
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['3 (75.0%)', '1 (25.0%)']
    """
    import dask.array

    flat = dask.array.asarray(
        getattr(labels, "data", labels) if hasattr(labels, "dims") else labels
    )
    counts = dask.array.bincount(flat.ravel().astype(np.int64) + 1).compute()
    return figures.sizes(counts[1:].tolist())


def centers(values: Any, feature_names: Sequence[str] | None = None) -> Figure:
    """A heat map of the centres, for the first 30 features.

    Parameters
    ----------
    values : array, DataFrame or DataArray of shape (n_clusters, n_features)
        The centres. For the input's units, pass `scaler.inverse_transform(model.cluster_centers_)`,
        or the `centers` of a result.
    feature_names : sequence of str, optional
        One for each feature. Default: the names that `values` has, else the features' numbers.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each feature. A colour compares a centre with the others in that feature.

    Examples
    --------
    >>> import nanscale as ns
    >>> figure = ns.plot.centers([[39.0, 3700.0], [47.5, 5080.0]], ["bill", "mass"])
    >>> [name.get_text() for name in figure.axes[0].get_yticklabels()]
    ['bill', 'mass']
    """
    frame = pd.DataFrame(values.to_pandas() if hasattr(values, "to_pandas") else values)
    if feature_names is not None and len(feature_names) != frame.shape[1]:
        raise InputError(f"Give {frame.shape[1]} feature names, not {len(feature_names)}.")
    return figures.centers(
        frame if feature_names is None else frame.set_axis(feature_names, axis=1)
    )


def ranking(frame: pd.DataFrame) -> Figure:
    """The scores of the 30 best features, for the result of `rank_features`.

    Parameters
    ----------
    frame : DataFrame
        What `rank_features` returned, best first.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each feature, with its score, and its interval if the ranking has one.

    Examples
    --------
    >>> import nanscale as ns
    >>> data, labels, _ = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> figure = ns.plot.ranking(ns.rank_features(data, labels))
    >>> len(figure.axes[0].patches)
    4
    """
    return figures.ranking(frame)


def gaps(X: Any) -> Figure:
    """The share of rows that lack each feature, for the 30 that lack most.

    Parameters
    ----------
    X : Data, array, DataFrame or xarray object
        Rows by features. Lazy data is read once, on the current engine.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each feature, the longest first.

    Examples
    --------
    >>> import nanscale as ns
    >>> figure = ns.plot.gaps([[1.0, np.nan], [2.0, 5.0]])
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['50.0%', '0.0%']
    """
    found = profile(table := as_table(X), Run())
    return figures.gaps(pd.Series(1 - found.count / max(found.n_rows, 1), table.names))


def projection(X: Any, labels: Any) -> Figure:
    """A sample of up to 3,000 rows, in the plane that shows the clusters best.

    A gap is drawn at its cluster's mean, so rows with gaps lie near their cluster's middle.

    Parameters
    ----------
    X : Data, array, DataFrame or xarray object
        Rows by features. Lazy data is read once, on the current engine.
    labels : array or DataArray
        One for each row. Rows labelled -1 are left out.

    Returns
    -------
    matplotlib.figure.Figure
        A scatter plot, coloured by cluster. One or two features are shown on their own axes.

    Examples
    --------
    >>> import nanscale as ns
    >>> data, labels, _ = ns.datasets.blobs(300, 4, 3, random_state=0)
    >>> [points] = ns.plot.projection(data, labels).axes[0].collections
    >>> points.get_offsets().shape
    (300, 2)
    """
    sample = draw_labelled_sample(with_labels(as_table(X), numbered(labels)), given_labels)
    return figures.projection(sample.rows, sample.labels, int(sample.labels.max()) + 1)


def grid_map(labels: Any) -> Figure:
    """A map of the labels on their grid.

    Parameters
    ----------
    labels : DataArray
        Labels on two or more dimensions. The last two are shown, at the start of any others.

    Returns
    -------
    matplotlib.figure.Figure
        The map, thinned to at most 1,000 cells a side. Cells without a label are grey.

    Examples
    --------
    >>> import nanscale as ns
    >>> import xarray as xr
    >>> labels = xr.DataArray([[0, 0, 1], [0, -1, 1]], {"lat": [60, 61], "lon": [24, 25, 26]})
    >>> ns.plot.grid_map(labels).axes[0].get_xlabel()
    'lon'
    """
    if not hasattr(labels, "dims") or labels.ndim < 2:
        raise InputError("A map needs a DataArray of labels with at least two dimensions.")
    return figures.grid_map(labels)
