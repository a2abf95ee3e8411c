"""Two-dimensional coordinates of rows and grids, for figures and the report. No Matplotlib."""

from typing import TYPE_CHECKING

import numpy as np

from nanscale.io.profile import ratio

if TYPE_CHECKING:
    import pandas as pd

_MAX_CELLS_ALONG_A_MAP = 1000


def in_a_plane(rows: "pd.DataFrame", labels: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return scatter-plot coordinates, shape (n_rows, 2), and the axes' names if they have any.

    A gap is filled with its cluster's mean, so incomplete rows lie near the cluster's middle.
    """
    means = rows.groupby(labels).transform("mean").fillna(rows.mean()).fillna(0)
    points, names = rows.fillna(means).to_numpy(np.float64), list(map(str, rows))
    if len(names) == 1:
        jitter = np.arange(len(rows)) * 0.618034 % 1 * 0.6 - 0.3
        return np.c_[points, labels + jitter], [names[0], "cluster"]
    return (points, names) if len(names) == 2 else (_plane(points, means.to_numpy(np.float64)), [])


def _plane(points: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Project the rows on a plane that separates the clusters, shape (n_rows, 2).

    It is the principal plane of the rows after shrinking each towards its cluster's mean in
    `means`.
    """
    middle, spread = points.mean(axis=0), points.std(axis=0)
    points, means = ratio(points - middle, spread), ratio(means - middle, spread)
    directions = _principal_axes(0.8 * means + 0.2 * points)
    return points @ np.resize(directions, (2, points.shape[1])).T


def _principal_axes(points: np.ndarray) -> np.ndarray:
    """Return the two leading right singular vectors, shape (2, n_features).

    Subspace iteration finds them in linear time (Halko, Martinsson and Tropp, 2011).
    """
    basis = np.random.default_rng(0).normal(size=(points.shape[1], 12))
    for _ in range(7):
        basis = np.linalg.qr(points.T @ (points @ basis))[0]
    axes = np.linalg.svd(points @ basis, full_matrices=False)[2][:2] @ basis.T
    return axes * np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], 1))


def thinning(shape: tuple[int, ...]) -> tuple[int | slice, ...]:
    """Return the index that thins a grid of this shape to the cells that a map shows."""
    steps = (slice(None, None, -(-length // _MAX_CELLS_ALONG_A_MAP)) for length in shape[-2:])
    return (*(0 for _ in shape[:-2]), *steps)


def runs_across(dim: object) -> bool:
    """Return whether a map draws the dimension of this name horizontally, whatever its position."""
    return str(dim).lower() in ("x", "lon", "longitude")


def positions_along(coordinate: np.ndarray) -> np.ndarray:
    """Return the positions of cells on an axis: the coordinate if monotonic, else the index."""
    if coordinate.dtype.kind in "iuf":
        steps = np.diff(coordinate.astype(np.float64))
        if np.all(steps > 0) or np.all(steps < 0):
            return coordinate.astype(np.float64)
    return np.arange(len(coordinate), dtype=np.float64)
