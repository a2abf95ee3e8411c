"""Distances to known centres, and the clusters' sums."""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import allocator, inlined, routine
from nanscale.kernels.rows import (
    STRIP,
    aligned_zeros,
    load_strip,
    partial_factor,
    row_distance,
)
from nanscale.kernels.vectors import (
    fma,
    load,
    prefetch,
    splat,
    store,
    to_float64,
    total,
    where_observed,
)

_BATCH = 4


class Loss(NamedTuple):
    """How a row's differences from a centre become its share of the objective."""

    cityblock: bool = False  # Sum absolute differences, not squares.
    rooted: bool = False  # Take the root of the sum.
    partial: bool = False  # Scale the sum by the features over the observed features.

    def of(self, distances: np.ndarray) -> np.ndarray:
        """The loss of rows at these distances, which are sums before any root."""
        return np.sqrt(distances) if self.rooted else distances


class Sums(NamedTuple):
    """Per cluster, with α a row's weight, divided by its distance under a rooted loss.

    Differences from the centre are summed, not values, so a far origin costs no digits.
    """

    pull: np.ndarray  # Σ α (x − centre) for each feature, over its observed entries.
    mass: np.ndarray  # Σ α over the same entries.
    scalars: np.ndarray  # The columns below. The last two are for a rooted loss.


WEIGHT, ERROR, WEIGHT_ON_CENTER, LOG_DISTANCE = range(4)


def zero_sums(n_clusters: int, width: int) -> Sums:
    """The sums of no rows."""
    pull, mass = aligned_zeros(2, n_clusters, width)
    return Sums(pull, mass, np.zeros((n_clusters, 4)))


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
    for slot in range(stop - start):
        cluster = max(labels[np.uint64(start + slot)], 0)
        distances[slot] = row_distance(values, start + slot, centers, cluster, loss.cityblock)
    if loss.partial:
        for slot in range(stop - start):
            distances[slot] *= partial_factor(values, start + slot)


class Span(NamedTuple):
    """Working space for the rows that are added together. A slot is a row's place among them."""

    distances: np.ndarray  # Of each slot, where the loss needs them beforehand.
    alphas: np.ndarray  # Of each slot.
    order: np.ndarray  # The slots sorted by label, -1 first.
    ends: np.ndarray  # Where each label's slots end in `order`.


@allocator
def make_span(n_rows: int, n_clusters: int) -> Span:
    """Room for `n_rows` at a time."""
    slots, ends = np.zeros(n_rows + _BATCH, np.int32), np.zeros(n_clusters + 2, np.int32)
    return Span(np.zeros(n_rows), np.zeros(n_rows), slots, ends)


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
    is_measured: bool,
    span: Span,
    sums: Sums,
) -> None:
    """Add rows `start` to `stop` to the sums, one cluster after another.

    Unless `span.distances` `is_measured`, the loss is the plain squared one, found on the way.
    """
    count, alphas, distances = stop - start, span.alphas, span.distances
    _sort_by_label(labels, start, count, span.order, span.ends)
    for slot in range(count):
        alphas[slot] = weights[np.uint64(start + slot)] if len(weights) else 1.0
    for cluster in range(len(centers)):
        _add_scalars(span, cluster, loss.rooted, is_measured, sums.scalars)

    if loss.rooted:
        for slot in range(count):
            smooth = distances[slot] + smoothing
            alphas[slot] = alphas[slot] / np.sqrt(smooth) if smooth > 0 else 0.0
    if loss.partial:
        for slot in range(count):
            alphas[slot] *= partial_factor(values, start + slot)
    for cluster in range(len(centers)):
        squares = _add_cluster(values, start, span, centers, cluster, sums)
        if not is_measured:
            sums.scalars[cluster, ERROR] += squares


@inlined
def _sort_by_label(
    labels: np.ndarray, start: int, count: int, order: np.ndarray, ends: np.ndarray
) -> None:
    """A counting sort, after which cluster k has `order[ends[k] : ends[k + 1]]`."""
    for label in range(len(ends)):
        ends[label] = 0
    for slot in range(count):
        ends[np.uint64(labels[np.uint64(start + slot)] + 2)] += 1
    for label in range(1, len(ends)):
        ends[label] += ends[label - 1]
    for slot in range(count):
        label = np.uint64(labels[np.uint64(start + slot)] + 1)
        order[np.uint64(ends[label])] = slot
        ends[label] += 1


@inlined
def _add_scalars(
    span: Span, cluster: int, rooted: bool, is_measured: bool, scalars: np.ndarray
) -> None:
    all_weight = error = on_center = log_distance = 0.0
    for place in range(span.ends[cluster], span.ends[cluster + 1]):
        slot = np.uint64(span.order[np.uint64(place)])
        weight, distance = span.alphas[slot], span.distances[slot]
        all_weight += weight
        if rooted:
            if distance > 0:
                # A float's bits rise almost like its logarithm, which is close enough for a scale.
                log_distance += weight * (np.float64(distance).view(np.int64) * 2.0**-53 - 511.5)
            else:
                on_center += weight
            error += weight * np.sqrt(distance)
        elif is_measured:
            error += weight * distance
    scalars[cluster, WEIGHT] += all_weight
    scalars[cluster, ERROR] += error
    scalars[cluster, WEIGHT_ON_CENTER] += on_center
    scalars[cluster, LOG_DISTANCE] += log_distance


@inlined
def _add_cluster(
    values: np.ndarray, start: int, span: Span, centers: np.ndarray, cluster: int, sums: Sums
) -> float:
    """Add a cluster's rows to its pull and mass, and give Σ α d². A batch shares its loads."""
    width, end = centers.shape[1], span.ends[cluster + 1]
    squares = splat(np.float64(0), STRIP)
    for place in range(span.ends[cluster], end, _BATCH):
        a, b = _member(start, span, place, end), _member(start, span, place + 1, end)
        c, d = _member(start, span, place + 2, end), _member(start, span, place + 3, end)
        for strip in range(width // STRIP):
            feature, offset = strip * STRIP, cluster * width + strip * STRIP
            center = load(centers, offset, STRIP)
            running = load(sums.pull, offset, STRIP), load(sums.mass, offset, STRIP), squares
            running = _with_row(running, values, a, feature, center)
            running = _with_row(running, values, b, feature, center)
            running = _with_row(running, values, c, feature, center)
            pull, mass, squares = _with_row(running, values, d, feature, center)
            store(sums.pull, offset, pull)
            store(sums.mass, offset, mass)
    return total(squares)


@inlined
def _member(start: int, span: Span, place: int, end: int) -> tuple[int, float, int]:
    """A row, its α, and the row to fetch meanwhile. Beyond `end`, the last row again at α = 0."""
    slot = span.order[np.uint64(min(place, end - 1))]
    alpha = span.alphas[np.uint64(slot)] * (place < end)
    return start + slot, alpha, start + span.order[np.uint64(min(place, end - 1) + _BATCH)]


@inlined
def _with_row(running: Any, values: np.ndarray, member: Any, feature: int, center: Any) -> Any:
    (pull, mass, squares), (row, alpha, upcoming) = running, member
    prefetch(values, upcoming * values.shape[1] + feature)
    difference = to_float64(load_strip(values, row, feature)) - center
    alphas = where_observed(difference, splat(alpha, STRIP))
    difference = where_observed(difference, difference)
    weighted = alphas * difference
    return pull + weighted, mass + alphas, fma(weighted, difference, squares)
