"""The search for the nearest centre: float32 scores first, exact distances where they leave doubt.

A score brackets the true distance. Where the best bracket lies clear of all others, the label is
proven; elsewhere `row_distance` decides. So rounding in float32 never decides a label.
"""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import allocator, inlined, routine
from nanscale.kernels.rows import STRIP, WORD, list_bits, load_strip, row_distance
from nanscale.kernels.scores import (
    PANEL,
    TILE,
    Panels,
    Tile,
    cell_offset,
    fill_panels,
    make_room,
    rounding_error,
    score_cityblock,
    score_euclidean,
)
from nanscale.kernels.vectors import (
    LANES,
    absolute,
    bits_of,
    fma,
    gap_bits,
    load,
    maximum,
    minimum,
    smallest,
    splat,
    store,
    to_float32,
    total,
    where_equal,
    where_observed,
)

ROUND_DOWN = 1 - 2.0**-36  # Covers the rounding of float64 sums over 100,000 features.
_TOO_FAR = np.float32(1e25)  # The norm beyond which a row's scores could overflow.
_UNDERFLOW = np.float32(1e-15)


class Screen(NamedTuple):
    """The centres laid out for the search, and its working space for one tile of rows."""

    origin: np.ndarray  # Subtracted from rows and centres, in the rows' dtype,
    scale: float  # which are then multiplied by this power of two, to suit float32.
    panels: Panels
    tile: Tile
    clusters: np.ndarray  # The cluster of each column of scores.
    firsts: np.ndarray  # Each slot's best score, with its cluster in the lowest bits,
    seconds: np.ndarray  # its next score,
    margins: np.ndarray  # and what they prove.


@allocator
def make_screen(values: np.ndarray, centers: np.ndarray, cityblock: bool) -> Screen:
    """Prepare the search among `centers`, which are padded to whole strips."""
    panels, tile = make_room(len(centers), values.shape[1])
    origin, moved = np.zeros(centers.shape[1], values.dtype), np.zeros(centers.shape)
    scale = values.dtype.type(_move_to_origin(centers, origin, moved))
    fill_panels(moved, cityblock, panels)
    clusters = np.zeros(len(panels.norms), np.int32)
    for cluster in range(len(clusters)):
        clusters[cluster] = cluster
    firsts, seconds = np.zeros(TILE, np.int32), np.zeros(TILE, np.int32)
    return Screen(
        origin, scale, panels, tile, clusters, firsts, seconds, np.zeros(TILE, np.float32)
    )


@routine
def _move_to_origin(centers: np.ndarray, origin: np.ndarray, moved: np.ndarray) -> float:
    """Choose the origin and the scale, and apply them to the centres.

    The origin is the centre nearest the centres' mean: a far one does not drag it away.
    """
    n_clusters, width = centers.shape
    for cluster in range(n_clusters):
        for feature in range(width):
            moved[0, feature] += centers[cluster, feature] / n_clusters
    middle, least = 0, np.inf
    for cluster in range(n_clusters):
        distance = 0.0
        for feature in range(width):
            distance += abs(centers[cluster, feature] - moved[0, feature])
        if distance < least:
            middle, least = cluster, distance

    reach = 0.0
    for feature in range(width):
        origin[feature] = min(max(centers[middle, feature], -3e38), 3e38)
    for cluster in range(n_clusters):
        for feature in range(width):
            moved[cluster, feature] = centers[cluster, feature] - origin[feature]
            reach = max(reach, abs(moved[cluster, feature]))
    # The farthest centre goes to about 2²⁰, which leaves room for squares above and below.
    scale = 2.0 ** (20 - np.ceil(np.log2(max(reach, 1e-30)))) if reach else 1.0
    for cluster in range(n_clusters):
        for feature in range(width):
            moved[cluster, feature] *= scale
    return scale


@inlined
def search(
    values: np.ndarray,
    rows: np.ndarray,
    count: int,
    ahead: int,
    centers: np.ndarray,
    cityblock: bool,
    screen: Screen,
    labels: np.ndarray,
    margins: np.ndarray,
) -> None:
    """Set the label and the margin of the first `count` of `rows`. Row `ahead` comes next.

    A margin is at most the (unsquared) distance by which any other centre is farther.
    """
    _pack(values, rows, count, screen.origin, screen.scale, cityblock, screen.tile)
    if cityblock:
        score_cityblock(count, screen.tile, screen.panels)
    else:
        score_euclidean(count, screen.tile, screen.panels, values, ahead)
    cluster_bits = _two_smallest(
        count, screen.tile.scores, screen.clusters, screen.firsts, screen.seconds
    )
    _prove(count, cluster_bits, cityblock, screen)

    unit = 1 / np.float64(screen.scale)
    n_unproven = 0
    for slot in range(count):
        row = np.uint64(rows[slot])
        labels[row], margins[row] = screen.firsts[slot] & cluster_bits, screen.margins[slot] * unit
        n_unproven += screen.margins[slot] == 0
    for slot in range(count if n_unproven else 0):
        if screen.margins[slot] == 0:
            row = rows[slot]
            labels[row], margins[row] = _search_exactly(
                values, row, centers, cityblock, screen, slot
            )


@routine
def _pack(
    values: np.ndarray,
    rows: np.ndarray,
    count: int,
    origin: np.ndarray,
    scale: float,
    cityblock: bool,
    tile: Tile,
) -> None:
    """Copy the rows to float32 about the origin, and note their norms and their gaps."""
    n_features, width = values.shape[1], len(origin)
    for slot in range(count):
        row, sums = rows[slot], splat(np.float32(0), STRIP)
        first = cell_offset(slot, 0, width)
        start = end = slot * tile.gaps.shape[1]
        for word in range((width + WORD - 1) // WORD):
            bits, n_strips = 0, min(width - word * WORD, WORD) // STRIP
            for strip in range(n_strips):
                feature = word * WORD + strip * STRIP
                cells = load_strip(values, row, feature)
                moved = to_float32((cells - load(origin, feature, STRIP)) * splat(scale, STRIP))
                filled = where_observed(cells, moved)
                store(
                    tile.cells, first + cell_offset(0, feature, 0), moved if cityblock else filled
                )
                sums = sums + absolute(filled) if cityblock else fma(filled, filled, sums)
                bits |= gap_bits(cells) << strip * STRIP
            end = list_bits(bits, n_strips, word * WORD * PANEL, PANEL, tile.gaps, end)
        n_gaps = end - start
        tile.n_gaps[slot] = n_gaps - (width - n_features)  # Lanes beyond the row's end come last.
        tile.norms[slot] = total(sums) if n_gaps < width else np.float32(-1)


@routine
def _two_smallest(
    count: int, scores: np.ndarray, clusters: np.ndarray, firsts: np.ndarray, seconds: np.ndarray
) -> int:
    """Each row's two smallest scores as integers, and the mask of the bits that name a cluster.

    Positive floats order like their bits, so the cluster can ride in the lowest bits of its score.
    """
    width = scores.shape[1]
    cluster_bits = 1
    while cluster_bits < width - 1:
        cluster_bits = 2 * cluster_bits + 1
    score_bits = splat(np.int32(~cluster_bits), LANES)
    for slot in range(count):
        best, next_best = _sorted_keys(scores, slot, clusters, np.intp(0), score_bits)
        for panel in range(1, width // PANEL):
            low, high = _sorted_keys(scores, slot, clusters, panel * PANEL, score_bits)
            next_best = minimum(minimum(next_best, high), maximum(best, low))
            best = minimum(best, low)
        firsts[slot] = first = smallest(best)
        seconds[slot] = smallest(where_equal(best, splat(first, LANES), next_best, best))
    return cluster_bits


@inlined
def _sorted_keys(scores: np.ndarray, slot: int, clusters: np.ndarray, first: int, mask: Any) -> Any:
    offset = slot * scores.shape[1] + first
    left = bits_of(load(scores, offset, LANES)) & mask | load(clusters, first, LANES)
    right = bits_of(load(scores, offset + LANES, LANES)) & mask | load(
        clusters, first + LANES, LANES
    )
    return minimum(left, right), maximum(left, right)


@inlined
def _at_least(score: float, norm: float, error: float, cityblock: bool) -> float:
    """The least unsquared distance that a score allows, for a row of this norm."""
    one, zero = np.float32(1), np.float32(0)
    if cityblock:
        least = score * (one - error) - error * norm - _UNDERFLOW
    else:
        least = np.sqrt(max(score - _UNDERFLOW, zero)) * np.float32(1 - 2.0**-22)
    return least if norm < _TOO_FAR else zero


@inlined
def _prove(count: int, cluster_bits: int, cityblock: bool, screen: Screen) -> None:
    """The least that the second centre is away, less the most that the first is; else 0."""
    error = np.float32(rounding_error(screen.panels.n_features))
    for slot in range(count):
        # For now the margins hold the norm of the best centre, so that the next loop vectorises.
        screen.margins[slot] = screen.panels.norms[np.uint64(screen.firsts[slot] & cluster_bits)]
    for slot in range(count):
        norm = screen.tile.norms[slot]
        first = max(np.int32(screen.firsts[slot] | cluster_bits).view(np.float32), np.float32(0))
        second = np.int32(screen.seconds[slot] & ~cluster_bits).view(np.float32)
        most = first + _UNDERFLOW + np.float32(3) * error * (first + norm + screen.margins[slot])
        most = most if cityblock else np.sqrt(most)
        margin = _at_least(second, norm, error, cityblock) - most
        screen.margins[slot] = margin if (margin > 0) & (norm >= 0) else np.float32(0)


@inlined
def _search_exactly(
    values: np.ndarray, row: int, centers: np.ndarray, cityblock: bool, screen: Screen, slot: int
) -> tuple[int, float]:
    """Measure every centre that its score does not put beyond the best so far."""
    error = np.float32(rounding_error(values.shape[1]))
    norm, unit = screen.tile.norms[slot], 1 / np.float64(screen.scale)
    if norm < 0:
        return -1, np.inf
    label, least, reach, second = 0, np.inf, np.inf, np.inf
    for cluster in range(len(centers)):
        away = _at_least(screen.tile.scores[slot, cluster], norm, error, cityblock) * unit
        if not away > reach:
            distance = row_distance(values, row, centers, cluster, cityblock)
            away = distance if cityblock else np.sqrt(distance)
            if distance < least:
                label, least, reach, away = cluster, distance, away, reach
        second = min(second, away)
    return label, second * ROUND_DOWN - reach
