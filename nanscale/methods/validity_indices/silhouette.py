"""The silhouette of several partitions at once: from all pairs of rows, or from samples.

Each tile of distances is made once, and serves both its sides and every partition.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.contract import Engine
from nanscale.engines.programs import Program
from nanscale.kernels.chance import uniforms
from nanscale.methods.gap_distances.measures import Measure, SharedMeasure
from nanscale.methods.relocation.tally import LabelsOf
from nanscale.methods.sampling.reservoir import join

_TILE = 384
_STRIP = 8 * _TILE  # A task is the pairs between two strips.


@dataclass(frozen=True)
class Silhouettes:
    """The mean silhouette of each partition, shape (n_partitions,), with its standard error.

    Exact values have errors of 0, and no `n_sampled`.
    """

    values: np.ndarray
    standard_errors: np.ndarray
    n_sampled: int | None = None


@dataclass(frozen=True)
class LabelledRows:
    """Weighted rows with their `labels` in every partition, shape (n_rows, n_partitions)."""

    values: np.ndarray
    labels: np.ndarray
    weights: np.ndarray  # Scaled to count as numbers of rows.
    selves: np.ndarray  # The part of each row's weight that is left out of its own cluster's mean.

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: slice | np.ndarray) -> "LabelledRows":
        return LabelledRows(*(array[chosen] for array in vars(self).values()))


@dataclass(frozen=True)
class _DrawnRows:
    """The rows that are in any of the samples, with their labels in the last partition."""

    rows: Block
    labels: np.ndarray
    chances: np.ndarray
    is_drawn: np.ndarray  # Whether each sample has each row, shape (n_samples, n_rows).

    def __add__(self, later: "_DrawnRows") -> "_DrawnRows":
        return _DrawnRows(
            join([self.rows, later.rows]),
            np.concatenate([self.labels, later.labels]),
            np.concatenate([self.chances, later.chances]),
            np.hstack([self.is_drawn, later.is_drawn]),
        )


def exact(
    engine: Engine, measure: Measure, partitions: Sequence[LabelsOf], rows_per_weight: float
) -> Program[Silhouettes]:
    """Compute the silhouettes from all pairs of rows.

    One pass brings the rows to the driver, which hands the workers two strips of rows at a time.
    """
    drawn = yield partial(_draw, partitions[-1], None, ())
    samples = _samples(drawn, partitions, rows_per_weight)
    return Silhouettes(_silhouettes(engine, measure, samples)[0], np.zeros(len(partitions)))


def sampled(
    engine: Engine,
    measure: Measure,
    partitions: Sequence[LabelsOf],
    sizes: np.ndarray,
    rows_per_weight: float,
    keys: Sequence[int],
) -> Program[Silhouettes]:
    """Estimate the silhouettes as the mean over independent samples, one for each of `keys`.

    Samples are stratified by the last partition, whose clusters have the weights `sizes`.
    """
    n_rows = max(
        thresholds.SILHOUETTE_SAMPLE_ROWS, thresholds.SILHOUETTE_ROWS_PER_CLUSTER * len(sizes)
    )
    shares = np.maximum(sizes / sizes.sum(), thresholds.SILHOUETTE_MIN_CLUSTER_SHARE / len(sizes))
    rates = n_rows * shares / np.where(sizes > 0, sizes, 1)
    drawn = yield partial(_draw, partitions[-1], rates, keys)
    samples = _samples(drawn, partitions, rows_per_weight)
    values = _silhouettes(engine, measure, samples)
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(keys))
    return Silhouettes(values.mean(axis=0), errors, sum(map(len, samples)))


def _draw(
    labels_of: LabelsOf, rates: np.ndarray | None, keys: Sequence[int], block: Block
) -> _DrawnRows:
    """Draw a sample for each key, with the probability weight × `rates[label]` for each row.

    Without `rates`, return all usable rows as one sample.
    """
    labels, weights, positions = labels_of(block), block.usable_weights(), block.positions
    if rates is None:
        chances, is_drawn = np.ones(len(block)), weights[None] > 0
    else:
        chances = np.minimum(weights * rates[labels], 1)
        is_drawn = np.array([uniforms(key, positions) < chances for key in keys])
    chosen = np.flatnonzero(is_drawn.any(axis=0))
    rows = Block(block.values, weights, positions).select(chosen)
    return _DrawnRows(rows, labels[chosen], chances[chosen], is_drawn[:, chosen])


def _samples(
    drawn: _DrawnRows, partitions: Sequence[LabelsOf], rows_per_weight: float
) -> list[LabelledRows]:
    """Label the rows of each sample, and sort them by label so that a tile holds few clusters."""
    rows = drawn.rows
    labels = np.stack([*(labels_of(rows) for labels_of in partitions[:-1]), drawn.labels], axis=1)
    own = rows.weighted(np.full(len(rows), rows_per_weight))
    weights = own / drawn.chances
    members = LabelledRows(rows.values, labels, weights, np.minimum(own, 1) + (weights - own))
    samples = (members[is_drawn] for is_drawn in drawn.is_drawn)
    return [each[np.lexsort(each.labels.T)] for each in samples]


def _silhouettes(engine: Engine, measure: Measure, sets: Sequence[LabelledRows]) -> np.ndarray:
    """Return the mean silhouettes, shape (n_sets, n_partitions).

    The clusters of all partitions are numbered consecutively, so that one matrix holds their sums.
    """
    edges = np.cumsum([0, *np.max([each.labels.max(axis=0, initial=0) + 1 for each in sets], 0)])
    sets = [replace(each, labels=each.labels + edges[:-1]) for each in sets]
    depth = 1
    if isinstance(measure, SharedMeasure) and measure.distance.is_partial:
        # Pairs with no shared feature are skipped.
        measure, depth = replace(measure, if_none_shared=np.nan), 2
    if isinstance(measure, SharedMeasure):
        narrow = [rows for each in sets if (rows := _in_float32(each)) is not None]
        if len(narrow) == len(sets):
            measure, sets = replace(measure, dtype=np.float32), narrow
    n_bytes = 8 * depth * int(edges[-1]) * sum(map(len, sets))
    engine.require(n_bytes, "The silhouette", "Leave it out of `indices`, or let it be sampled")
    sums = [np.zeros((depth, len(each), edges[-1])) for each in sets]

    pairs = [
        (number, left, right)
        for number, each in enumerate(sets)
        for left, right in combinations_with_replacement(_runs(len(each), _STRIP), 2)
    ]
    tasks = (
        partial(_between, measure, depth, sets[at][a], None if a == b else sets[at][b])
        for at, a, b in pairs
    )
    for (at, *strips), sides in zip(pairs, engine.map(tasks), strict=True):
        for strip, (columns, amounts) in zip(strips, sides, strict=False):
            sums[at][:, strip, columns] += amounts
    return np.array([_mean_widths(*both, edges) for both in zip(sets, sums, strict=True)])


def _in_float32(members: LabelledRows) -> LabelledRows | None:
    """Return the rows as float32, which is twice as fast, or None if the error would exceed 1e-7.

    float32 rows lose nothing. Others are centred, and must be many and not too tightly clustered.
    """
    values, is_fine = members.values, True
    if values.dtype != np.float32:
        values = values - np.nan_to_num(np.fmax.reduce(values) + np.fmin.reduce(values)) / 2
    largest = np.fmax.reduce(np.abs(values), axis=None, initial=0)
    if values.dtype != np.float32:
        steps = np.fmax.reduce(np.abs(np.diff(values, axis=0)), axis=1, initial=0)
        is_fine = len(values) > _STRIP and largest < 100 * np.quantile(steps, 0.1)
    is_in_range = 1e-10 < largest < 1e15  # So that the squares fit in float32.
    return replace(members, values=values.astype(np.float32)) if is_fine and is_in_range else None


def _runs(length: int, step: int) -> list[slice]:
    return [slice(first, min(first + step, length)) for first in range(0, length, step)]


class _Strip:
    """A run of rows cut into tiles, each with the matrix that sums distances to it by cluster."""

    def __init__(self, members: LabelledRows) -> None:
        self.members, self.tiles = members, _runs(len(members), _TILE)
        self.columns = np.unique(members.labels)
        self.tile_columns, self.weights = [], []
        for tile in self.tiles:
            labels = members.labels[tile]
            present, inverse = np.unique(labels, return_inverse=True)
            weights = np.zeros((len(labels), len(present)))
            np.put_along_axis(weights, inverse, members.weights[tile, None], axis=1)
            self.tile_columns.append(np.searchsorted(self.columns, present))
            self.weights.append(weights)


def _between(
    measure: Measure, depth: int, left: LabelledRows, right: LabelledRows | None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Sum the distances between two strips of rows by cluster. `right=None` means `left` again.

    For each side, return the other side's clusters and sums of shape (depth, n_rows, n_clusters).
    The first layer is Σ w d. At depth 2, the second is Σ w over the pairs whose d is defined.
    """
    near = _Strip(left)
    far = near if right is None else _Strip(right)
    near_sums = np.zeros((depth, len(near.members), len(far.columns)))
    far_sums = near_sums if right is None else np.zeros((depth, len(right), len(near.columns)))
    for j, columns in enumerate(far.tiles):
        against = measure.against(far.members.values[columns])
        for i, rows in enumerate(near.tiles[: j + 1] if right is None else near.tiles):
            distances, is_diagonal = against(left.values[rows]), right is None and i == j
            layers = [distances] if depth == 1 else [np.fmax(distances, 0), distances >= 0]
            for at, layer in enumerate(layers):
                near_sums[at][rows, far.tile_columns[j]] += _summed(layer, far.weights[j])
                if is_diagonal:
                    own = np.searchsorted(near.columns, left.labels[rows])
                    selves = (layer.diagonal() * left.selves[rows])[:, None]
                    near_sums[at][np.arange(rows.start, rows.stop)[:, None], own] -= selves
                else:
                    far_sums[at][columns, near.tile_columns[i]] += _summed(layer.T, near.weights[i])
    return [(far.columns, near_sums)] + ([] if right is None else [(near.columns, far_sums)])


def _summed(layer: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return `layer @ weights` in the layer's precision, which is enough for one tile."""
    return layer @ (weights.astype(np.float32) if layer.dtype == np.float32 else weights)


def _mean_widths(members: LabelledRows, sums: np.ndarray, edges: np.ndarray) -> list[float]:
    """Return each partition's weighted mean silhouette width, from the rows' sums by cluster."""
    means_of_widths, rows = [], np.arange(len(members))
    for first, stop, labels in zip(edges, edges[1:], members.labels.T, strict=False):
        labels = labels - first
        sizes = np.bincount(labels, members.weights, stop - first)
        if len(sums) == 2:
            counts = sums[1, :, first:stop]
        else:
            counts = np.tile(sizes, (len(members), 1))
            counts[rows, labels] -= members.selves
        with np.errstate(divide="ignore", invalid="ignore"):
            means = np.where(counts > 1e-12 * sizes, sums[0, :, first:stop] / counts, np.inf)
            own = means[rows, labels]
            means[rows, labels] = np.inf
            other = means.min(axis=1)
            # NaN for a lone member, a row with no other cluster in reach, and 0 / 0.
            widths = np.nan_to_num((other - own) / np.maximum(own, other))
        is_defined = np.count_nonzero(sizes) > 1
        means_of_widths.append(
            float(np.average(widths, weights=members.weights)) if is_defined else np.nan
        )
    return means_of_widths
