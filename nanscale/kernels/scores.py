"""The register-tiled inner loops: a tile of rows against panels of centres, in float32.

A Euclidean score is |x|² + |c|² − 2x·c with the row's gaps as 0, which is one FMA per element,
less c² at each gap. Both norms are shrunk by the largest possible rounding error, which makes the
score a lower bound.
"""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import allocator, inlined, routine
from nanscale.kernels.rows import STRIP
from nanscale.kernels.vectors import LANES, absolute, fma, load, maximum, prefetch, splat, store

TILE = 192  # Rows that go through all stages together, while they are in the cache.
PANEL = 2 * LANES  # Centres scored at once.
_ROWS = 6  # 6 rows by 2 registers of centres keep 12 of AVX2's 16 registers busy with sums.
_NO_CENTER = np.float32(1e30)  # What the lanes that fill the last panel score, at least.


class Panels(NamedTuple):
    """The centres, `PANEL` of them side by side."""

    cells: np.ndarray  # (panel × feature, lane); times −2 for Euclidean scores.
    squares: np.ndarray  # (panel × feature, lane), with a row of zeros after each panel.
    norms: np.ndarray  # The shrunken sum of each centre's squares.
    n_clusters: int
    n_features: int


class Tile(NamedTuple):
    """Rows that await their scores. A slot is a row's place here."""

    cells: np.ndarray  # Flat, see `cell_offset`. Gaps are 0 for Euclidean scores, else NaN.
    norms: np.ndarray  # Each row's distance from the origin; -1 if it observes nothing.
    gaps: np.ndarray  # (slot, gap): the row's missing features, times `PANEL`.
    n_gaps: np.ndarray
    scores: np.ndarray  # (slot, cluster)


@allocator
def make_room(n_clusters: int, n_features: int) -> tuple[Panels, Tile]:
    """Empty panels and an empty tile."""
    n_panels, width = -(-n_clusters // PANEL), n_features + -n_features % STRIP
    panels = Panels(
        np.zeros((n_panels * n_features, PANEL), np.float32),
        np.zeros((n_panels * (n_features + 1), PANEL), np.float32),
        np.zeros(n_panels * PANEL, np.float32),
        n_clusters,
        n_features,
    )
    tile = Tile(
        np.zeros(TILE * width, np.float32),
        np.zeros(TILE, np.float32),
        np.zeros((TILE, 2 * width + STRIP), np.int32),
        np.zeros(TILE, np.int32),
        np.zeros((TILE, n_panels * PANEL), np.float32),
    )
    for cluster in range(n_clusters, n_panels * PANEL):
        panels.norms[cluster] = _NO_CENTER
        for slot in range(TILE):
            tile.scores[slot, cluster] = _NO_CENTER
    return panels, tile


@inlined
def cell_offset(slot: int, feature: int, width: int) -> int:
    """Six rows take turns, strip by strip, so the inner loop finds them at constant offsets."""
    within = feature % STRIP
    return (
        (slot - slot % _ROWS) * width + (feature - within) * _ROWS + slot % _ROWS * STRIP + within
    )


@inlined
def rounding_error(n_features: int) -> float:
    """Bounds a score's rounding error, as a share of the row's norm plus the centre's.

    A score is a chain of at most 2 operations per feature, on sums of at most twice those norms.
    """
    return (4 * n_features + 32) * 2.0**-24


@routine
def fill_panels(centers: np.ndarray, cityblock: bool, panels: Panels) -> None:
    """Transpose the centres into `panels`."""
    n_features = panels.n_features
    for cluster in range(len(centers)):
        panel, lane, norm = cluster // PANEL, cluster % PANEL, 0.0
        for feature in range(n_features):
            cell = centers[cluster, feature]
            panels.cells[panel * n_features + feature, lane] = cell if cityblock else -2 * cell
            panels.squares[panel * (n_features + 1) + feature, lane] = cell * cell
            norm += cell * cell
        panels.norms[cluster] = 0.0 if cityblock else norm * (1 - rounding_error(n_features))


@routine
def score_euclidean(count: int, tile: Tile, panels: Panels, values: np.ndarray, ahead: int) -> None:
    """Score the first `count` rows, and meanwhile fetch the tile of `values` from row `ahead`."""
    _level_gap_lists(count, tile.gaps, tile.n_gaps, values.shape[1] * PANEL)
    line, cell = 64 // values.itemsize, ahead * values.shape[1]
    n_panels = len(panels.norms) // PANEL
    n_lines = TILE * values.shape[1] // line // (n_panels * (count // _ROWS) + 1) + 1
    for panel in range(n_panels):
        for slot in range(0, count, _ROWS):
            for _ in range(n_lines):
                prefetch(values, cell)
                cell += line
            if panel * PANEL + LANES < panels.n_clusters:
                _score_rows(tile, slot, panels, panel, splat(np.float32(0), PANEL))
            else:
                _score_rows(tile, slot, panels, panel, splat(np.float32(0), LANES))


@inlined
def _level_gap_lists(count: int, gaps: np.ndarray, n_gaps: np.ndarray, no_gap: int) -> None:
    """Fill the lists of each six rows to one length, and note it at the first of them."""
    for first in range(0, count, _ROWS):
        longest = 0
        for row in range(_ROWS):
            longest = max(longest, n_gaps[np.uint64(first + row)])
        for offset in range(0, longest, STRIP):
            for row in range(_ROWS):
                end = (first + row) * gaps.shape[1] + n_gaps[np.uint64(first + row)]
                store(gaps, end + offset, splat(np.int32(no_gap), STRIP))
        n_gaps[np.uint64(first)] = longest


@inlined
def _score_rows(tile: Tile, slot: int, panels: Panels, panel: int, lanes: Any) -> None:
    n_features, n_gaps = panels.n_features, tile.n_gaps[np.uint64(slot)]
    cells, squares = panel * n_features * PANEL, panel * (n_features + 1) * PANEL
    norms = load(panels.norms, panel * PANEL, lanes)
    sums = (norms, norms, norms, norms, norms, norms)

    # Gaps are bound by loads and features by FMAs, so in turns they hide each other.
    n_turns, rows = min(n_gaps, n_features // 4), slot * (len(tile.cells) // TILE)
    for turn in range(n_turns):
        sums = _without_gap(sums, tile.gaps, slot, turn, panels.squares, squares)
        sums = _with_features(sums, tile.cells, rows, panels.cells, cells, 4 * turn, 4)
    for gap in range(n_turns, n_gaps):
        sums = _without_gap(sums, tile.gaps, slot, gap, panels.squares, squares)
    for turn in range(n_turns, n_features // 4):
        sums = _with_features(sums, tile.cells, rows, panels.cells, cells, 4 * turn, 4)
    sums = _with_features(
        sums, tile.cells, rows, panels.cells, cells, n_features & ~3, n_features & 3
    )

    shrink = splat(np.float32(1 - rounding_error(n_features)), lanes)
    for row in range(_ROWS):
        score = fma(splat(tile.norms[np.uint64(slot + row)], lanes), shrink, sums[row])
        store(tile.scores, (slot + row) * tile.scores.shape[1] + panel * PANEL, score)


@inlined
def _at(array: np.ndarray, row: int, column: int) -> Any:
    """Unsigned indices spare numba's test for negative ones."""
    return array[np.uint64(row), np.uint64(column)]


@inlined
def _cell(cells: np.ndarray, offset: int, lanes: Any) -> Any:
    return splat(cells[np.uint64(offset)], lanes)


@inlined
def _with_features(
    sums: Any,
    rows: np.ndarray,
    first_row: int,
    panels: np.ndarray,
    first_center: int,
    feature: int,
    count: int,
) -> Any:
    a, b, c, d, e, f = sums
    first = first_row + cell_offset(0, feature, 0)
    for step in range(count):
        centers = load(panels, first_center + (feature + step) * PANEL, a)
        a = fma(_cell(rows, first + step, a), centers, a)
        b = fma(_cell(rows, first + step + STRIP, b), centers, b)
        c = fma(_cell(rows, first + step + 2 * STRIP, c), centers, c)
        d = fma(_cell(rows, first + step + 3 * STRIP, d), centers, d)
        e = fma(_cell(rows, first + step + 4 * STRIP, e), centers, e)
        f = fma(_cell(rows, first + step + 5 * STRIP, f), centers, f)
    return a, b, c, d, e, f


@inlined
def _without_gap(
    sums: Any, gaps: np.ndarray, slot: int, gap: int, squares: np.ndarray, first: int
) -> Any:
    a, b, c, d, e, f = sums
    return (
        a - load(squares, first + _at(gaps, slot, gap), a),
        b - load(squares, first + _at(gaps, slot + 1, gap), b),
        c - load(squares, first + _at(gaps, slot + 2, gap), c),
        d - load(squares, first + _at(gaps, slot + 3, gap), d),
        e - load(squares, first + _at(gaps, slot + 4, gap), e),
        f - load(squares, first + _at(gaps, slot + 5, gap), f),
    )


@routine
def score_cityblock(count: int, tile: Tile, panels: Panels) -> None:
    """Score the first `count` rows. `maximum` turns the NaN of a gap into 0."""
    zero = splat(np.float32(0), PANEL)
    n_features = panels.n_features
    for panel in range(len(panels.norms) // PANEL):
        for slot in range(0, count, 3):
            a = b = c = load(panels.norms, panel * PANEL, PANEL)
            first = cell_offset(slot, 0, len(tile.cells) // TILE)
            for feature in range(n_features):
                centers = load(panels.cells, (panel * n_features + feature) * PANEL, PANEL)
                cell = first + cell_offset(0, feature, 0)
                a = a + maximum(absolute(_cell(tile.cells, cell, a) - centers), zero)
                b = b + maximum(absolute(_cell(tile.cells, cell + STRIP, b) - centers), zero)
                c = c + maximum(absolute(_cell(tile.cells, cell + 2 * STRIP, c) - centers), zero)
            for row, score in enumerate((a, b, c)):
                store(tile.scores, (slot + row) * tile.scores.shape[1] + panel * PANEL, score)
