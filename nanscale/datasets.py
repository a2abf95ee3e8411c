"""Test data of any size, generated block by block, and gaps for any data."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nanscale.engines.blocks import Block, Reader, Source
from nanscale.engines.layout import Layout, plan_blocks
from nanscale.errors import InputError, check_count
from nanscale.estimators.intake import as_generator, as_table, like_input
from nanscale.io.data import Data
from nanscale.io.table import Table
from nanscale.io.writers.outputs import for_each_row
from nanscale.kernels.chance import uniforms
from nanscale.methods.sampling.reservoir import new_key

__all__ = ["add_gaps", "blobs", "spheres"]

_Noise = Callable[[np.random.Generator, tuple[int, int], np.dtype], np.ndarray]


class Generated(NamedTuple):
    """Lazy rows, their lazy true labels, and the true centres."""

    data: Data
    labels: Any
    centers: np.ndarray


def blobs(
    n_rows: int,
    n_features: int,
    n_clusters: int,
    *,
    center_norm: float = 10.0,
    dtype: Any = np.float32,
    random_state: Any = None,
) -> Generated:
    """Gaussian clusters of unit noise, about Gaussian centres of expected norm `center_norm`.

    Parameters
    ----------
    n_rows, n_features, n_clusters : int
        The sizes. Rows are made when they are read, so they need not fit in memory. Each row
        falls in any of the clusters with the same chance.
    center_norm : float, default 10.0
        The root mean square of a centre's distance from the origin. More parts the clusters more.
    dtype : {float32, float64}, default float32
        The type of the rows.
    random_state : int, Generator or RandomState, optional
        The seed. One seed gives the same rows on every engine.

    Returns
    -------
    data : Data of shape (n_rows, n_features)
        The rows, lazy.
    labels : dask.array.Array of shape (n_rows,)
        Each row's true cluster, from 0.
    centers : ndarray of shape (n_clusters, n_features)
        The true centres. All three are also attributes of the tuple.

    Examples
    --------
    >>> import nanscale as ns
    >>> data, labels, centers = ns.datasets.blobs(10**9, 32, 5, random_state=0)
    >>> data.shape
    (1000000000, 32)
    """
    _check_sizes(n_rows, n_features, n_clusters, center_norm)
    rng = as_generator(random_state)
    centers = rng.normal(size=(n_clusters, n_features)) * center_norm / math.sqrt(n_features)
    return _generate(n_rows, centers, _gaussian, dtype, rng)


def spheres(
    n_rows: int,
    n_features: int,
    n_clusters: int,
    *,
    center_distance: float = 0.9,
    dtype: Any = np.float32,
    random_state: Any = None,
) -> Generated:
    """M-spheres: a row is its centre plus a uniform direction times a radius uniform in (0, 1].

    The first centre is the origin. Each further one lies `center_distance` from a random earlier
    one, which is its nearest.

    Parameters
    ----------
    n_rows, n_features, n_clusters : int
        The sizes. Rows are made when they are read, so they need not fit in memory. Each row
        falls in any of the clusters with the same chance.
    center_distance : float, default 0.9
        The distance from a centre to its nearest. Below 2, the spheres overlap.
    dtype : {float32, float64}, default float32
        The type of the rows.
    random_state : int, Generator or RandomState, optional
        The seed. One seed gives the same rows on every engine.

    Returns
    -------
    data : Data of shape (n_rows, n_features)
        The rows, lazy.
    labels : dask.array.Array of shape (n_rows,)
        Each row's true cluster, from 0.
    centers : ndarray of shape (n_clusters, n_features)
        The true centres. All three are also attributes of the tuple.

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation
    on Data With Missing Values. IEEE Access 10, 352-367.

    Examples
    --------
    >>> import nanscale as ns
    >>> data, labels, centers = ns.datasets.spheres(100, 10, 2, center_distance=0.7, random_state=0)
    >>> print(np.linalg.norm(centers[1] - centers[0]).round(6))
    0.7
    >>> print(np.linalg.norm(data.to_numpy() - centers[labels], axis=1).max() <= 1)
    True
    """
    _check_sizes(n_rows, n_features, n_clusters, center_distance)
    rng, centers = as_generator(random_state), np.zeros((1, n_features))
    while len(centers) < n_clusters:
        parent, direction = rng.integers(len(centers)), rng.normal(size=n_features)
        center = centers[parent] + direction * (center_distance / np.linalg.norm(direction))
        if np.linalg.norm(centers - center, axis=1).min() >= center_distance * (1 - 1e-9):
            centers = np.vstack([centers, center])
    return _generate(n_rows, centers, _in_ball, dtype, rng)


def add_gaps(X: Any, share: float, *, row_share: float = 1.0, random_state: Any = None) -> Any:
    """Remove each cell with the chance `share`, in a random `row_share` of the rows.

    The gaps follow from the seed and the cell's position, whatever the chunks.

    Parameters
    ----------
    X : Data, array, DataFrame or xarray object
        Rows by features. It is not changed, and the gaps that it has stay.
    share : float
        The chance, from 0 to 1, that a cell of a chosen row is removed. A row may lose all.
    row_share : float, default 1.0
        The chance, from 0 to 1, that a row is chosen.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    ndarray or Data
        The rows, with NaN in the removed cells: an array for an array or DataFrame in memory, and
        a lazy `Data` for anything else.

    Examples
    --------
    >>> import nanscale as ns
    >>> rows = ns.datasets.add_gaps(np.ones((10_000, 4)), 0.2, random_state=0)
    >>> print(np.isnan(rows).mean().round(1))
    0.2
    """
    if not (0 <= share <= 1 and 0 <= row_share <= 1):
        raise InputError(f"The shares must lie between 0 and 1, not {share} and {row_share}.")
    rng = as_generator(random_state)
    return like_input(
        X, as_table(X).mapped(partial(_remove, new_key(rng), share, new_key(rng), row_share))
    )


class _GeneratedSource(Source):
    def __init__(
        self, layout: Layout, n_features: int, dtype: np.dtype, make: Callable[[range], Block]
    ) -> None:
        self.layout, self.n_features, self.dtype, self._make = layout, n_features, dtype, make

    def reader(self, index: int) -> Reader:
        return partial(self._make, self.layout.rows(index))


def _check_sizes(n_rows: int, n_features: int, n_clusters: int, distance: float) -> None:
    for name, size in (("n_rows", n_rows), ("n_features", n_features), ("n_clusters", n_clusters)):
        check_count(name, size)
    if not 0 <= distance < math.inf:
        raise InputError(f"The centres' distance must be finite and not negative, not {distance}.")


def _generate(
    n_rows: int, centers: np.ndarray, noise: _Noise, dtype: Any, rng: np.random.Generator
) -> Generated:
    dtype, n_features = np.dtype(dtype), centers.shape[1]
    if dtype not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64, not {dtype}.")
    layout = plan_blocks((n_rows,), n_features * dtype.itemsize)
    labels_of = partial(_labels, new_key(rng), len(centers))
    make = partial(_make_block, labels_of, centers.astype(dtype), noise, new_key(rng))
    names = tuple(f"x{column}" for column in range(n_features))
    table = Table(_GeneratedSource(layout, n_features, dtype, make), names, is_named=False)
    positions = Table(_GeneratedSource(layout, 0, dtype, _block_without_features), ())
    return Generated(
        Data(table), for_each_row(positions, labels_of, np.int32, name="labels"), centers
    )


def _block_without_features(rows: range) -> Block:
    return Block(np.empty((len(rows), 0)), rows=rows)


def _labels(key: int, n_clusters: int, block: Block) -> np.ndarray:
    return (uniforms(key, block.positions) * n_clusters).astype(np.int32)


def _make_block(
    labels_of: Callable[[Block], np.ndarray],
    centers: np.ndarray,
    noise: _Noise,
    key: int,
    rows: range,
) -> Block:
    values = noise(
        np.random.default_rng([key, rows.start]), (len(rows), centers.shape[1]), centers.dtype
    )
    values += centers[labels_of(_block_without_features(rows))]
    return Block(values, rows=rows)


def _gaussian(rng: np.random.Generator, shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    return rng.standard_normal(shape, dtype)


def _in_ball(rng: np.random.Generator, shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    directions = rng.standard_normal(shape, dtype)
    lengths = np.maximum(np.linalg.norm(directions, axis=1), np.finfo(dtype).tiny)
    directions *= ((1 - rng.random(len(directions))) / lengths)[:, None]
    return directions


def _remove(key: int, share: float, row_key: int, row_share: float, block: Block) -> np.ndarray:
    n_features = block.values.shape[1]
    is_gap = uniforms(key, block.positions[:, None] * n_features + np.arange(n_features)) < share
    is_gap &= (uniforms(row_key, block.positions) < row_share)[:, None]
    return np.where(is_gap, np.nan, block.values)
