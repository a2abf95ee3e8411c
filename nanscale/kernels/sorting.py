"""Sort values with gaps by a radix sort.

It finds an order two to three times as fast as NumPy does. On AMD's Zen 4, where NumPy's AVX-512
sorts are slow, it also beats a plain sort.
"""

from collections.abc import Iterator

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import frozen

_DIGIT_BITS, _N_DIGITS = 11, 4  # Together they hold all of a float32, and most of a float64.
_LOWEST_BIT, _DIGIT_MASK = 64 - _N_DIGITS * _DIGIT_BITS, 2**_DIGIT_BITS - 1
_ZERO = np.uint64(2**63)  # The key of that value.
_MIN_VALUES = 128  # In a shorter line, the counts of the digits cost more than NumPy's sort.
_CELLS_AT_ONCE = 2**16


def sort_lines(lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order and the sorted values of each line of `lines`, shape (n_lines, n_values).

    Gaps come last, and ties keep their order. Each value's leading bits and its index share one
    integer, and the few values that those bits cannot part are put right afterwards.
    """
    if lines.shape[1] < _MIN_VALUES:
        order = np.argsort(lines, kind="stable")
        return order, lines[np.arange(len(lines))[:, None], order]
    index_bits = max((lines.shape[1] - 1).bit_length(), _LOWEST_BIT)
    order, ordered = np.empty(lines.shape, np.int64), np.empty(lines.shape, lines.dtype)
    keys = np.empty((2, lines.shape[1]), np.uint64)
    counts = np.empty((_N_DIGITS, _DIGIT_MASK + 1), np.uint32)
    _sort(frozen(lines), np.uint64(2**index_bits - 1), keys, counts, order, ordered)
    for at in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        rising = np.argsort(ordered[at], kind="stable")  # It is quick where few are out of place.
        order[at], ordered[at] = order[at, rising], ordered[at, rising]
    return order, ordered


def sort_order(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the observed `values` (n_values,) in rising order, and those values."""
    [order], [ordered] = sort_lines(values[None])
    n_observed = np.searchsorted(ordered, values.dtype.type(np.nan))
    return order[:n_observed], ordered[:n_observed]


def distinct_counts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct observed `values` (n_values,) in rising order, and their counts."""
    _, ordered = sort_order(values)
    firsts = np.flatnonzero(starts_run(ordered))
    return ordered[firsts], np.diff(firsts, append=len(ordered))


def starts_run(ordered: np.ndarray) -> np.ndarray:
    """Return whether each value differs from the one before it, along the last axis."""
    is_first = np.ones(ordered.shape, bool)
    is_first[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    return is_first


def sorted_columns(values: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield runs of the columns of `values` that fit the cache, each with its `sort_lines`."""
    lines, step = transposed(values), max(_CELLS_AT_ONCE // max(len(values), 1), 1)
    for first in range(0, len(lines), step):
        some = slice(first, first + step)
        yield some, *sort_lines(lines[some])


def transposed(values: np.ndarray) -> np.ndarray:
    """Return the transpose, contiguous. It is copied a few rows at a time, in the cache."""
    if values.flags.f_contiguous:
        return values.T
    columns = np.empty(values.shape[::-1], values.dtype)
    step = max(_CELLS_AT_ONCE // max(values.shape[1], 1), 256)
    for first in range(0, len(values), step):
        columns[:, first : first + step] = values[first : first + step].T
    return columns


@kernel
def _sort(
    lines: np.ndarray,
    index_mask: int,
    keys: np.ndarray,
    counts: np.ndarray,
    order: np.ndarray,
    ordered: np.ndarray,
) -> None:
    """Keys move between the two lines of `keys`, once for each digit in which they differ."""
    n_values, mask, one = lines.shape[1], np.uint64(_DIGIT_MASK), np.uint64(1)
    for line in range(len(lines)):
        for digit in range(_N_DIGITS):
            for at in range(_DIGIT_MASK + 1):
                counts[digit, at] = 0
        for at in range(n_values):
            value = np.float64(lines[line, at])
            size = np.float64(abs(value)).view(np.uint64) & ~index_mask
            keys[0, at] = key = (_ZERO - size if value < 0 else _ZERO + size) | np.uint64(at)
            for digit in range(_N_DIGITS):
                counts[digit, key >> np.uint64(_LOWEST_BIT + digit * _DIGIT_BITS) & mask] += 1
        side = np.uint64(0)
        for digit in range(_N_DIGITS):
            shift, end = np.uint64(_LOWEST_BIT + digit * _DIGIT_BITS), 0
            if counts[digit, keys[side, 0] >> shift & mask] == n_values:
                continue
            for at in range(_DIGIT_MASK + 1):
                counts[digit, at], end = end, end + counts[digit, at]
            for at in range(n_values):
                key = keys[side, at]
                place = counts[digit, key >> shift & mask]
                keys[one - side, place], counts[digit, key >> shift & mask] = key, place + 1
            side = one - side
        for at in range(n_values):
            order[line, at] = index = keys[side, at] & index_mask
            ordered[line, at] = lines[line, index]
