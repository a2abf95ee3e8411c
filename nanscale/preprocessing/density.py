"""Key points, which are dense and far from denser rows, and the spherical map around them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.tiles import map_tiles, tiles
from nanscale.errors import InputError, check_choice, check_count, check_number
from nanscale.estimators.intake import as_table
from nanscale.impute.neighbours import Donors
from nanscale.io.data import to_numpy
from nanscale.io.profile import Profile
from nanscale.io.usable_rows import check_usable, notify_of_unobserved
from nanscale.io.writers.outputs import collect
from nanscale.kernels.distances import EUCLIDEAN
from nanscale.kernels.pairs import pack, pair_sums
from nanscale.methods.gap_distances.measures import SharedMeasure

PRUNINGS = ("drop", "merge")
MOST_ROWS = 100_000  # The time is quadratic.
_N_NEIGHBOURS = 4
_SPARE_POINTS = 1.25
_LEAST_COMPLETE = 0.1  # With a smaller share of such rows, incomplete-case donors lie far away.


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


@dataclass(frozen=True)
class DensityPeaks:
    """Distinct rows from the densest down, each with a link to its nearest denser one."""

    points: np.ndarray
    firsts: np.ndarray  # The first of the given rows that equals each point,
    of_row: np.ndarray  # and the point that equals each given row.
    densities: np.ndarray
    parents: np.ndarray
    links: np.ndarray  # Their lengths. For the densest point, its distance to the farthest.

    @classmethod
    def of(cls, rows: np.ndarray, weights: np.ndarray | None) -> "DensityPeaks":
        """Equal rows add their weights, so no density is infinite."""
        points, firsts, of_row = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        packed, n_near = pack(points), min(_N_NEIGHBOURS, len(points) - 1)

        def reach(tile: slice) -> np.ndarray:
            nearest = np.partition(pair_sums(points[tile], packed), n_near, axis=1)
            return np.sqrt(np.sort(nearest[:, : n_near + 1])).sum(axis=1)

        reaches = np.concatenate(map_tiles(reach, len(points), len(points)))
        densities = np.bincount(of_row, weights) / np.maximum(reaches, 1e-150)
        order = np.argsort(-densities, kind="stable")
        parents, links = _link(points[order])
        return cls(
            points[order],
            firsts[order],
            np.argsort(order)[of_row],
            densities[order],
            parents,
            links,
        )

    def key_points(self, count: int, pruning: str) -> np.ndarray:
        """Indices into `points`."""
        keys = np.sort(
            np.argsort(-self.densities * self.links, kind="stable")[
                : math.ceil(_SPARE_POINTS * count)
            ]
        )
        while len(keys) > count:
            weakest = 1 + np.argmin((self.densities[keys] * _link(self.points[keys])[1])[1:])
            point, keys = self.points[keys[weakest]], np.delete(keys, weakest)
            if pruning == "merge":
                partner = self._distances(point)[keys].argmin()
                away = self._distances((point + self.points[keys[partner]]) / 2)
                away[np.delete(keys, partner)] = np.inf
                keys[partner] = away.argmin()
                keys.sort()
        return keys

    def spherical(self, keys: np.ndarray, radius: float) -> np.ndarray:
        """The points laid out again. A parent comes before its children, so plain loops do."""
        linked = np.setdiff1d(np.arange(1, len(self.points)), keys)
        depths, heights, laid = (
            np.zeros(len(self.points)),
            np.zeros(len(self.points)),
            self.points.copy(),
        )
        for point in linked[::-1]:
            parent = self.parents[point]
            heights[parent] = max(heights[parent], heights[point] + self.links[point])
        for point in linked:
            parent = self.parents[point]
            depths[point] = depths[parent] + self.links[point]
            shrink = radius / max(depths[point] + heights[point], 1e-300)
            laid[point] = laid[parent] + (self.points[point] - self.points[parent]) * shrink
        return laid

    def _distances(self, point: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.points - point, axis=1)


def completed(rows: Block, mds: bool = False) -> np.ndarray:
    """Usable rows with their gaps filled from one another, in float64."""
    return _completer(rows, mds)(rows.values)


def _completer(rows: Block, mds: bool) -> Callable[[np.ndarray], np.ndarray]:
    weights, mean = rows.weighted(np.ones(len(rows))), Profile.of(rows).mean
    measure = SharedMeasure(EUCLIDEAN.with_partial(), if_none_shared=np.nan)
    is_gap = np.isnan(rows.values)
    is_complete = ~is_gap[:, ~is_gap.all(axis=0)].any(axis=1)
    is_nested = bool(np.average(is_complete, weights=weights) >= _LEAST_COMPLETE)
    donors = Donors(rows.values, weights / min(weights.mean(), 1), measure, 2, is_nested, mean)

    def fill(values: np.ndarray) -> np.ndarray:
        filled, has_gaps = values.astype(np.float64), np.isnan(values).any(axis=1)
        if has_gaps.any():
            filled[has_gaps] = donors.fill(values[has_gaps], in_threads=True)
        return filled

    if not mds:
        return fill
    # Classical scaling of Euclidean distances is the projection on the two principal axes.
    centred = (fill(rows.values) - mean) * np.sqrt(weights)[:, None]
    axes = np.linalg.svd(centred, full_matrices=False)[2][:2]
    return lambda values: (fill(values) - mean) @ axes.T


def _link(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's nearest earlier one, and its distance."""
    packed = pack(points)

    def link(tile: slice) -> np.ndarray:
        squares = pair_sums(points[tile], packed)[:, : tile.stop]
        squares[np.arange(tile.start, tile.stop)[:, None] <= np.arange(tile.stop)] = np.inf
        return squares.argmin(axis=1)

    parents = np.concatenate(map_tiles(link, len(points), len(points)))
    links = np.linalg.norm(points - points[parents], axis=1)
    links[0] = np.linalg.norm(points - points[0], axis=1).max()
    return parents, links


def _rows_and_peaks(
    X: Any, sample_weight: Any, n_points: int, mds: bool
) -> tuple[np.ndarray, np.ndarray, DensityPeaks]:
    """All rows completed, which of them count, and the peaks of those."""
    check_count("n_points", n_points)
    table = as_table(X, sample_weight)
    if table.source.n_rows > MOST_ROWS:
        raise InputError(
            f"Key points compare all pairs of rows, so they take at most {MOST_ROWS:,}, not "
            f'{table.source.n_rows:,}. Pass a sample, or cluster with init="key-points".'
        )
    values, weights = to_numpy(table), collect(table, Block.usable_weights, "reading")
    has_weight = weights > 0
    check_usable(table, int(has_weight.sum()))
    is_observed = ~np.isnan(values[has_weight]).all(axis=0)
    notify_of_unobserved(table, is_observed)
    values = np.where(is_observed, values, np.nan)
    rows = _completer(Block(values[has_weight], weights[has_weight]), mds)(values)
    peaks = DensityPeaks.of(rows[has_weight], weights[has_weight])
    rows[np.isnan(values).all(axis=1)] = np.nan
    if not mds:
        rows[:, ~is_observed] = np.nan
    if n_points > len(peaks.points):
        raise InputError(
            f"n_points={n_points} is more than the {len(peaks.points)} distinct rows. Lower it."
        )
    return rows, has_weight, peaks
