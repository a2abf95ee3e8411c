"""The E step of a mixture of Gaussians times categories, with gaps integrated out.

Beside the components lies a flat background, which takes the rows that are far from all of them.
Rows go in tiles, and what a row is given does not depend on the others in its tile.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import kernel, routine
from nanscale.kernels.elementary import divide, exp, log
from nanscale.kernels.gaussians import (
    TILE,
    Tile,
    add_diagonal,
    add_full,
    every,
    get,
    measure_diagonal,
    measure_full,
    measure_tied,
    put,
)
from nanscale.kernels.rows import (
    STRIP,
    aligned_zeros,
    frozen,
    pad_features,
    padded_width,
    weights_or_none,
)
from nanscale.kernels.vectors import (
    fma,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
    where_less,
    where_observed,
)

_NEGLIGIBLE = 1e-12  # A row with a lower probability adds nothing to a component's sums.
_FARTHEST = 1e250
_MAX_SHIFT = 1e4  # A Mahalanobis distance. Measuring by way of a farther mean would lose digits.
_LOG_TWO_PI = float(np.log(2 * np.pi))
_LABEL, _WEIGHT, _MASS, _N_NUMBERS, _LOG_DENSITY = range(5)


class Densities(NamedTuple):
    """Components as the kernel takes them. Where the background has a place, it follows them."""

    numbers: np.ndarray  # The columns that hold numbers,
    categories: np.ndarray  # and those that hold categories.
    first_levels: np.ndarray  # Where each category's levels begin among all, and where they end.
    constants: np.ndarray  # log(share), plus log det(P) / 2 of a full precision matrix P.
    means: np.ndarray
    precisions: np.ndarray  # By component and cell: those of the diagonal, or all.
    shifts: np.ndarray  # P times each mean less the first, if all share a full P. Or no lines.
    log_variances: np.ndarray  # For the background, its log density.
    log_level_shares: np.ndarray  # By level and component, in whole strips. A gap's line is last.

    @classmethod
    def of(
        cls,
        columns: tuple[np.ndarray, np.ndarray, np.ndarray],
        log_shares: np.ndarray,
        means: np.ndarray,
        covariances: np.ndarray,
        widths: np.ndarray,
        level_shares: np.ndarray,
    ) -> "Densities":
        """`columns` are the first three fields, and `widths` the background's."""
        variances = covariances if covariances.ndim == 2 else np.einsum("kii->ki", covariances)
        precisions, log_variances = 1 / variances, np.log(variances)
        shifts = means[:0]
        if covariances.size > variances.size:  # By way of the correlations, whatever the units.
            roots = np.sqrt(precisions)
            scales = roots[:, :, None] * roots[:, None, :]
            is_tied = (covariances == covariances[0]).all()
            correlations = (covariances * scales)[: 1 if is_tied else None]
            precisions = np.linalg.inv(correlations) * scales
            if is_tied:
                apart = means - means[0]
                pulls = apart @ precisions[0].T
                if (pulls * apart).sum(axis=1).max() < _MAX_SHIFT**2:
                    shifts = pulls
            precisions = precisions.reshape(len(means), -1)
            determinants = log_variances.sum(axis=1) + np.linalg.slogdet(correlations)[1]
            log_shares = log_shares - np.append(determinants, 0) / 2
        log_variances = np.vstack([log_variances, -np.log(widths)])
        by_level = pad_features(np.vstack([np.log(level_shares).T, np.zeros(len(level_shares))]))
        floats = (log_shares, means, precisions, shifts, log_variances, by_level)
        return cls(*columns, *(np.asarray(array, np.float64) for array in floats))


class Moments(NamedTuple):
    """Weighted sums by component, with r the probability of it."""

    weight: np.ndarray  # Σ r
    offsets: np.ndarray  # Σ r d, with the gaps at their conditional means
    squares: np.ndarray  # Σ r (d dᵀ + the gaps' conditional covariance), or its diagonal
    levels: np.ndarray  # Σ r, by level


class RowScores(NamedTuple):
    """What the E step finds for each row. One with no observed value has the label -1."""

    labels: np.ndarray  # Its likeliest component.
    confidence: np.ndarray  # The probability of that, among the components.
    distances: np.ndarray  # The squared Mahalanobis distance of its observed numbers from it,
    n_numbers: np.ndarray  # and how many those are.
    log_densities: np.ndarray  # Under the components and the background.
    probabilities: np.ndarray  # By component too. It has no rows unless it was asked for.


def sum_moments(
    values: np.ndarray,
    weights: np.ndarray | None,
    densities: Densities,
    labels: np.ndarray | None = None,
) -> tuple[Moments, tuple[float, float]]:
    """Return the sums that an M step needs, the log-likelihood, and the weight of its rows.

    With `labels`, shape (n_rows,), a row can be only of its own component or of the background.
    """
    sums, totals = _run(values, weights, densities, _new_scores(0, 0, 0), labels)
    (n_components, size), squares = densities.means.shape, sums.squares
    if densities.precisions.shape[1] > size:
        squares = squares[:, _cells(size)]
    return sums._replace(squares=squares, levels=sums.levels[:-1, :n_components].T.copy()), totals


@functools.cache
def _cells(size: int) -> np.ndarray:
    """Return the cell of a padded lower half for each of a symmetric matrix: (size, size)."""
    low, high = np.sort(np.indices((size, size)), axis=0)
    return high * padded_width(size) + low


def score_rows(
    values: np.ndarray,
    densities: Densities,
    with_probabilities: bool = False,
    labels: np.ndarray | None = None,
) -> RowScores:
    """Score each row. Given `labels` take the place of the likeliest components."""
    n_rows = len(values)
    scores = _new_scores(n_rows, n_rows * with_probabilities, len(densities.means))
    _run(values, None, densities, scores, labels)
    return scores


def _new_scores(n_rows: int, n_with_probabilities: int, n_components: int) -> RowScores:
    probabilities = np.empty((n_with_probabilities, n_components))
    confidence, distances, n_numbers, log_densities = np.empty((4, n_rows))
    labels = np.empty(n_rows, np.int32)
    return RowScores(labels, confidence, distances, n_numbers, log_densities, probabilities)


class _Work(NamedTuple):
    """Buffers for one tile. The last axis is the lane."""

    rows: np.ndarray
    levels: np.ndarray  # By category.
    odds: np.ndarray  # By component. First their logarithms, and last the weighted probabilities.
    distances: np.ndarray
    notes: np.ndarray  # By the names above.
    strip: np.ndarray  # For one row, and a strip of components.


def _run(
    values: np.ndarray,
    weights: np.ndarray | None,
    model: Densities,
    scores: RowScores,
    labels: np.ndarray | None,
) -> tuple[Moments, tuple[float, float]]:
    n_components, size = model.means.shape
    is_full = model.precisions.shape[1] > size
    squares = aligned_zeros(n_components, padded_width(size) ** 2 if is_full else size)
    by_level = np.zeros(model.log_level_shares.shape)
    sums = Moments(np.zeros(n_components), np.zeros(model.means.shape), squares, by_level)
    order, ends = np.arange(len(values)), np.array([len(values)])
    if is_full:  # Rows of equally many gaps come together.
        ends = np.zeros(size + 2, np.intp)
        _order_by_gaps(frozen(values), frozen(model.numbers), np.empty_like(order), order, ends)
        ends = ends[: ends.argmax() + 1]
    odds, distances = aligned_zeros(2, model.log_level_shares.shape[1], TILE)
    levels = np.zeros((len(model.categories), TILE), np.intp)
    notes, strip = aligned_zeros(5, TILE), np.zeros(STRIP)
    work = _Work(np.zeros(TILE, np.uint64), levels, odds, distances, notes, strip)
    tile = Tile.empty(n_components, size, max(len(ends) - 1, 0))
    labels = np.empty(0, np.int32) if labels is None else labels.astype(np.int32, copy=False)
    rows = frozen(values), weights_or_none(weights), frozen(labels), order, ends
    return sums, _expect(*rows, Densities(*map(frozen, model)), tile, work, sums, scores)


@kernel
def _order_by_gaps(
    values: np.ndarray, numbers: np.ndarray, n_gaps: np.ndarray, order: np.ndarray, ends: np.ndarray
) -> None:
    """Sort the rows by their gaps among the `numbers`. `ends` gets where each count's rows end."""
    for row in range(len(values)):
        count = 0
        for column in numbers:
            count += np.isnan(values[row, np.uint64(column)])
        n_gaps[row] = count
        ends[count + 1] += 1
    for count in range(1, len(ends)):
        ends[count] += ends[count - 1]
    for row in range(len(values)):
        order[ends[n_gaps[row]]] = row
        ends[n_gaps[row]] += 1


@kernel
def _expect(
    values: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    model: Densities,
    tile: Tile,
    work: _Work,
    sums: Moments,
    scores: RowScores,
) -> tuple[float, float]:
    log_likelihood, all_weight, start = 0.0, 0.0, 0
    for n_gaps in range(len(ends)):
        for first in range(start, ends[n_gaps], TILE):
            n_rows = min(TILE, ends[n_gaps] - first)
            for lane in range(TILE):  # Spare lanes repeat the last row, without a weight.
                work.rows[lane] = row = order[first + min(lane, n_rows - 1)]
                weight = weights[row] if len(weights) else 1.0
                work.notes[_WEIGHT, lane] = weight if lane < n_rows else 0.0
            _read_numbers(values, model, tile, work, n_gaps)
            _read_levels(values, model, work)
            _add_constants(model, work)
            for lane in range(TILE if len(labels) and not len(scores.labels) else 0):
                for k in range(len(model.means)):
                    work.odds[k, lane] -= _FARTHEST * (k != labels[work.rows[lane]])
            unit = _weigh(model, tile, work, n_gaps)
            if len(scores.labels):
                _give_scores(labels, work, n_rows, scores)
                continue
            log_likelihood += total(get(work.notes, _WEIGHT) * get(work.notes, _LOG_DENSITY))
            all_weight += total(get(work.notes, _WEIGHT))
            _add_tile(model, tile, work, n_gaps, unit, sums)
        start = ends[n_gaps]
    return log_likelihood, all_weight


@routine
def _read_numbers(
    values: np.ndarray, model: Densities, tile: Tile, work: _Work, n_gaps: int
) -> None:
    size, n_numbers = len(model.numbers), every(0.0)
    for i in range(size):
        column = np.uint64(model.numbers[i])
        for lane in range(TILE):
            tile.cells[i, lane] = values[work.rows[lane], column]
    for lane in range(TILE if n_gaps else 0):
        count = np.uint64(0)
        for i in range(size):
            tile.gaps[count, lane] = i
            count += np.uint64(np.isnan(tile.cells[i, lane]))
    for i in range(size):
        cells = get(tile.cells, i)
        observed = where_observed(cells, every(1.0))
        put(tile.cells, i, where_observed(cells, cells))
        put(tile.observed, i, observed)
        n_numbers = n_numbers + observed
    put(work.notes, _N_NUMBERS, n_numbers)


@routine
def _read_levels(values: np.ndarray, model: Densities, work: _Work) -> None:
    """Start the log odds with the levels' part; an unknown one is a gap. Empty rows weigh 0."""
    gap, width = len(model.log_level_shares) - 1, len(work.odds)
    for lane in range(TILE):
        is_empty = work.notes[_N_NUMBERS, lane] == 0
        for category in range(len(model.categories)):
            code = values[work.rows[lane], np.uint64(model.categories[category])]
            first = model.first_levels[category]
            is_known = (code >= 0) & (code < model.first_levels[category + 1] - first)
            work.levels[category, lane] = first + np.intp(code) if is_known else gap
            is_empty &= not is_known
        work.notes[_WEIGHT, lane] *= not is_empty
        for strip in range(width // STRIP if len(model.categories) else 0):
            logs = splat(0.0, STRIP)
            for category in range(len(model.categories)):
                cell = work.levels[category, lane] * width + strip * STRIP
                logs = logs + load(model.log_level_shares, cell, STRIP)
            store(work.strip, 0, logs)
            for at in range(STRIP):
                work.odds[np.uint64(strip * STRIP + at), lane] = work.strip[at]


@routine
def _add_constants(model: Densities, work: _Work) -> None:
    """Add to the log odds what is the same for every row."""
    for k in range(len(model.constants)):
        joint = every(model.constants[k])
        put(work.odds, k, joint + get(work.odds, k) if len(model.categories) else joint)


@routine
def _weigh(model: Densities, tile: Tile, work: _Work, n_gaps: int) -> Any:
    """Set the odds and the notes. Gives what turns odds into probabilities, with the background."""
    (n_components, size), top, label = model.means.shape, every(-np.inf), every(0.0)
    for k in range(n_components):
        if model.precisions.shape[1] == size:
            found = measure_diagonal(model.means, model.precisions, model.log_variances, k, tile)
        elif k and len(model.shifts) and not n_gaps:
            found = measure_tied(model.means, model.shifts, k, tile)
        else:
            found = measure_full(model.means, model.precisions, k, tile, n_gaps)
        distance = maximum(minimum(found[0], every(_FARTHEST)), every(0.0))
        cost = fma(get(work.notes, _N_NUMBERS), every(_LOG_TWO_PI), distance + found[1])
        joint = fma(cost, every(-0.5), get(work.odds, k))
        put(work.odds, k, joint)
        put(work.distances, k, distance)
        label = maximum(where_less(top, joint, every(np.float64(k))), label)
        top = maximum(joint, top)
    background, mass = get(work.odds, n_components), every(0.0)
    for i in range(size):
        background = fma(
            get(tile.observed, i), every(model.log_variances[n_components, i]), background
        )
    for k in range(n_components):
        odds = exp(get(work.odds, k) - top)
        put(work.odds, k, odds)
        mass = mass + odds
    peak = maximum(background, top)
    unit = exp(top - peak)
    whole = fma(mass, unit, exp(background - peak))
    put(work.notes, _LABEL, label)
    put(work.notes, _MASS, mass)
    put(work.notes, _LOG_DENSITY, peak + log(whole))
    return divide(unit, whole)


@routine
def _give_scores(labels: np.ndarray, work: _Work, n_rows: int, scores: RowScores) -> None:
    for lane in range(n_rows):
        row, likeliest = work.rows[lane], np.int32(work.notes[_LABEL, lane])
        label = labels[row] if len(labels) else likeliest
        scores.labels[row] = label if work.notes[_WEIGHT, lane] else -1
        own, scale = np.uint64(max(label, 0)), 1 / work.notes[_MASS, lane]
        scores.confidence[row] = work.odds[own, lane] * scale
        scores.distances[row] = work.distances[own, lane]
        scores.n_numbers[row] = work.notes[_N_NUMBERS, lane]
        scores.log_densities[row] = work.notes[_LOG_DENSITY, lane]
        for k in range(scores.probabilities.shape[1] if len(scores.probabilities) else 0):
            scores.probabilities[row, k] = work.odds[k, lane] * scale


@routine
def _add_tile(
    model: Densities, tile: Tile, work: _Work, n_gaps: int, unit: Any, sums: Moments
) -> None:
    means, precisions, width = model.means, model.precisions, len(work.odds)
    for k in range(len(means)):
        shares = get(work.odds, k) * unit
        shares = maximum(where_less(every(_NEGLIGIBLE), shares, shares), every(0.0))
        shares = shares * get(work.notes, _WEIGHT)
        put(work.odds, k, shares)
        weight = total(shares)
        sums.weight[k] += weight
        if weight > 0 and precisions.shape[1] == means.shape[1]:
            add_diagonal(means, precisions, k, tile, shares, sums.offsets, sums.squares)
        elif weight > 0:
            add_full(means, precisions, k, tile, n_gaps, shares, sums.offsets, sums.squares)
    for lane in range(TILE if len(model.categories) else 0):
        for strip in range(width // STRIP):
            for at in range(STRIP):
                work.strip[at] = work.odds[np.uint64(strip * STRIP + at), lane]
            by_component = load(work.strip, 0, STRIP)
            for category in range(len(model.categories)):
                cell = work.levels[category, lane] * width + strip * STRIP
                store(sums.levels, cell, load(sums.levels, cell, STRIP) + by_component)
