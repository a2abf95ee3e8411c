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
        """Indices into `points`."""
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
    return completer(rows, mds)(rows.values)


def completer(rows: Block, mds: bool) -> Callable[[np.ndarray], np.ndarray]:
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
