"""The figures of the report, each as a Matplotlib `Figure`. Names are shown as plain text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from nanscale.data.data import profile
from nanscale.data.intake import as_table
from nanscale.data.labels import numbered, with_labels
from nanscale.errors import InputError
from nanscale.plot import figures
from nanscale.plot.summaries import draw_sample

__all__ = ["centers", "cluster_sizes", "gaps", "grid_map", "index_curves", "projection", "ranking"]


def index_curves(choice: Any) -> Figure:
    """The error, its knee and the ten indices against K, for the result of `select_k`."""
    return figures.curves(choice._curve.join(choice.scores), choice.k, n_columns=4)


def cluster_sizes(labels: Any) -> Figure:
    """The rows in each cluster. Labels may be lazy or on a grid."""
    import dask.array

    flat = dask.array.asarray(
        getattr(labels, "data", labels) if hasattr(labels, "dims") else labels
    )
    counts = dask.array.bincount(flat.ravel().astype(np.int64) + 1).compute()
    return figures.sizes(counts[1:].tolist())


def centers(values: Any, feature_names: Sequence[str] | None = None) -> Figure:
    """A heat map of the centres, clusters by features, for the first 30 features.

    For the input's units, pass `scaler.inverse_transform(model.cluster_centers_)`, or the `centers`
    of a result.
    """
    frame = pd.DataFrame(values.to_pandas() if hasattr(values, "to_pandas") else values)
    if feature_names is not None and len(feature_names) != frame.shape[1]:
        raise InputError(f"Give {frame.shape[1]} feature names, not {len(feature_names)}.")
    return figures.centers(
        frame if feature_names is None else frame.set_axis(feature_names, axis=1)
    )


def ranking(frame: pd.DataFrame) -> Figure:
    """The scores of the 30 best features, for the result of `rank_features`."""
    return figures.ranking(frame)


def gaps(X: Any) -> Figure:
    """The share of rows that lack each feature, for the 30 that lack most."""
    found = profile(table := as_table(X))
    return figures.gaps(pd.Series(1 - found.count / max(found.n_rows, 1), table.names))


def projection(X: Any, labels: Any) -> Figure:
    """A sample of up to 3,000 rows, in the plane that shows the clusters best."""
    sample = draw_sample(with_labels(as_table(X), numbered(labels)))
    return figures.projection(sample.rows, sample.labels, int(sample.labels.max()) + 1)


def grid_map(labels: Any) -> Figure:
    """Labels on their grid: the last two dimensions of a DataArray, at the start of any others."""
    if not hasattr(labels, "dims") or labels.ndim < 2:
        raise InputError("A map needs a DataArray of labels with at least two dimensions.")
    return figures.grid_map(labels)
