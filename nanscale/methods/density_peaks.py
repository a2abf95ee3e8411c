"""Density peaks: key points and the spherical map (Niemelä, Äyrämö and Kärkkäinen, 2022)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.tiles import map_tiles
from nanscale.io.profile import Profile
from nanscale.kernels.distances import EUCLIDEAN
from nanscale.kernels.pairs import pack, pair_sums
from nanscale.methods.gap_distances.measures import SharedMeasure
from nanscale.methods.neighbour_imputation import Donors

PRUNINGS = ("drop", "merge")


@dataclass(frozen=True)
class DensityPeaks:
    """The distinct rows by descending density, each linked to its nearest denser row."""

    points: np.ndarray
    firsts: np.ndarray  # For each point, the index of the first given row that equals it.
    of_row: np.ndarray  # For each given row, the index of its point.
    densities: np.ndarray
    parents: np.ndarray
    links: np.ndarray  # The distance to each parent. For the densest point, that to the farthest.

    @classmethod
    def of(cls, rows: np.ndarray, weights: np.ndarray | None) -> "DensityPeaks":
        """Find the densities and links of complete `rows`, shape (n_rows, n_features).

        Equal rows become one point with their summed weight, so that no density is infinite.
        """
        points, firsts, of_row = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        packed, n_near = pack(points), min(thresholds.KEY_POINT_NEIGHBOURS, len(points) - 1)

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
        """Return the indices into `points` of `count` key points, shape (count,).

        Points are scored by density times link length. Spare ones are then pruned by "drop" or
        "merge".
        """
        keys = np.sort(
            np.argsort(-self.densities * self.links, kind="stable")[
                : math.ceil(thresholds.KEY_POINT_OVERSAMPLING * count)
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
        """Return the spherical map about the key points `keys`, shape (n_points, n_features).

        A parent comes before its children in `points`, so one loop each way visits every chain.
        """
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
    """Return usable `rows` with gaps imputed from one another, as float64. See `completer`."""
    return completer(rows, mds)(rows.values)


def completer(rows: Block, mds: bool) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that imputes gaps in any rows from their nearest neighbours in `rows`.

    It gives the shape (n_rows, n_features), or with `mds` a projection of shape (n_rows, 2).
    """
    weights, mean = rows.weighted(np.ones(len(rows))), Profile.of(rows).mean
    measure = SharedMeasure(EUCLIDEAN.with_partial(), if_none_shared=np.nan)
    is_gap = np.isnan(rows.values)
    is_complete = ~is_gap[:, ~is_gap.all(axis=0)].any(axis=1)
    is_nested = bool(
        np.average(is_complete, weights=weights) >= thresholds.KEY_POINT_MIN_COMPLETE_SHARE
    )
    counts = weights / min(weights.mean(), 1)
    donors = Donors(rows.values, counts, measure, thresholds.KEY_POINT_DONORS, is_nested, mean)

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
    """Return the index of each point's nearest earlier point, and its distance, (n_points,)."""
    packed = pack(points)

    def link(tile: slice) -> np.ndarray:
        squares = pair_sums(points[tile], packed)[:, : tile.stop]
        squares[np.arange(tile.start, tile.stop)[:, None] <= np.arange(tile.stop)] = np.inf
        return squares.argmin(axis=1)

    parents = np.concatenate(map_tiles(link, len(points), len(points)))
    links = np.linalg.norm(points - points[parents], axis=1)
    links[0] = np.linalg.norm(points - points[0], axis=1).max()
    return parents, links
