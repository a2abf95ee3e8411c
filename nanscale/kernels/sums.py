"""Distances to known centres, and the clusters' sums."""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import allocator, inlined, inlined_by_numba, routine
from nanscale.kernels.rows import (
    STRIP,
    aligned_zeros,
    padded_width,
    partial_factor,
    row_distance,
    whole_strips,
)
from nanscale.kernels.vectors import (
    fma,
    load,
    load_first,
    splat,
    store,
    to_float64,
    where_observed,
)


class Loss(NamedTuple):
    """A `Distance` as the flags that compiled code branches on."""

    cityblock: bool = False  # Sum absolute differences, not squares.
    rooted: bool = False  # Take the root of the sum.
    partial: bool = False  # Scale the sum by the features over the observed features.


class Sums(NamedTuple):
    """Per cluster, with α a row's weight, divided by its distance under a rooted loss.

    Differences from the centre are summed, not values, so a far origin costs no digits.
    """

    pull: np.ndarray  # Σ α (x − centre) for each feature, over its observed entries.
    mass: np.ndarray  # Σ α over the same entries.
    scalars: np.ndarray  # The columns below. The last two are for a rooted loss.


_N_SCALARS = 4
WEIGHT, ERROR, WEIGHT_ON_CENTER, LOG_DISTANCE = range(_N_SCALARS)


class Batch(NamedTuple):
    """Working space for a few rows."""

    distances: np.ndarray
    alphas: np.ndarray
    scalars: np.ndarray  # Flat: what each row adds to its cluster's.


def zero_sums(n_clusters: int, n_features: int) -> Sums:
    """The sums of no rows, padded to whole strips."""
    pull, mass = aligned_zeros(2, n_clusters, padded_width(n_features))
    return Sums(pull, mass, np.zeros((n_clusters, _N_SCALARS)))


@routine
def measure(
    values: np.ndarray,
    start: int,
    stop: int,
    labels: np.ndarray,
    centers: np.ndarray,
    loss: Loss,
    distances: np.ndarray,
) -> None:
    """Fill `distances` with those of rows `start` to `stop` to their centres, before any root."""
    if loss.cityblock:  # Each branch compiles to a loop of its own.
        _measure(values, start, stop, labels, centers, True, distances)
    else:
        _measure(values, start, stop, labels, centers, False, distances)
    if loss.partial:
        for slot in range(stop - start):
            distances[slot] *= partial_factor(values, start + slot)


@inlined_by_numba
def _measure(
    values: np.ndarray,
    start: int,
    stop: int,
    labels: np.ndarray,
    centers: np.ndarray,
    cityblock: bool,
    distances: np.ndarray,
) -> None:
    for slot in range(stop - start):
        cluster = max(labels[np.uint64(start + slot)], 0)
        distances[slot] = row_distance(values, start + slot, centers, cluster, cityblock)


@routine
def add_rows(
    values: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    labels: np.ndarray,
    centers: np.ndarray,
    loss: Loss,
    smoothing: float,
    batch: Batch,
    sums: Sums,
) -> None:
    """Add rows `start` to `stop` to the sums. `batch.distances` holds what `measure` found."""
    count, alphas = stop - start, batch.alphas
    for slot in range(count):
        weight = weights[np.uint64(start + slot)] if len(weights) else 1.0
        alphas[slot] = weight if labels[np.uint64(start + slot)] >= 0 else 0.0
    if loss.rooted:
        for slot in range(count):
            weight, distance = alphas[slot], batch.distances[slot]
            smooth = distance + smoothing
            alphas[slot] = weight / np.sqrt(smooth) if smooth > 0 else 0.0
            # A float's bits rise almost like its logarithm, which is close enough for a scale.
            bits = np.int32(np.float64(distance).view(np.int64) >> 32)
            logarithm = bits * 2.0**-21 - 511.5 if distance > 0 else 0.0
            _note(batch, slot, weight, np.sqrt(distance), 1.0 if distance == 0 else 0.0, logarithm)
    else:
        for slot in range(count):
            _note(batch, slot, alphas[slot], batch.distances[slot], 0.0, 0.0)
    if loss.partial:
        for slot in range(count):
            alphas[slot] *= partial_factor(values, start + slot)

    for slot in range(count):
        cluster = np.intp(max(labels[np.uint64(start + slot)], 0))
        shares = load(batch.scalars, slot * _N_SCALARS, _N_SCALARS)
        store(
            sums.scalars,
            cluster * _N_SCALARS,
            load(sums.scalars, cluster * _N_SCALARS, shares) + shares,
        )
        _add_row(values, start + slot, alphas[slot], centers, cluster, sums)


@inlined
def _note(
    batch: Batch, slot: int, weight: float, error: float, is_on_center: float, logarithm: float
) -> None:
    first = slot * _N_SCALARS
    batch.scalars[np.uint64(first + WEIGHT)] = weight
    batch.scalars[np.uint64(first + ERROR)] = weight * error
    batch.scalars[np.uint64(first + WEIGHT_ON_CENTER)] = weight * is_on_center
    batch.scalars[np.uint64(first + LOG_DISTANCE)] = weight * logarithm


@routine
def add_plain_rows(
    values: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    labels: np.ndarray,
    centers: np.ndarray,
    errors: np.ndarray,
    sums: Sums,
) -> None:
    """`add_rows` under the plain squared loss, which needs no distances beforehand.

    Each cluster's error is added to its strip of `errors`, and not to the sums.
    """
    for row in range(np.uint64(start), np.uint64(stop)):
        if labels[row] >= 0:
            weight = weights[row] if len(weights) else 1.0
            _add_plain_row(
                values, np.intp(row), weight, centers, np.intp(labels[row]), errors, sums
            )


@routine
def add_moves(
    values: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    count: int,
    former: np.ndarray,
    labels: np.ndarray,
    centers: np.ndarray,
    errors: np.ndarray,
    sums: Sums,
) -> None:
    """Like `add_plain_rows`, for those of the first `count` `rows` whose label is not the `former`.

    Each is also taken from the cluster that it has left.
    """
    for slot in range(count):
        row = np.uint64(rows[slot])
        if labels[row] != former[slot]:
            weight = weights[row] if len(weights) else 1.0
            for cluster, amount in ((labels[row], weight), (former[slot], -weight)):
                _add_plain_row(
                    values, np.intp(row), amount, centers, np.intp(cluster), errors, sums
                )


@inlined
def _add_plain_row(
    values: np.ndarray,
    row: int,
    weight: float,
    centers: np.ndarray,
    cluster: int,
    errors: np.ndarray,
    sums: Sums,
) -> None:
    squares = _add_row(values, row, weight, centers, cluster, sums)
    error = fma(splat(weight, STRIP), squares, load(errors, cluster * STRIP, STRIP))
    store(errors, cluster * STRIP, error)
    sums.scalars[np.uint64(cluster), WEIGHT] += weight


@allocator
def make_batch(n_features: int) -> Batch:
    """For as many rows as stay in the first cache, together with their centres."""
    n_rows = min(max(1024 // n_features, 8), 128)
    return Batch(np.zeros(n_rows), np.zeros(n_rows), np.zeros(n_rows * _N_SCALARS))


@inlined_by_numba
def _add_row(
    values: np.ndarray, row: int, alpha: float, centers: np.ndarray, cluster: int, sums: Sums
) -> Any:
    """Gives the squared differences, summed lane by lane."""
    squares = splat(np.float64(0), STRIP)
    alphas, (n_whole, n_left) = splat(alpha, STRIP), whole_strips(values)
    first, offset = row * values.shape[1], cluster * centers.shape[1]
    for strip in range(n_whole):
        cells = load(values, first + strip * STRIP, STRIP)
        squares = _add_strip(cells, alphas, centers, offset + strip * STRIP, sums, squares)
    if n_left:
        cells = load_first(values, first + n_whole * STRIP, n_left, STRIP)
        squares = _add_strip(cells, alphas, centers, offset + n_whole * STRIP, sums, squares)
    return squares


@inlined
def _add_strip(
    cells: Any, alphas: Any, centers: np.ndarray, offset: int, sums: Sums, squares: Any
) -> Any:
    difference = to_float64(cells) - load(centers, offset, STRIP)
    observed, difference = (
        where_observed(difference, alphas),
        where_observed(difference, difference),
    )
    store(sums.pull, offset, fma(alphas, difference, load(sums.pull, offset, STRIP)))
    store(sums.mass, offset, load(sums.mass, offset, STRIP) + observed)
    return fma(difference, difference, squares)
