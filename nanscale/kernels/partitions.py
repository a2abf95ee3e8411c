"""What validity indices need from the distances between rows and the centres of many partitions.

Both functions add to `sums`, of shape (n_centers, 4): Σ w, Σ w d, Σ w d², and Σ w d / (d to the
nearest other centre). Partition p has the centres from `edges[p]` to `edges[p + 1]`. A row belongs
to its nearest centre there, unless the first partition has `labels`. Rows of weight 0 are left out.
"""

from typing import Any

import numpy as np

from nanscale.kernels.compile import inlined, kernel, routine
from nanscale.kernels.distances import Distance
from nanscale.kernels.elementary import divide, sqrt
from nanscale.kernels.rows import aligned_zeros, frozen
from nanscale.kernels.vectors import (
    absolute,
    fma,
    line_access,
    maximum,
    minimum,
    where_less,
    where_observed,
)

WEIGHT, DISTANCE, SQUARE, RATIO = range(4)
_TILE = 16  # Rows that are measured at once, one in each lane.
_CLUSTER, _OWN, _OTHER, _RATIO = range(4)  # The lines of a tile's notes on one partition.
_get, _put, _every = line_access(_TILE)


def add_distances(
    distances: np.ndarray,
    edges: np.ndarray,
    labels: np.ndarray | None,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add rows whose `distances` are known, shape (n_rows, n_centers)."""
    _run(distances, np.empty((0, 0)), False, False, edges, labels, weights, sums)


def add_rows(
    values: np.ndarray,
    centers: np.ndarray,
    distance: Distance,
    edges: np.ndarray,
    labels: np.ndarray | None,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Measure the rows over their observed features, and add them. The centres have no gaps.

    Only two distances of a row count in each partition, so the others need no root.
    """
    _run(values, centers, distance.power == 1, distance.is_rooted, edges, labels, weights, sums)


def _run(
    values: np.ndarray,
    centers: np.ndarray,
    cityblock: bool,
    is_rooted: bool,
    edges: np.ndarray,
    labels: np.ndarray | None,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    labels = np.empty(0, np.int32) if labels is None else labels
    given = map(frozen, (values, centers.astype(np.float64, copy=False), edges, labels, weights))
    cells, observed = aligned_zeros(2, values.shape[1], _TILE)
    distances = aligned_zeros(len(centers), _TILE) if len(centers) else cells
    _add(*given, cityblock, is_rooted, cells, observed, distances, aligned_zeros(4, _TILE), sums)


@kernel
def _add(
    values: np.ndarray,
    centers: np.ndarray,
    edges: np.ndarray,
    labels: np.ndarray,
    weights: np.ndarray,
    cityblock: bool,
    is_rooted: bool,
    cells: np.ndarray,
    observed: np.ndarray,
    distances: np.ndarray,
    notes: np.ndarray,
    sums: np.ndarray,
) -> None:
    for first in range(0, len(values), _TILE):
        n_rows = min(_TILE, len(values) - first)
        for lane in range(n_rows):
            for column in range(values.shape[1]):
                cells[column, lane] = values[np.uint64(first + lane), column]
        if len(centers):
            _measure(cells, observed, centers, cityblock, distances)
        for partition in range(len(edges) - 1):
            _note_two_nearest(distances, edges[partition], edges[partition + 1], notes)
            for lane in range(n_rows if len(labels) and not partition else 0):
                label = max(labels[first + lane], 0)
                if label != notes[_CLUSTER, lane]:
                    notes[_OTHER, lane], notes[_CLUSTER, lane] = notes[_OWN, lane], label
                    notes[_OWN, lane] = distances[label, lane]
            own = _get(notes, _OWN)
            ratios = divide(own, _get(notes, _OTHER))
            _put(notes, _OWN, sqrt(own) if is_rooted else own)
            _put(notes, _RATIO, sqrt(ratios) if is_rooted else ratios)
            for lane in range(n_rows):
                weight, cluster = weights[np.uint64(first + lane)], np.uint32(notes[_CLUSTER, lane])
                length, ratio = notes[_OWN, lane], notes[_RATIO, lane]
                if weight > 0:
                    sums[cluster, WEIGHT] += weight
                    sums[cluster, DISTANCE] += weight * length
                    sums[cluster, SQUARE] += weight * length * length
                    sums[cluster, RATIO] += weight * ratio if ratio == ratio else weight  # 0 / 0.


@routine
def _measure(
    cells: np.ndarray,
    observed: np.ndarray,
    centers: np.ndarray,
    cityblock: bool,
    distances: np.ndarray,
) -> None:
    """Set the tile's unrooted `distances`. Two centres at once fill the registers."""
    for feature in range(len(cells)):  # A gap becomes 0 in both, and so adds nothing below.
        own = _get(cells, feature)
        _put(observed, feature, where_observed(own, _every(1.0)))
        _put(cells, feature, where_observed(own, own))
    for center in range(0, len(centers), 2):
        i, j = np.uint64(center), np.uint64(min(center + 1, len(centers) - 1))
        first = second = _every(0.0)
        if cityblock:  # With this test inside one loop, cityblock takes half as long again.
            for feature in range(len(cells)):
                first = first + absolute(_offsets(cells, observed, feature, centers[i, feature]))
                second = second + absolute(_offsets(cells, observed, feature, centers[j, feature]))
        else:
            for feature in range(len(cells)):
                a = _offsets(cells, observed, feature, centers[i, feature])
                b = _offsets(cells, observed, feature, centers[j, feature])
                first, second = fma(a, a, first), fma(b, b, second)
        _put(distances, i, first)
        _put(distances, j, second)


@inlined
def _offsets(cells: np.ndarray, observed: np.ndarray, feature: int, center: float) -> Any:
    return fma(_get(observed, feature), _every(-center), _get(cells, feature))


@routine
def _note_two_nearest(distances: np.ndarray, first: int, stop: int, notes: np.ndarray) -> None:
    """Note each lane's first nearest centre in a range, its distance, and the next distance."""
    nearest, least, second = _every(np.float64(first)), _every(np.inf), _every(np.inf)
    for center in range(first, stop):
        distance = _get(distances, center)
        nearest = maximum(where_less(distance, least, _every(np.float64(center))), nearest)
        second = minimum(maximum(least, distance), second)
        least = minimum(distance, least)
    _put(notes, _CLUSTER, nearest)
    _put(notes, _OWN, least)
    _put(notes, _OTHER, second)
