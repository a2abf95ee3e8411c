"""Assign rows to their nearest centres and accumulate the clusters' sums, tile by tile.

A label is the first centre at the least `row_distance`, or -1 for a row that observes nothing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nanscale.kernels.compile import allocating_kernel, is_cached, kernel, routine
from nanscale.kernels.distances import SQUARED_EUCLIDEAN, Distance
from nanscale.kernels.lattice import GROUP
from nanscale.kernels.rows import (
    STRIP,
    WORD,
    frozen,
    list_bits,
    pad_features,
    row_distance,
    weights_or_none,
)
from nanscale.kernels.screen import ROUND_DOWN, make_screen, search
from nanscale.kernels.sums import (
    ERROR,
    Loss,
    Sums,
    add_moves,
    add_plain_rows,
    add_rows,
    make_batch,
    measure,
    zero_sums,
)
from nanscale.kernels.vectors import load, not_positive_bits, total

_TILE_CELLS = 2**14  # Of doubtful rows. They go through all stages while they are in the cache.
_WORN_TOGETHER = 16 * WORD  # Margins, which stay in the first cache until they are tested.
# Rows × centres × features. Fewer take a moment without the lattice, which is slow to compile.
_LEAST_FOR_LATTICE = 2**19
# The lattice is compiled once a process has done this many times that work: about a second.
_BEFORE_COMPILING = 2**13
_done_without_lattice: dict[np.dtype, float] = {}  # It is infinite if the lattice was compiled.
_Flags = tuple[bool, bool, bool]  # A `Loss`. numba is slow to take named tuples from Python.


@dataclass(frozen=True)
class Labelling:
    """The nearest centre of each row, and Hamerly's bound on how firmly it holds the row.

    The bound is sound with gaps, because a distance over some features changes by no more than
    the centre moves over all of them.
    """

    centers: np.ndarray  # Padded to whole strips.
    labels: np.ndarray
    margins: np.ndarray  # Any other centre is at least this much farther (unsquared, available).

    @property
    def nbytes(self) -> int:
        return self.centers.nbytes + self.labels.nbytes + self.margins.nbytes

    def is_to(self, centers: np.ndarray) -> bool:
        """Whether these are its centres."""
        return self.centers[:, : centers.shape[1]].tobytes() == centers.tobytes()


def assign(
    values: np.ndarray, centers: np.ndarray, distance: Distance, earlier: Labelling | None = None
) -> Labelling:
    """The nearest centres.

    `earlier` is any labelling of the same rows under the same norm. It only saves time, and is
    overwritten.
    """
    return _assign(values, None, centers, distance, 0.0, earlier, zero_sums(0, 0))


def assign_and_accumulate(
    values: np.ndarray,
    weights: np.ndarray | None,
    centers: np.ndarray,
    distance: Distance,
    smoothing: float = 0.0,
    earlier: Labelling | None = None,
) -> tuple[Labelling, Sums]:
    """`assign` and `accumulate` in one sweep over the rows."""
    sums = zero_sums(*centers.shape)
    labelling = _assign(values, weights, centers, distance, smoothing, earlier, sums)
    return labelling, _trimmed(sums, values.shape[1])


def assign_and_accumulate_moves(
    values: np.ndarray, weights: np.ndarray | None, centers: np.ndarray, earlier: Labelling
) -> tuple[Labelling, Sums]:
    """What the rows that change label add to the sums, less what they take, by squares.

    `earlier` is overwritten.
    """
    sums = zero_sums(*centers.shape)
    labelling = _assign(
        values, weights, centers, SQUARED_EUCLIDEAN, 0.0, earlier, sums, only_moves=True
    )
    return labelling, _trimmed(sums, values.shape[1])


def distances_to(
    values: np.ndarray, labels: np.ndarray, centers: np.ndarray, distance: Distance
) -> np.ndarray:
    """Each row's distance to the centre that `labels` names, before any root."""
    distances = np.empty(len(values))
    padded = pad_features(centers, copy=False)
    _measure_all(frozen(values), np.array(labels, np.int32), padded, _flags(distance), distances)
    return distances


def accumulate(
    values: np.ndarray,
    weights: np.ndarray | None,
    labels: np.ndarray,
    distances: np.ndarray,
    centers: np.ndarray,
    distance: Distance,
    smoothing: float = 0.0,
) -> Sums:
    """The sums of rows whose labels and distances are known. `smoothing` is ε in 1/√(d² + ε)."""
    sums = zero_sums(*centers.shape)
    _add_all(
        frozen(values),
        weights_or_none(weights),
        np.array(labels, np.int32),
        np.array(distances, np.float64),
        pad_features(centers, copy=False),
        _flags(distance),
        float(smoothing),
        *sums,
    )
    return _trimmed(sums, values.shape[1])


def _flags(distance: Distance) -> _Flags:
    return distance.power == 1, distance.is_rooted, distance.is_partial


def _trimmed(sums: Sums, n_features: int) -> Sums:
    return Sums(sums.pull[:, :n_features], sums.mass[:, :n_features], sums.scalars)


def _assign(
    values: np.ndarray,
    weights: np.ndarray | None,
    centers: np.ndarray,
    distance: Distance,
    smoothing: float,
    earlier: Labelling | None,
    sums: Sums,
    only_moves: bool = False,
) -> Labelling:
    centers = pad_features(centers)
    if earlier is None or earlier.centers.shape != centers.shape:
        earlier = Labelling(centers, np.zeros(len(values), np.int32), np.zeros(len(values)))
    before, labels, margins = (
        array if array.flags.writeable else array.copy()
        for array in (earlier.centers, earlier.labels, earlier.margins)
    )
    rows, flags = (frozen(values), weights_or_none(weights)), _flags(distance)
    found = (labels, margins, *sums)
    is_plain = not any(flags if len(sums.scalars) else flags[:1])  # Labels heed only the norm.
    for_tiles = (*rows, before, centers, flags, float(smoothing), only_moves, *found)
    if is_plain and not _is_worth_lattice(len(values) * centers.size, for_tiles):
        listed = np.arange(len(values), dtype=np.int32), labels.copy()
        _assign_few(*rows, centers, only_moves, *listed, np.zeros(len(centers) * STRIP), *found)
    else:
        _assign_tiles(*for_tiles)
        _done_without_lattice[values.dtype] = np.inf
    return Labelling(centers, labels, margins)


def _is_worth_lattice(work: int, arguments: tuple[Any, ...]) -> bool:
    """Count the `work`, and return whether to call `_assign_tiles`. No result depends on that."""
    if work < _LEAST_FOR_LATTICE:
        return False
    if (dtype := arguments[0].dtype) not in _done_without_lattice:
        _done_without_lattice[dtype] = np.inf if is_cached(_assign_tiles, *arguments) else 0
    _done_without_lattice[dtype] += work
    return _done_without_lattice[dtype] >= _BEFORE_COMPILING * _LEAST_FOR_LATTICE


@allocating_kernel
def _assign_tiles(
    values: np.ndarray,
    weights: np.ndarray,
    before: np.ndarray,
    centers: np.ndarray,
    flags: _Flags,
    smoothing: float,
    only_moves: bool,
    labels: np.ndarray,
    margins: np.ndarray,
    pull: np.ndarray,
    mass: np.ndarray,
    scalars: np.ndarray,
) -> None:
    loss, sums = Loss(*flags), Sums(pull, mass, scalars)
    if not len(values):
        return
    screen = make_screen(values, centers, loss.cityblock)
    batch, erosion = make_batch(values.shape[1]), np.zeros(1 + len(centers))
    is_plain = not (loss.cityblock or loss.rooted or loss.partial)
    errors = np.zeros(len(centers) * STRIP)
    _erosion(before, centers, loss.cityblock, erosion[1:])  # The first is for label -1.
    doubtful = np.empty(len(values) + 2 * GROUP, np.int32)
    n_doubtful = _doubt(labels, erosion, margins, doubtful)
    tile = min(max(_TILE_CELLS // values.shape[1] // GROUP, 1), 16) * GROUP
    former, stop = np.zeros(tile, np.int32), 0
    for done in range(0, max(n_doubtful, 1), tile):
        rows, count = doubtful[done:], min(tile, n_doubtful - done)
        start, stop = stop, rows[count] if done + count < n_doubtful else len(values)
        for slot in range(count if only_moves else 0):
            former[slot] = labels[np.uint64(rows[slot])]
        search(values, rows, count, centers, loss.cityblock, screen, labels, margins)
        if only_moves:
            add_moves(values, weights, rows, count, former, labels, centers, errors, sums)
        elif len(scalars) and is_plain:
            add_plain_rows(values, weights, start, stop, labels, centers, errors, sums)
        elif len(scalars):
            for first in range(start, stop, len(batch.distances)):
                last = min(first + len(batch.distances), stop)
                measure(values, first, last, labels, centers, loss, batch.distances)
                add_rows(
                    values, weights, first, last, labels, centers, loss, smoothing, batch, sums
                )
    for cluster in range(len(scalars)):
        scalars[cluster, ERROR] += total(load(errors, cluster * STRIP, STRIP))


@kernel
def _assign_few(
    values: np.ndarray,
    weights: np.ndarray,
    centers: np.ndarray,
    only_moves: bool,
    rows: np.ndarray,
    former: np.ndarray,
    errors: np.ndarray,
    labels: np.ndarray,
    margins: np.ndarray,
    pull: np.ndarray,
    mass: np.ndarray,
    scalars: np.ndarray,
) -> None:
    """The labels and sums of `_assign_tiles` under the plain squared loss, from every distance."""
    for row in range(len(values)):
        label, least, second, is_empty = 0, np.inf, np.inf, True
        for cluster in range(len(centers)):
            distance = row_distance(values, row, centers, cluster, False)
            if distance < least:
                label, least, distance = cluster, distance, least
            second = min(second, distance)
        for feature in range(values.shape[1] if least == 0 else 0):
            is_empty &= np.isnan(values[row, feature])
        labels[row] = -1 if is_empty and least == 0 else label
        margins[row] = np.sqrt(second) * ROUND_DOWN - np.sqrt(least)
    sums = Sums(pull, mass, scalars)
    if only_moves:
        add_moves(values, weights, rows, len(values), former, labels, centers, errors, sums)
    elif len(scalars):
        add_plain_rows(values, weights, np.intp(0), len(values), labels, centers, errors, sums)
    for cluster in range(len(scalars)):
        scalars[cluster, ERROR] += total(load(errors, cluster * STRIP, STRIP))


@kernel
def _measure_all(
    values: np.ndarray,
    labels: np.ndarray,
    centers: np.ndarray,
    flags: _Flags,
    distances: np.ndarray,
) -> None:
    measure(values, np.intp(0), len(values), labels, centers, Loss(*flags), distances)


@allocating_kernel
def _add_all(
    values: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    distances: np.ndarray,
    centers: np.ndarray,
    flags: _Flags,
    smoothing: float,
    pull: np.ndarray,
    mass: np.ndarray,
    scalars: np.ndarray,
) -> None:
    loss, sums, batch = Loss(*flags), Sums(pull, mass, scalars), make_batch(values.shape[1])
    for start in range(0, len(values), len(batch.distances)):
        stop = min(start + len(batch.distances), len(values))
        for slot in range(stop - start):
            batch.distances[slot] = distances[start + slot]
        add_rows(values, weights, start, stop, labels, centers, loss, smoothing, batch, sums)


@routine
def _erosion(before: np.ndarray, centers: np.ndarray, cityblock: bool, erosion: np.ndarray) -> None:
    """What a margin loses in each cluster: its centre's move, plus the longest move of another."""
    mover, longest, next_longest = 0, 0.0, 0.0
    for cluster in range(len(centers)):
        move = row_distance(before, cluster, centers, cluster, cityblock)
        erosion[cluster] = move = (move if cityblock else np.sqrt(move)) / ROUND_DOWN
        if move > longest:
            mover, longest, next_longest = cluster, move, longest
        elif move > next_longest:
            next_longest = move
    for cluster in range(len(centers)):
        erosion[cluster] += next_longest if cluster == mover else longest


@routine
def _doubt(
    labels: np.ndarray, erosion: np.ndarray, margins: np.ndarray, doubtful: np.ndarray
) -> int:
    """Wear the margins down, and list the rows that have none left. The list ends in spare 0s."""
    count, n_whole = 0, len(margins) // WORD * WORD
    for start in range(0, len(margins), _WORN_TOGETHER):
        stop = min(start + _WORN_TOGETHER, len(margins))
        for row in range(np.uint64(start), np.uint64(stop)):
            margins[row] = margins[row] * ROUND_DOWN - erosion[np.uint64(labels[row] + 1)]
        for first in range(start, min(stop, n_whole), WORD):
            bits = 0
            for offset in range(0, WORD, STRIP):
                bits |= not_positive_bits(load(margins, first + offset, STRIP)) << offset
            count = list_bits(bits, WORD // STRIP, first, 1, doubtful, count)
    for row in range(n_whole, len(margins)):
        doubtful[count] = row
        count += not margins[row] > 0
    for slot in range(count, count + 2 * GROUP):
        doubtful[slot] = 0
    return count
