"""The E step of a mixture of Gaussians times categories, with gaps integrated out.

Each vector lane takes a component, since a row has the same gaps for all of them. With P a
precision matrix, G the gaps and d the row's offset from the mean (0 at G), the observed part has
the squared distance dᵀPd − pᵀ inv(P[G, G]) p, where p = (Pd)[G], and its log determinant exceeds
the whole's by log det P[G, G]. So a row costs features² + gaps³.

Beside the components lies a flat background, which takes the rows that are far from all of them.
"""

from typing import Any, NamedTuple

import numpy as np

from nanscale.kernels.compile import inlined, kernel
from nanscale.kernels.elementary import divide, exp, log
from nanscale.kernels.rows import aligned_zeros, frozen, weights_or_none
from nanscale.kernels.vectors import fma, load, maximum, minimum, splat, store, total

BAND = 4  # Components in one vector.
_NEGLIGIBLE = 1e-7  # The probability below which a band of components takes no sums from a row.
_FARTHEST = 1e250
_LOG_TWO_PI = float(np.log(2 * np.pi))


class Densities(NamedTuple):
    """Components as the kernel takes them. An array's first axis is the band, its last the lane."""

    numbers: np.ndarray  # The columns that hold numbers,
    categories: np.ndarray  # and those that hold categories.
    first_levels: np.ndarray  # Where each category's levels begin among all, and where they end.
    constants: np.ndarray  # log(share) + log det(P) / 2.
    means: np.ndarray
    precisions: np.ndarray  # By number, and by number again unless they are diagonal.
    log_level_shares: np.ndarray
    background: np.ndarray  # Its log density for each number and level, and last its log share.


class Moments(NamedTuple):
    """Weighted sums by component, with r the probability of it."""

    weight: np.ndarray  # Σ r
    offsets: np.ndarray  # Σ r d, with the gaps at their conditional means
    squares: np.ndarray  # Σ r (d dᵀ + the gaps' conditional covariance), its lower half
    levels: np.ndarray  # Σ r, by level


class Verdicts(NamedTuple):
    """For each row. One that observes nothing has the label -1."""

    labels: np.ndarray  # Its likeliest component.
    confidence: np.ndarray  # The probability of that, among the components.
    distances: np.ndarray  # The squared Mahalanobis distance of its observed numbers from it,
    n_numbers: np.ndarray  # and how many those are.
    log_densities: np.ndarray  # Under the components and the background.
    probabilities: np.ndarray  # By lane too. It has no rows unless it was asked for.


def to_bands(array: np.ndarray, fill: float | None = None) -> np.ndarray:
    """From (components, ...) to (bands, ..., lanes). Spare lanes repeat the last, or `fill`."""
    n_bands = -(-len(array) // BAND)
    padded = array[np.minimum(np.arange(n_bands * BAND), len(array) - 1)].astype(np.float64)
    if fill is not None:
        padded[len(array) :] = fill
    banded = aligned_zeros(n_bands, int(np.prod(array.shape[1:])), BAND)
    banded[:] = padded.reshape(n_bands, BAND, -1).transpose(0, 2, 1)
    return banded


def from_bands(banded: np.ndarray, n_components: int) -> np.ndarray:
    """The reverse of `to_bands`, with the middle axes as one."""
    n_bands, n_cells, _ = banded.shape
    return banded.transpose(0, 2, 1).reshape(n_bands * BAND, n_cells)[:n_components]


def sum_moments(
    values: np.ndarray, weights: np.ndarray | None, densities: Densities
) -> tuple[Moments, tuple[float, float]]:
    """The sums that an M step needs, in bands; the log-likelihood, and the weight of its rows."""
    return _run(values, weights, densities, _new_verdicts(0, 0, 0), np.empty(0, np.int32))


def judge(
    values: np.ndarray,
    densities: Densities,
    with_probabilities: bool = False,
    labels: np.ndarray | None = None,
) -> Verdicts:
    """Given `labels` stand in for the likeliest components."""
    n_rows = len(values)
    verdicts = _new_verdicts(n_rows, n_rows * with_probabilities, densities.constants.size)
    _run(values, None, densities, verdicts, np.empty(0, np.int32) if labels is None else labels)
    return verdicts


def _new_verdicts(n_rows: int, n_with_probabilities: int, n_lanes: int) -> Verdicts:
    probabilities = aligned_zeros(n_with_probabilities, n_lanes)
    confidence, distances, n_numbers, log_densities = np.empty((4, n_rows))
    labels = np.empty(n_rows, np.int32)
    return Verdicts(labels, confidence, distances, n_numbers, log_densities, probabilities)


def _run(
    values: np.ndarray,
    weights: np.ndarray | None,
    model: Densities,
    verdicts: Verdicts,
    labels: np.ndarray,
) -> tuple[Moments, tuple[float, float]]:
    like = (model.constants, model.means, model.precisions, model.log_level_shares)
    sums = Moments(*(aligned_zeros(*each.shape) for each in like))
    n_bands, n_numbers, _ = model.means.shape
    work = _Work(
        gaps=np.zeros(n_numbers + 1, np.intp),
        levels=np.zeros(len(model.categories), np.intp),
        cells=np.zeros((n_numbers, 2)),
        odds=aligned_zeros(n_bands, BAND),
        distances=aligned_zeros(n_bands, BAND),
        offsets=aligned_zeros(n_bands, n_numbers, BAND),
        pulls=aligned_zeros(n_bands, n_numbers, BAND),
        factors=aligned_zeros(*model.precisions.shape),
        inverse=aligned_zeros(1, model.precisions.shape[1] + n_numbers + 1, BAND),
    )
    if model.precisions.shape[1] == n_numbers:
        np.log(model.precisions, out=work.factors)
    rows = frozen(values), weights_or_none(weights), frozen(labels)
    return sums, _expect(*rows, Densities(*map(frozen, model)), work, sums, verdicts)


class _Work(NamedTuple):
    """Buffers for one row."""

    gaps: np.ndarray
    levels: np.ndarray
    cells: np.ndarray  # For each number, its value and -1, or at a gap 0 and 0.
    odds: np.ndarray  # Of each component. First their logarithms.
    distances: np.ndarray
    offsets: np.ndarray
    pulls: np.ndarray  # inv(L) p, where P[G, G] = L D Lᵀ.
    factors: np.ndarray  # L below the diagonal, and 1 / D on it. Of a diagonal P, its logarithms.
    inverse: np.ndarray


@inlined
def _get(array: np.ndarray, cell: int) -> Any:
    return load(array, cell * BAND, BAND)


@inlined
def _put(array: np.ndarray, cell: int, vector: Any) -> None:
    store(array, cell * BAND, vector)


@inlined
def _all(value: float) -> Any:
    return splat(np.float64(value), BAND)


@kernel
def _expect(
    values: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    model: Densities,
    work: _Work,
    sums: Moments,
    verdicts: Verdicts,
) -> tuple[float, float]:
    n_bands, size, is_judging = len(model.means), len(model.numbers), len(verdicts.labels) > 0
    flat = model.background[-1] + model.background[:size].sum()
    log_likelihood, all_weight = 0.0, 0.0
    for row in range(len(values)):
        weight = weights[row] if len(weights) else 1.0
        n_gaps, n_levels = _read_row(values, row, model, work)
        is_empty = n_gaps == size and n_levels == 0
        if not is_judging and (weight == 0 or is_empty):
            continue
        likeliest, top, mass = _weigh(model, work, n_gaps, n_levels)
        stray = flat
        for a in range(n_gaps):
            stray -= model.background[work.gaps[a]]
        for at in range(n_levels):
            stray += model.background[size + work.levels[at]]
        lead = min(stray - top, 700.0)
        whole = mass + np.exp(lead) if lead > -36 else mass
        log_density = top + np.log(whole) if lead < 700 else stray
        if is_judging:
            label = labels[row] if len(labels) else likeliest
            band, lane = divmod(max(label, 0), BAND)
            verdicts.labels[row] = -1 if is_empty else label
            verdicts.confidence[row] = work.odds[band, lane] / mass
            verdicts.distances[row] = work.distances[band, lane]
            verdicts.n_numbers[row] = size - n_gaps
            verdicts.log_densities[row] = log_density
            for band in range(n_bands if len(verdicts.probabilities) else 0):
                shares = _get(work.odds, band) * _all(1 / mass)
                _put(verdicts.probabilities, row * n_bands + band, shares)
            continue
        log_likelihood, all_weight = log_likelihood + weight * log_density, all_weight + weight
        for band in range(n_bands):
            if total(_get(work.odds, band)) > _NEGLIGIBLE * whole:
                shares = _get(work.odds, band) * _all(weight / whole)
                _add_row(model, work, sums, band, n_gaps, n_levels, shares)
    return log_likelihood, all_weight


@inlined
def _weigh(model: Densities, work: _Work, n_gaps: int, n_levels: int) -> tuple[int, float, float]:
    """The likeliest component, the log of its share times its density, and the sum of the odds."""
    size, likeliest, top = len(model.numbers), 0, -np.inf
    for band in range(len(model.means)):
        if model.precisions.shape[1] == size:
            distance, log_determinant = _measure_diagonal(model, work, band, n_gaps)
        else:
            distance, log_determinant = _measure(model, work, band, n_gaps)
        distance = maximum(minimum(distance, _all(_FARTHEST)), _all(0))
        cost = distance + log_determinant + _all((size - n_gaps) * _LOG_TWO_PI)
        joint = fma(cost, _all(-0.5), _get(model.constants, band))
        first = band * model.log_level_shares.shape[1]
        for at in range(n_levels):
            joint = joint + _get(model.log_level_shares, first + work.levels[at])
        _put(work.odds, band, joint)
        _put(work.distances, band, distance)
        for lane in range(BAND):
            is_ahead = work.odds[band, lane] > top
            likeliest = band * BAND + lane if is_ahead else likeliest
            top = work.odds[band, lane] if is_ahead else top
    mass = _all(0)
    for band in range(len(model.means)):
        odds = exp(_get(work.odds, band) - _all(top))
        _put(work.odds, band, odds)
        mass = mass + odds
    return likeliest, top, total(mass)


@inlined
def _read_row(values: np.ndarray, row: int, model: Densities, work: _Work) -> tuple[int, int]:
    """List its gaps and its levels, and take its offsets. An unknown level is a gap."""
    size, n_gaps, n_levels = len(model.numbers), 0, 0
    for number in range(size):
        value = values[np.uint64(row), np.uint64(model.numbers[number])]
        is_gap, work.gaps[np.uint64(n_gaps)] = np.isnan(value), number
        work.cells[number, 0], work.cells[number, 1] = 0.0 if is_gap else value, is_gap - 1.0
        n_gaps += is_gap
    for band in range(len(model.means)):
        first = band * size
        for number in range(size):
            value, sign = _all(work.cells[number, 0]), _all(work.cells[number, 1])
            _put(work.offsets, first + number, fma(sign, _get(model.means, first + number), value))
    for category in range(len(model.categories)):
        code, first = values[row, model.categories[category]], model.first_levels[category]
        if 0 <= code < model.first_levels[category + 1] - first:
            work.levels[n_levels] = first + np.intp(code)
            n_levels += 1
    return n_gaps, n_levels


@inlined
def _measure_diagonal(model: Densities, work: _Work, band: int, n_gaps: int) -> tuple[Any, Any]:
    """The squared distance, and log det P[G, G]."""
    size = len(model.numbers)
    first, even, odd, log_determinant = band * size, _all(0), _all(0), _all(0)
    for cell in range(first, first + size):
        offset = _get(work.offsets, cell)
        even, odd = odd, fma(offset * offset, _get(model.precisions, cell), even)
    for a in range(n_gaps):
        log_determinant = log_determinant + _get(work.factors, first + work.gaps[a])
    return even + odd, log_determinant


@inlined
def _measure(model: Densities, work: _Work, band: int, n_gaps: int) -> tuple[Any, Any]:
    """The same for a full matrix. It leaves the factors and the pulls in `work`."""
    size = len(model.numbers)
    first, matrix = band * size, band * size * size
    distance, log_determinant, product = _all(0), _all(0), _all(1)
    for i in range(size):
        line, offset = matrix + i * size, _get(work.offsets, first + i)
        below = _dot(model.precisions, line, work.offsets, first, i)
        across = fma(offset, _get(model.precisions, line + i), below + below)
        distance = fma(offset, across, distance)
    for a in range(n_gaps):
        line, own = matrix + work.gaps[a] * size, matrix + a * size
        pull = _dot(model.precisions, line, work.offsets, first, size)
        pivot = floor = _get(model.precisions, line + work.gaps[a])
        for b in range(a):
            cell = _get(model.precisions, line + work.gaps[b])
            cell = cell - _dot(work.inverse, 0, work.factors, matrix + b * size, b)
            _put(work.inverse, b, cell)
            factor = cell * _get(work.factors, matrix + b * size + b)
            _put(work.factors, own + b, factor)
            pivot, pull = pivot - factor * cell, pull - factor * _get(work.pulls, first + b)
        pivot = maximum(pivot, floor * _all(1e-14))
        reciprocal = divide(_all(1), pivot)
        _put(work.factors, own + a, reciprocal)
        _put(work.pulls, first + a, pull)
        distance, product = distance - pull * pull * reciprocal, product * pivot
        if a % 4 == 3 or a == n_gaps - 1:
            log_determinant, product = log_determinant + log(product), _all(1)
    return distance, log_determinant


@inlined
def _dot(a: np.ndarray, in_a: int, b: np.ndarray, in_b: int, count: int) -> Any:
    even, odd = _all(0), _all(0)
    for at in range(0, count - 1, 2):
        even = fma(_get(a, in_a + at), _get(b, in_b + at), even)
        odd = fma(_get(a, in_a + at + 1), _get(b, in_b + at + 1), odd)
    if count % 2:
        even = fma(_get(a, in_a + count - 1), _get(b, in_b + count - 1), even)
    return even + odd


@inlined
def _add_row(
    model: Densities, work: _Work, sums: Moments, band: int, n_gaps: int, n_levels: int, share: Any
) -> None:
    size = len(model.numbers)
    first, is_diagonal = band * size, model.precisions.shape[1] == size
    _put(sums.weight, band, _get(sums.weight, band) + share)
    for at in range(n_levels):
        cell = band * sums.levels.shape[1] + work.levels[at]
        _put(sums.levels, cell, _get(sums.levels, cell) + share)
    if is_diagonal:
        for a in range(n_gaps):
            cell = first + work.gaps[a]
            variance = divide(share, _get(model.precisions, cell))
            _put(sums.squares, cell, _get(sums.squares, cell) + variance)
    else:
        _fill_gaps(model, work, sums, band, n_gaps, share)
    for i in range(size):
        offset = _get(work.offsets, first + i)
        pulled = share * offset
        _put(sums.offsets, first + i, _get(sums.offsets, first + i) + pulled)
        if is_diagonal:
            _put(sums.squares, first + i, fma(pulled, offset, _get(sums.squares, first + i)))
            continue
        line = (first + i) * size
        for j in range(i + 1):
            square = fma(pulled, _get(work.offsets, first + j), _get(sums.squares, line + j))
            _put(sums.squares, line + j, square)


@inlined
def _fill_gaps(
    model: Densities, work: _Work, sums: Moments, band: int, n_gaps: int, share: Any
) -> None:
    """Put the gaps at their conditional means, and add inv(P[G, G]) to the squares.

    Both come by back-substitution, from the last gap to the first (Takahashi's equations).
    """
    size = len(model.numbers)
    first, matrix = band * size, band * size * size
    for a in range(n_gaps - 1, -1, -1):
        reciprocal, n_later = _get(work.factors, matrix + a * size + a), n_gaps - a - 1
        column = size * size  # Column a of L, below the diagonal, is copied to here.
        for b in range(n_later):
            _put(work.inverse, column + b, _get(work.factors, matrix + (a + 1 + b) * size + a))
        solved = _get(work.pulls, first + a) * reciprocal
        solved = solved - _dot(work.inverse, column, work.pulls, first + a + 1, n_later)
        _put(work.pulls, first + a, solved)
        _put(work.offsets, first + work.gaps[a], _all(0) - solved)
        for b in range(n_gaps - 1, a - 1, -1):
            cell = reciprocal if a == b else _all(0)
            cell = cell - _dot(work.inverse, column, work.inverse, b * size + a + 1, n_later)
            _put(work.inverse, a * size + b, cell)
            _put(work.inverse, b * size + a, cell)
            target = matrix + work.gaps[b] * size + work.gaps[a]
            _put(sums.squares, target, fma(share, cell, _get(sums.squares, target)))
