"""Key points, which are dense and far from denser rows, and the spherical map around them."""

import math
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.engines.tiles import tiles
from nanscale.errors import InputError, check_choice, check_count, check_number
from nanscale.estimators.intake import as_table
from nanscale.io.data import to_numpy
from nanscale.io.usable_rows import check_usable, notify_of_unobserved
from nanscale.io.writers.outputs import collect
from nanscale.kernels.pairs import pack, pair_sums
from nanscale.methods.density_peaks import PRUNINGS, DensityPeaks, completer

_MAX_ROWS = 100_000  # The time is quadratic.


def key_points(
    X: Any, n_points: int, *, pruning: str = "drop", mds: bool = False, sample_weight: Any = None
) -> np.ndarray:
    """The indices of rows that are dense, and far from any denser row.

    Gaps are first filled from each row's two nearest incomplete-case neighbours, or from any two if
    under a tenth of the rows are complete. It takes at most 100,000 rows; `init="key-points"`
    samples larger data.

    Parameters
    ----------
    X : array, DataFrame, xarray object or Data
        The rows, with NaN for gaps.
    n_points : int
    pruning : {"drop", "merge"}
        A quarter more points are chosen at first. Then the weakest is dropped, or it and its
        nearest key point are replaced by the row nearest their midpoint, until `n_points` remain.
    mds : bool
        Whether to work in two dimensions, after classical multidimensional scaling.
    sample_weight : array of shape (n_rows,), optional

    Returns
    -------
    int array of shape (n_points,)
        Positions in `X`, from the densest row down.

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Examples
    --------
    >>> column = np.array([0, 1, 2, 3, 4, 50, 51, 52, 53, 54])[:, None]
    >>> sorted(key_points(column, 2).tolist())
    [2, 7]
    """
    check_choice("pruning", pruning, PRUNINGS)
    _, has_weight, peaks = _rows_and_peaks(X, sample_weight, n_points, mds)
    return np.flatnonzero(has_weight)[peaks.firsts[peaks.key_points(n_points, pruning)]]


def spherical_map(
    X: Any,
    n_points: int | None = None,
    *,
    radius: float = 1.0,
    mds: bool = False,
    sample_weight: Any = None,
) -> np.ndarray:
    """Move the rows so that groups of any shape become balls about their key points.

    Each row links to its nearest denser row, until a key point is reached. Each link is divided by
    the length of the longest chain through it, and the rows are laid out again from the key points.
    A row that observes nothing stays NaN. Gaps and limits are as in `key_points`.

    Parameters
    ----------
    X : array, DataFrame, xarray object or Data
        The rows, with NaN for gaps.
    n_points : int, optional
        The number of key points. Default: the root of the number of distinct rows.
    radius : float
        The length of a whole chain afterwards.
    mds : bool
        Whether to work, and answer, in two dimensions.
    sample_weight : array of shape (n_rows,), optional

    Returns
    -------
    array of shape (n_rows, n_features), or (n_rows, 2) with `mds`

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Examples
    --------
    >>> spherical_map([[-8], [-2], [0], [1], [4]], 1, sample_weight=[1, 1, 2, 1, 1]).ravel()
    array([-1.  , -0.25,  0.  ,  0.25,  1.  ])
    """
    check_number("radius", radius, 0)
    rows, has_weight, peaks = _rows_and_peaks(
        X, sample_weight, 1 if n_points is None else n_points, mds
    )
    keys = peaks.key_points(n_points or math.isqrt(len(peaks.points)), "drop")
    moves = peaks.spherical(keys, radius) - peaks.points
    nearest = np.zeros(len(rows), int)
    nearest[has_weight] = peaks.of_row
    others = np.flatnonzero(~has_weight)  # A row of weight 0 moves with its nearest that counts.
    packed = pack(peaks.points)
    for tile in tiles(len(others), len(peaks.points)):
        nearest[others[tile]] = pair_sums(rows[others[tile]], packed).argmin(axis=1)
    return rows + moves[nearest]


def _rows_and_peaks(
    X: Any, sample_weight: Any, n_points: int, mds: bool
) -> tuple[np.ndarray, np.ndarray, DensityPeaks]:
    """All rows completed, which of them count, and the peaks of those."""
    check_count("n_points", n_points)
    table = as_table(X, sample_weight)
    if table.source.n_rows > _MAX_ROWS:
        raise InputError(
            f"Key points compare all pairs of rows, so they take at most {_MAX_ROWS:,}, not "
            f'{table.source.n_rows:,}. Pass a sample, or cluster with init="key-points".'
        )
    values, weights = to_numpy(table), collect(table, Block.usable_weights, "reading")
    has_weight = weights > 0
    check_usable(table, int(has_weight.sum()))
    is_observed = ~np.isnan(values[has_weight]).all(axis=0)
    notify_of_unobserved(table, is_observed, Run())
    values = np.where(is_observed, values, np.nan)
    rows = completer(Block(values[has_weight], weights[has_weight]), mds)(values)
    peaks = DensityPeaks.of(rows[has_weight], weights[has_weight])
    rows[np.isnan(values).all(axis=1)] = np.nan
    if not mds:
        rows[:, ~is_observed] = np.nan
    if n_points > len(peaks.points):
        raise InputError(
            f"n_points={n_points} is more than the {len(peaks.points)} distinct rows. Lower it."
        )
    return rows, has_weight, peaks
