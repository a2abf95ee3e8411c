"""Checks, moments and scaling, feature by feature."""

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import (
    STRIP,
    frozen,
    load_strip,
    pad_features,
    padded_width,
    weights_or_none,
)
from nanscale.kernels.vectors import (
    count_bits,
    fma,
    gap_bits,
    load,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    to_float64,
    total,
    where_observed,
)

LARGEST = 1e140  # Beyond this, sums of squares could overflow float64.
COUNT, WEIGHT, SUM, SQUARES, LOW, HIGH, ORIGIN = range(7)


def has_overflow(values: np.ndarray) -> bool:
    """Whether any value is infinite or beyond `LARGEST`."""
    limit = values.dtype.type(min(LARGEST, float(np.finfo(values.dtype).max)))
    return bool(_any_beyond(frozen(values).reshape(-1), limit))


def count_observed(values: np.ndarray) -> np.ndarray:
    """How many features each row observes."""
    counts = np.empty(len(values), np.int32)
    _count_observed(frozen(values), counts)
    return counts


def partial_factors(values: np.ndarray) -> np.ndarray:
    """Return each row's factor from available to partial distances, shape (n_rows,)."""
    return values.shape[1] / np.maximum(count_observed(values), 1)


def moments(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Per feature: the rows named above. `SUM` and `SQUARES` are weighted, about `ORIGIN`.

    Rows of weight 0 add to `COUNT` alone.
    """
    n_features = values.shape[1]
    table = np.zeros((7, padded_width(n_features)))
    table[LOW], table[HIGH] = np.inf, -np.inf
    _moments(frozen(values), weights_or_none(weights), table)
    return table[:, :n_features]


def rescale(
    values: np.ndarray, offset: np.ndarray, factor: np.ndarray, gap: float = np.nan
) -> np.ndarray:
    """`(values − offset) × factor`, worked in float64 and kept in the values' dtype; or `gap`."""
    result = np.empty(values.shape, values.dtype)
    _rescale(frozen(values), frozen(offset), frozen(factor), gap, result)
    return result


def project(
    values: np.ndarray, rows: np.ndarray, origin: np.ndarray, axis: np.ndarray
) -> np.ndarray:
    """Return `(values[rows] − origin) @ axis`, where a gap adds nothing: shape (len(rows),)."""
    products = np.empty(len(rows))
    _project(frozen(values), frozen(rows), pad_features(np.array([origin, axis])), products)
    return products


def embed(
    values: np.ndarray,
    columns: np.ndarray,
    first_axes: np.ndarray,
    offset: np.ndarray,
    factor: np.ndarray,
) -> np.ndarray:
    """Rescale numbers, and give each level of a category an axis. The result has the values' dtype.

    `columns` lists first a number for each `offset`, and then the categories. `first_axes` says
    where each category's axes begin, and where the last end. `factor` has the shape (n_axes,).
    A level's axis holds its factor or 0, and a gap gives NaN on all axes of its category.
    """
    points = np.zeros((len(values), len(factor)), values.dtype)
    _embed(*map(frozen, (values, columns, first_axes, offset, factor)), points)
    return points


@kernel
def _any_beyond(cells: np.ndarray, limit: float) -> bool:
    is_beyond = False
    for cell in range(len(cells)):
        is_beyond |= abs(cells[cell]) > limit
    return is_beyond


@kernel
def _count_observed(values: np.ndarray, counts: np.ndarray) -> None:
    for row in range(len(values)):
        count = 0
        for strip in range((values.shape[1] + STRIP - 1) // STRIP):
            count += STRIP - count_bits(gap_bits(load_strip(values, row, strip * STRIP)))
        counts[row] = count


@kernel
def _moments(values: np.ndarray, weights: np.ndarray, table: np.ndarray) -> None:
    n_rows, width = len(values), table.shape[1]
    for feature in range(values.shape[1]):
        for row in range(n_rows):
            if not np.isnan(values[row, feature]) and (len(weights) == 0 or weights[row] > 0):
                table[ORIGIN, feature] = values[row, feature]
                break

    # What is exact in the rows' own dtype is kept in that, so that all fits the registers.
    zero, one = splat(values.dtype.type(0), STRIP), splat(values.dtype.type(1), STRIP)
    infinity = splat(values.dtype.type(np.inf), STRIP)
    for start in range(0, n_rows, 32):
        for feature in range(0, width, STRIP):
            count, low, high = zero, infinity, zero - infinity
            weight = load(table, WEIGHT * width + feature, STRIP)
            sums = load(table, SUM * width + feature, STRIP)
            squares = load(table, SQUARES * width + feature, STRIP)
            origin = load(table, ORIGIN * width + feature, STRIP)
            for row in range(start, min(start + 32, n_rows)):
                cells = load_strip(values, row, feature)
                prefetch(values, (row + 32) * values.shape[1] + feature)
                count = count + where_observed(cells, one)
                row_weight = weights[np.uint64(row)] if len(weights) else 1.0
                if row_weight > 0:
                    moved = to_float64(cells) - origin
                    shares = where_observed(moved, splat(row_weight, STRIP))
                    moved = where_observed(moved, moved)
                    weight, sums = weight + shares, sums + shares * moved
                    squares = fma(shares * moved, moved, squares)
                    low, high = minimum(cells, low), maximum(cells, high)
            totals = (
                to_float64(count) + load(table, COUNT * width + feature, STRIP),
                weight,
                sums,
                squares,
                minimum(to_float64(low), load(table, LOW * width + feature, STRIP)),
                maximum(to_float64(high), load(table, HIGH * width + feature, STRIP)),
            )
            for moment, vector in enumerate(totals):
                store(table, moment * width + feature, vector)


@kernel
def _rescale(
    values: np.ndarray, offset: np.ndarray, factor: np.ndarray, gap: float, result: np.ndarray
) -> None:
    for row in range(values.shape[0]):
        for feature in range(values.shape[1]):
            value = (values[row, feature] - offset[feature]) * factor[feature]
            result[row, feature] = gap if np.isnan(value) else value


@kernel
def _embed(
    values: np.ndarray,
    columns: np.ndarray,
    first_axes: np.ndarray,
    offset: np.ndarray,
    factor: np.ndarray,
    points: np.ndarray,
) -> None:
    for row in range(len(values)):
        for axis in range(len(offset)):
            number = values[row, np.uint64(columns[axis])]
            points[row, axis] = (number - offset[axis]) * factor[axis]
        for category in range(len(first_axes) - 1):
            code = values[row, np.uint64(columns[len(offset) + category])]
            first, end = first_axes[category], first_axes[category + 1]
            if 0 <= code < end - first and code == np.intp(code):
                axis = first + np.intp(code)
                points[row, axis] = factor[axis]
            elif np.isnan(code):
                for axis in range(first, end):
                    points[row, axis] = code


@kernel
def _project(values: np.ndarray, rows: np.ndarray, line: np.ndarray, products: np.ndarray) -> None:
    width = line.shape[1]
    for at in range(len(rows)):
        sums = splat(0.0, STRIP)
        for feature in range(0, width, STRIP):
            moved = to_float64(load_strip(values, rows[at], feature)) - load(line, feature, STRIP)
            sums = fma(where_observed(moved, moved), load(line, width + feature, STRIP), sums)
        products[at] = total(sums)
