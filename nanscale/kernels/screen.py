"""The search for the nearest centre: lattice scores first, exact distances where they leave doubt.

A score brackets the true distance. Where the best bracket lies clear of all others, the label is
proven; elsewhere `row_distance` decides. So the lattice's rounding never decides a label.
"""

from typing import NamedTuple

import numpy as np

from nanscale.kernels.compile import allocator, inlined, inlined_by_numba, routine
from nanscale.kernels.integers import greatest_cells, least_unsigned_cells
from nanscale.kernels.lattice import CHUNK, GROUP, Lattice, make_lattice, round_rows
from nanscale.kernels.rows import STRIP, list_bits, row_distance
from nanscale.kernels.scores import score
from nanscale.kernels.vectors import (
    bits_of,
    load,
    maximum,
    minimum,
    not_positive_bits,
    splat,
    store,
)

ROUND_DOWN = 1 - 2.0**-36  # Covers the rounding of float64 sums over 100,000 features.
_HALF = GROUP // 2  # Two running values for each lane fill the registers.
_NO_SCORE = np.int32(0x7F000000)
_FIRST, _SECOND, _LOWEST, _HIGHEST = range(4)


class LatticeScreen(NamedTuple):
    """The lattice, and working space for one group of rows."""

    lattice: Lattice
    cells: np.ndarray  # (pair of features, lane)
    scores: np.ndarray  # (centre, lane)
    notes: np.ndarray  # Of each lane: its two best scores, and its extreme cells.
    margins: np.ndarray  # What the scores prove, in lattice steps.
    unproven: np.ndarray  # The lanes where that is nothing.
    has_outsiders: bool  # Among the centres.
    cluster_bits: int  # The lowest bits of a noted score name its cluster.
    blur: np.float32  # By how many steps a lattice distance can be off,
    rounding: np.float32  # and by what share of itself a score can.


@inlined_by_numba
def make_screen(values: np.ndarray, centers: np.ndarray, cityblock: bool) -> LatticeScreen:
    """Prepare the search of some rows among `centers`, which are padded to whole strips."""
    lattice, n_features = make_lattice(values, centers, cityblock), values.shape[1]
    cluster_bits, n_chunks = 1, n_features // CHUNK + 1
    while cluster_bits < len(centers) - 1:
        cluster_bits = 2 * cluster_bits + 1
    # A difference is off by less than a step, and each chunk's sum by 1 from being halved.
    blur = 1.01 * n_features + n_chunks if cityblock else 1.01 * n_features**0.5 + n_chunks**0.5
    return LatticeScreen(
        lattice,
        _aligned(centers.shape[1] // 2, np.zeros(1, np.int32)),
        _aligned(len(lattice.centers), np.zeros(1, np.float32)),
        np.zeros((4, GROUP), np.int32),
        np.zeros(GROUP, np.float32),
        np.zeros(GROUP + STRIP, np.int32),
        lattice.is_outside.any(),
        cluster_bits,
        np.float32(blur),
        np.float32((n_chunks + 8) * 2.0**-23),
    )


@allocator
def _aligned(n_lines: int, like: np.ndarray) -> np.ndarray:
    """Room for a number in each lane, `n_lines` times. No vector straddles two cache lines."""
    memory = np.zeros(n_lines * GROUP + 16, like.dtype)
    return memory[(64 - np.int64(memory.ctypes.data) % 64) // 4 :]


@inlined_by_numba
def search(
    values: np.ndarray,
    rows: np.ndarray,
    count: int,
    centers: np.ndarray,
    cityblock: bool,
    screen: LatticeScreen,
    labels: np.ndarray,
    margins: np.ndarray,
) -> None:
    """Set the label and the margin of the first `count` of `rows`, which lists two groups more.

    A margin is at most the (unsquared) distance by which any other centre is farther.
    """
    lattice, unit = screen.lattice, 1 / np.float64(screen.lattice.scale)
    for first in range(0, count, GROUP):
        round_rows(values, rows, first, lattice, screen.cells)
        score(screen.cells, lattice.centers, cityblock, screen.scores, values, rows, first + GROUP)
        _take_notes(len(centers), (values.shape[1] + 1) // 2, screen)
        _prove(cityblock, screen)
        n_lanes, n_unproven = min(GROUP, count - first), 0
        for lane in range(n_lanes):
            row = np.uint64(rows[np.uint64(first + lane)])
            labels[row] = screen.notes[_FIRST, lane] & screen.cluster_bits
            margins[row] = screen.margins[lane] * unit
        for lane in range(n_lanes if screen.has_outsiders else 0):
            if lattice.is_outside[screen.notes[_FIRST, lane] & screen.cluster_bits]:
                screen.margins[lane] = 0
        for lane in range(0, n_lanes, STRIP):
            bits = not_positive_bits(load(screen.margins, lane, STRIP))
            bits &= (1 << min(n_lanes - lane, STRIP)) - 1
            if bits:
                n_unproven = list_bits(bits, 1, lane, 1, screen.unproven, n_unproven)
        for slot in range(n_unproven):
            lane = screen.unproven[slot]
            row = np.intp(rows[first + lane])
            labels[row], margins[row] = _search_exactly(
                values, row, centers, cityblock, screen, lane
            )


@inlined
def _take_notes(n_clusters: int, n_pairs: int, screen: LatticeScreen) -> None:
    """Positive floats order like their bits, so a score's lowest bits can name its cluster."""
    score_bits = splat(np.int32(~screen.cluster_bits), _HALF)
    for lane in range(0, GROUP, _HALF):
        first = second = splat(_NO_SCORE, _HALF)
        for cluster in range(n_clusters):
            key = bits_of(load(screen.scores, cluster * GROUP + lane, _HALF)) & score_bits
            key = key | splat(np.int32(cluster), _HALF)
            first, second = minimum(first, key), minimum(second, maximum(first, key))
        store(screen.notes, _FIRST * GROUP + lane, first)
        store(screen.notes, _SECOND * GROUP + lane, second)

        lowest = highest = load(screen.cells, lane, _HALF)
        for pair in range(1, n_pairs):
            cells = load(screen.cells, pair * GROUP + lane, _HALF)
            lowest, highest = least_unsigned_cells(lowest, cells), greatest_cells(highest, cells)
        store(screen.notes, _LOWEST * GROUP + lane, lowest)
        store(screen.notes, _HIGHEST * GROUP + lane, highest)


@inlined
def _steps(half: float, cityblock: bool) -> float:
    """The unsquared lattice distance of a score."""
    return half + half if cityblock else np.sqrt(half + half)


@inlined
def _highest(screen: LatticeScreen, lane: int) -> int:
    """A row's highest cell, which is negative if it observes nothing."""
    pair = screen.notes[_HIGHEST, lane]
    return max(np.int16(pair), np.int16(pair >> 16))


@routine
def _prove(cityblock: bool, screen: LatticeScreen) -> None:
    """The least that the second centre is away, less the most that the first is; else 0.

    A row that touches the wall may lie beyond it, and so farther than its scores say.
    """
    notes, bits, one = screen.notes, np.int32(screen.cluster_bits), np.float32(1)
    top = np.int16(screen.lattice.top)
    for lane in range(GROUP):
        first = _steps(np.int32(notes[_FIRST, lane] | bits).view(np.float32), cityblock)
        second = _steps(np.int32(notes[_SECOND, lane] & ~bits).view(np.float32), cityblock)
        margin = second * (one - screen.rounding) - first * (one + screen.rounding)
        lowest, highest = notes[_LOWEST, lane], _highest(screen, lane)
        is_inside = (np.int16(lowest) != 0) & (np.int16(lowest >> 16) != 0)
        is_inside &= (highest >= 0) & (highest < top)
        screen.margins[lane] = margin - screen.blur - screen.blur if is_inside else np.float32(0)


@inlined
def _search_exactly(
    values: np.ndarray,
    row: int,
    centers: np.ndarray,
    cityblock: bool,
    screen: LatticeScreen,
    lane: int,
) -> tuple[int, float]:
    """Measure the best-scored centre, and every other that its score does not put beyond it."""
    if _highest(screen, lane) < 0:
        return -1, np.inf
    scale, sure = np.float64(screen.lattice.scale), 1 - np.float64(screen.rounding)
    label = favourite = screen.notes[_FIRST, lane] & screen.cluster_bits
    least = row_distance(values, row, centers, label, cityblock)
    reach = ((least if cityblock else np.sqrt(least)) * scale + screen.blur) / sure
    beyond = (reach if cityblock else reach * reach) / 2
    second, best_skipped = np.inf, np.float32(np.inf)
    for cluster in range(len(centers)):
        its_score = screen.scores[np.uint64(cluster * GROUP + lane)]
        if its_score > beyond:
            best_skipped = min(best_skipped, its_score)
        elif cluster != favourite:
            distance = row_distance(values, row, centers, cluster, cityblock)
            if distance < least or (distance == least and cluster < label):
                label, least, distance = cluster, distance, least
            second = min(second, distance)
    if not cityblock:
        least, second = np.sqrt(least), np.sqrt(second)
    second = min(second, (_steps(best_skipped, cityblock) * sure - screen.blur) / scale)
    return label, second * ROUND_DOWN - least
