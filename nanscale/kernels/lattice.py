"""Rows and centres as 16-bit whole numbers, on a lattice that fills a box around most rows.

Whatever lies outside the box moves to its wall. That widens no difference in any feature, so
lattice distances stay lower bounds, with gaps too. The choice of the box changes how much the
screen proves, and never a label.
"""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import inlined, inlined_by_numba, routine
from nanscale.kernels.integers import GAP, pairs_by_row
from nanscale.kernels.rows import STRIP, load_strip
from nanscale.kernels.vectors import LANES, load, maximum, minimum, splat, store, to_float32

GROUP = 8 * LANES  # Rows that are scored together, one to a lane.
CHUNK = 32  # Features whose squares are summed as 32-bit integers.
_N_PROBES, _ROWS_IN_A_PROBE = 8, 16


class Lattice(NamedTuple):
    """A value becomes ⌊(value − corner) × scale⌋, kept from 0 to `top`."""

    corner: np.ndarray  # In the rows' dtype, as is the scale.
    scale: float
    top: int
    centers: np.ndarray  # int32 (centre, pair of features)
    is_outside: np.ndarray  # Whether each centre was moved to the wall.


@inlined_by_numba
def make_lattice(values: np.ndarray, centers: np.ndarray, cityblock: bool) -> Lattice:
    """For these rows, and for `centers` that are padded to whole strips."""
    (n_clusters, width), n_features = centers.shape, values.shape[1]
    ends, corner = np.zeros((4, width), values.dtype), np.zeros(width, values.dtype)
    side = _choose_box(values, centers, ends, corner)
    top = _finest_top(centers, n_features, corner, side, cityblock)
    limit = 1e30 if values.itemsize == 4 else 1e100  # Beyond it, differences or squares overflow.
    scale = values.dtype.type(min(max(top / side, 1 / limit), limit))
    if not 1 / limit < top / side < limit:
        top = min(top, 65_000 // 6)  # Safe for any box, since 6² is more than a chunk.

    pairs = np.zeros((n_clusters, width // 2), np.int32)
    is_outside = np.zeros(n_clusters, np.bool_)
    for cluster in range(n_clusters):
        for feature in range(n_features):
            coordinate = (centers[cluster, feature] - corner[feature]) * scale
            is_outside[cluster] |= not 0 <= coordinate <= top
            pairs[cluster, feature // 2] |= int(min(max(coordinate, 0), top)) << 16 * (feature % 2)
    return Lattice(corner, scale, top, pairs, is_outside)


@routine
def _choose_box(
    values: np.ndarray, centers: np.ndarray, ends: np.ndarray, corner: np.ndarray
) -> float:
    """Set the corner, and give the side: a few times the range that every probe of rows spans.

    A few outliers spoil some probes, and not all.
    """
    (n_rows, n_features), width = values.shape, len(corner)
    infinity, widest = values.dtype.type(np.inf), 0.0
    step = max(n_rows // (_N_PROBES * _ROWS_IN_A_PROBE), 1)
    for feature in range(width):
        ends[0, feature], ends[1, feature] = -infinity, infinity
    for probe in range(_N_PROBES):
        for feature in range(0, width, STRIP):
            low, high = splat(infinity, STRIP), splat(-infinity, STRIP)
            for nth in range(probe, _N_PROBES * _ROWS_IN_A_PROBE, _N_PROBES):
                cells = load_strip(values, nth * step % n_rows, feature)
                low, high = minimum(cells, low), maximum(cells, high)
            store(ends, 2 * width + feature, low)
            store(ends, 3 * width + feature, high)
        for feature in range(n_features):
            if ends[2, feature] <= ends[3, feature]:
                ends[0, feature] = max(ends[0, feature], ends[2, feature])
                ends[1, feature] = min(ends[1, feature], ends[3, feature])

    reach = 0.0
    for feature in range(n_features):
        if ends[1, feature] == infinity:
            ends[0, feature] = ends[1, feature] = min(max(centers[0, feature], -3e38), 3e38)
        widest = max(widest, abs(np.float64(ends[1, feature]) - ends[0, feature]))
        for cluster in range(len(centers) if widest == 0 else 0):
            reach = max(reach, abs(centers[cluster, feature] - ends[0, feature]))
    # Rounding matters less in few features, so there the box has more room for long tails.
    side = max(widest if widest else reach, 1e-300) * min(max(160 / n_features, 3.2), 8.0)
    for feature in range(n_features):
        middle = (np.float64(ends[0, feature]) + ends[1, feature]) / 2
        corner[feature] = (
            max(middle - side / 2, -3e38) if values.itemsize == 4 else middle - side / 2
        )
    return side


@routine
def _finest_top(
    centers: np.ndarray, n_features: int, corner: np.ndarray, side: float, cityblock: bool
) -> int:
    """The most steps along a side at which no chunk's sum of squares can pass 2³²."""
    largest = 1.0
    for first in range(0, 0 if cityblock else n_features, CHUNK):
        squares = 0.0
        for feature in range(first, min(first + CHUNK, n_features)):
            farthest = 0.0
            for cluster in range(len(centers)):
                farthest = max(
                    farthest, abs((centers[cluster, feature] - corner[feature]) / side - 0.5)
                )
            squares += (0.5 + min(farthest, 0.5)) ** 2
        largest = max(largest, squares)
    return int(min(-GAP - 1, 65_000 / np.sqrt(largest)))


@inlined
def round_rows(
    values: np.ndarray, rows: np.ndarray, first: int, lattice: Lattice, cells: np.ndarray
) -> None:
    """Fill `cells` (pair of features, lane) with the group that begins at `rows[first]`."""
    scale, top = splat(lattice.scale, STRIP), splat(np.float32(lattice.top), STRIP)
    for lane in range(0, GROUP, 8):
        at = np.uint64(first + lane)
        for strip in range(len(lattice.corner) // STRIP):
            how = strip * STRIP, load(lattice.corner, strip * STRIP, STRIP), scale, top
            pairs = pairs_by_row(
                (
                    _rounded(values, rows, at, 0, how),
                    _rounded(values, rows, at, 1, how),
                    _rounded(values, rows, at, 2, how),
                    _rounded(values, rows, at, 3, how),
                    _rounded(values, rows, at, 4, how),
                    _rounded(values, rows, at, 5, how),
                    _rounded(values, rows, at, 6, how),
                    _rounded(values, rows, at, 7, how),
                )
            )
            for pair in range(4):
                store(cells, (4 * strip + pair) * GROUP + lane, pairs[pair])


@inlined
def _rounded(values: np.ndarray, rows: np.ndarray, first: int, lane: int, how: Any) -> Any:
    feature, corner, scale, top = how
    cells = load_strip(values, rows[first + np.uint64(lane)], feature)
    inside = minimum(
        top, maximum(splat(np.float32(0), STRIP), to_float32((cells - corner) * scale))
    )
    return maximum(inside, splat(np.float32(GAP), STRIP))  # Only now does NaN give way.
