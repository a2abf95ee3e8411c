"""Measure a tile of rows against Gaussians, and add it to their sums. Each lane takes a row.

With P a precision matrix, G a row's gaps, d its offset from the mean (0 at G) and p = (Pd)[G], the
observed part has the squared distance dᵀPd − pᵀ inv(P[G, G]) p, and its log determinant exceeds
the whole's by log det P[G, G]. The gaps have the conditional offsets −inv(P[G, G]) p, and the
covariance inv(P[G, G]). Sweeping P[G, G], bordered by p and dᵀPd, gives all of these. So a row
costs numbers² + gaps³, and the rows of a tile must have equally many gaps, though not the same.
If all components share P, a row without gaps pays numbers² only once.
"""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import inlined, inlined_by_numba, routine
from nanscale.kernels.elementary import divide, log
from nanscale.kernels.rows import STRIP, aligned_zeros, padded_width
from nanscale.kernels.vectors import (
    count_bits,
    fma,
    line_access,
    load,
    maximum,
    not_positive_bits,
    splat,
    store,
    total,
)

TILE = 16  # It fixes the order of the sums, so it must not depend on the machine.
_ALL_LANES = 2**TILE - 1
_LEAST_PIVOT = 1e-14  # As a share of the cell that it was before the sweep.
get, put, every = line_access(TILE)


class Tile(NamedTuple):
    """The last axis of each array is the lane."""

    cells: np.ndarray  # By number, with 0 at a gap.
    observed: np.ndarray  # 1, or 0 at a gap.
    gaps: np.ndarray  # The numbers that a row lacks, ascending.
    offsets: np.ndarray  # d, from the component in hand.
    pulls: np.ndarray  # Pd while the rows are measured, and then d times the row's share.
    spare: np.ndarray
    borders: np.ndarray  # By component: p, and then dᵀPd.
    matrix: np.ndarray  # The lower half of the bordered one, line by line.
    by_row: np.ndarray  # A strip of each row's d. Here the lane is the first axis.

    @classmethod
    def empty(cls, n_components: int, n_numbers: int, most_gaps: int) -> "Tile":
        cells, observed, spare = aligned_zeros(3, n_numbers + 1, TILE)
        offsets, pulls = aligned_zeros(2, padded_width(n_numbers), TILE)
        gaps = np.zeros((n_numbers + 1, TILE), np.uint64)
        borders = aligned_zeros(n_components, most_gaps + 1, TILE)
        matrix = aligned_zeros((most_gaps + 1) * (most_gaps + 4) // 2, TILE)
        return cls(
            cells,
            observed,
            gaps,
            offsets,
            pulls,
            spare,
            borders,
            matrix,
            aligned_zeros(TILE, STRIP),
        )


@inlined_by_numba
def measure_diagonal(
    means: np.ndarray, precisions: np.ndarray, log_variances: np.ndarray, k: int, tile: Tile
) -> tuple[Any, Any]:
    """Of the observed numbers: the squared distance from component k, and the log determinant."""
    distance = log_determinant = every(0.0)
    for i in range(means.shape[1]):
        observed = get(tile.observed, i)
        offset = fma(observed, every(-means[k, i]), get(tile.cells, i))
        distance = fma(offset * every(precisions[k, i]), offset, distance)
        log_determinant = fma(observed, every(log_variances[k, i]), log_determinant)
    return distance, log_determinant


@inlined_by_numba
def add_diagonal(
    means: np.ndarray,
    precisions: np.ndarray,
    k: int,
    tile: Tile,
    shares: Any,
    offsets: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Add the rows' `shares` of their offsets from component k, and of the squares."""
    for i in range(means.shape[1]):
        observed, variance = get(tile.observed, i), every(1 / precisions[k, i])
        offset = fma(observed, every(-means[k, i]), get(tile.cells, i))
        pulled, at_gaps = shares * offset, shares - shares * observed
        offsets[k, i] += total(pulled)
        squares[k, i] += total(fma(pulled, offset, at_gaps * variance))


@inlined_by_numba
def measure_tied(means: np.ndarray, shifts: np.ndarray, k: int, tile: Tile) -> tuple[Any, Any]:
    """Like `measure_full`, for rows without gaps. `tile.pulls` must hold Pd for component 0."""
    distance = every(0.0)
    for i in range(means.shape[1]):
        offset = get(tile.cells, i) - every(means[k, i])
        distance = fma(offset, get(tile.pulls, i) - every(shifts[k, i]), distance)
    return distance, every(0.0)


@inlined_by_numba
def measure_full(
    means: np.ndarray, precisions: np.ndarray, k: int, tile: Tile, n_gaps: int
) -> tuple[Any, Any]:
    """The squared distance, and log det P[G, G]. It leaves the border for `add_full`."""
    size, distance = means.shape[1], every(0.0)
    _take_offsets(means, k, tile.cells, tile.observed, tile.offsets)
    for i in range(0, size, 2):  # Two lines of Pd at once fill the registers.
        other, first, second = min(i + 1, size - 1), every(0.0), every(0.0)
        for j in range(size):
            offset = get(tile.offsets, j)
            first = fma(every(precisions[k, np.uint64(i * size + j)]), offset, first)
            second = fma(every(precisions[k, np.uint64(other * size + j)]), offset, second)
        put(tile.pulls, i, first)
        put(tile.pulls, other, second)
    for i in range(size):
        distance = fma(get(tile.offsets, i), get(tile.pulls, i), distance)
    for a in range(n_gaps):
        for lane in range(TILE):
            tile.borders[k, a, lane] = tile.pulls[tile.gaps[a, lane], lane]
    put(tile.borders, k * tile.borders.shape[1] + n_gaps, distance)
    log_determinant = _sweep(precisions, size, k, tile, n_gaps, np.bool_(False))
    return get(tile.matrix, _line(n_gaps) + n_gaps), log_determinant


@inlined_by_numba
def add_full(
    means: np.ndarray,
    precisions: np.ndarray,
    k: int,
    tile: Tile,
    n_gaps: int,
    shares: Any,
    offsets: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Like `add_diagonal`. A line of `squares` is a padded matrix, whose lower half counts."""
    size, width = means.shape[1], len(tile.pulls)
    _take_offsets(means, k, tile.cells, tile.observed, tile.offsets)
    if n_gaps:
        _sweep(precisions, size, k, tile, n_gaps, np.bool_(True))
    put(tile.spare, 0, shares)
    for a in range(n_gaps):
        for lane in range(TILE):
            solved = tile.matrix[np.uint64(_line(n_gaps) + a), lane]
            tile.offsets[tile.gaps[a, lane], lane] = -solved
        for b in range(a + 1):
            for lane in range(TILE):
                cell = tile.gaps[a, lane] * np.uint64(width) + tile.gaps[b, lane]
                squares[k, cell] -= tile.spare[0, lane] * tile.matrix[np.uint64(_line(a) + b), lane]
    lanes = ~not_positive_bits(shares) & _ALL_LANES
    are_few = count_bits(lanes) <= TILE // 2
    for i in range(size):
        pulled = shares * get(tile.offsets, i)
        put(tile.pulls, i, pulled)
        offsets[k, i] += total(pulled)
        for j in range(0 if are_few else i + 1):
            squares[k, np.uint64(i * width + j)] += total(pulled * get(tile.offsets, j))
    if are_few:
        _add_by_row(tile.offsets, tile.pulls, tile.by_row, lanes, size, k, squares)


@routine
def _add_by_row(
    offsets: np.ndarray,
    pulls: np.ndarray,
    by_row: np.ndarray,
    lanes: int,
    size: int,
    k: int,
    squares: np.ndarray,
) -> None:
    """Add the products of `pulls` and `offsets` in the `lanes` whose bits are set.

    Among distinct clusters, few rows have a share in one. So here a vector holds a strip of one
    row's numbers, and four lines of the product are summed in registers.
    """
    width = len(pulls)
    for j in range(0, size, STRIP):
        left = lanes
        while left:
            lane, left = _lowest_bit(left), left & (left - 1)
            for at in range(STRIP):
                by_row[lane, at] = offsets[np.uint64(j + at), lane]
        for i in range(j, size, 4):
            at, left = k * squares.shape[1] + i * width + j, lanes
            a, b = load(squares, at, STRIP), load(squares, at + width, STRIP)
            c, d = load(squares, at + 2 * width, STRIP), load(squares, at + 3 * width, STRIP)
            while left:
                lane, left = _lowest_bit(left), left & (left - 1)
                line = load(by_row, np.intp(lane) * STRIP, STRIP)
                a = fma(splat(pulls[np.uint64(i), lane], STRIP), line, a)
                b = fma(splat(pulls[np.uint64(i + 1), lane], STRIP), line, b)
                c = fma(splat(pulls[np.uint64(i + 2), lane], STRIP), line, c)
                d = fma(splat(pulls[np.uint64(i + 3), lane], STRIP), line, d)
            store(squares, at, a)
            store(squares, at + width, b)
            store(squares, at + 2 * width, c)
            store(squares, at + 3 * width, d)


@inlined
def _lowest_bit(bits: int) -> int:
    return np.uint64(count_bits((bits - 1) & ~bits))


@routine
def _take_offsets(
    means: np.ndarray, k: int, cells: np.ndarray, observed: np.ndarray, offsets: np.ndarray
) -> None:
    for i in range(means.shape[1]):
        put(offsets, i, fma(get(observed, i), every(-means[k, i]), get(cells, i)))


@inlined
def _line(a: int) -> int:
    return a * (a + 1) >> 1


@routine
def _sweep(
    precisions: np.ndarray, size: int, k: int, tile: Tile, n_gaps: int, inverts: bool
) -> Any:
    """Give log det P[G, G], and leave the squared distance in the last cell of `tile.matrix`.

    If it `inverts`, −inv(P[G, G]) stands above the border, and inv(P[G, G]) p in it.
    """
    matrix, column, floors = tile.matrix, tile.spare, _line(n_gaps + 1)
    for a in range(n_gaps):
        for b in range(a + 1):
            for lane in range(TILE):
                cell = tile.gaps[a, lane] * np.uint64(size) + tile.gaps[b, lane]
                matrix[np.uint64(_line(a) + b), lane] = precisions[np.uint64(k), cell]
    for a in range(n_gaps + 1):
        put(matrix, _line(n_gaps) + a, get(tile.borders, k * tile.borders.shape[1] + a))
        put(matrix, floors + a, get(matrix, _line(a) + a) * every(_LEAST_PIVOT))
    log_determinant, product = every(0.0), every(1.0)
    for a in range(n_gaps):
        pivot = maximum(get(matrix, _line(a) + a), get(matrix, floors + a))
        reciprocal, first = divide(every(1.0), pivot), 0 if inverts else a + 1
        for i in range(first, n_gaps + 1):
            own = _line(a) + i if i < a else _line(i) + a
            put(column, i, get(matrix, own))
            factor = get(column, i) * reciprocal
            for j in range(first, i + 1):
                put(matrix, _line(i) + j, get(matrix, _line(i) + j) - factor * get(column, j))
        for i in range(n_gaps + 1 if inverts else 0):
            put(matrix, _line(a) + i if i < a else _line(i) + a, get(column, i) * reciprocal)
        put(matrix, _line(a) + a, every(0.0) - reciprocal)
        product = product * pivot
        if not inverts and (a % 4 == 3 or a == n_gaps - 1):
            log_determinant, product = log_determinant + log(product), every(1.0)
    return log_determinant
