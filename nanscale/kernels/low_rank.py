"""Scores on orthonormal axes for rows with gaps, at a cost in proportion to the gaps."""

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import STRIP, frozen, list_bits, load_strip, pad_features, padded_width
from nanscale.kernels.vectors import fma, gap_bits, load, splat, store, total


def scores_across_gaps(
    values: np.ndarray, axes: np.ndarray, observed: np.ndarray, n_steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows' scores, shape (n_rows, rank), and how many values each row has.

    `values`, shape (n_rows, n_numbers), only show where the gaps are. `observed` are the scores on
    the `axes` with 0 in the gaps, and `axes` are a line for each number, from `pad_features`. Each
    step fills a row's gaps from its scores, and scores it anew. So they approach least squares.
    """
    scores, n_seen = pad_features(observed), np.empty(len(values))
    gaps, fills = np.empty(padded_width(len(axes)) + STRIP, np.int32), np.empty(len(axes))
    work = gaps, fills, np.empty(scores.shape[1])
    _fill_in_turn(frozen(values), axes, n_steps, *work, scores, n_seen)
    return scores[:, : observed.shape[1]], n_seen


@kernel
def _fill_in_turn(
    values: np.ndarray,
    axes: np.ndarray,
    n_steps: int,
    gaps: np.ndarray,
    fills: np.ndarray,
    observed: np.ndarray,
    scores: np.ndarray,
    n_seen: np.ndarray,
) -> None:
    n_numbers, width = axes.shape
    n_beyond = -n_numbers % STRIP  # Lanes beyond a row's end count as gaps, and are listed last.
    for row in range(len(values)):
        n_listed = 0
        for first in range(0, n_numbers, STRIP):
            bits = gap_bits(load_strip(values, row, first))
            n_listed = list_bits(bits, 1, first, 1, gaps, n_listed)
        n_gaps = n_listed - n_beyond
        n_seen[row] = n_numbers - n_gaps
        for axis in range(width if n_gaps else 0):
            observed[axis] = scores[row, axis]
            scores[row, axis] /= max(n_seen[row] / n_numbers, 0.5)  # The first guess.
        for _ in range(n_steps if n_gaps else 0):
            for at in range(n_gaps):
                sums = splat(0.0, STRIP)
                for axis in range(0, width, STRIP):
                    line = load(axes, gaps[at] * width + axis, STRIP)
                    sums = fma(line, load(scores, row * width + axis, STRIP), sums)
                fills[at] = total(sums)
            for axis in range(0, width, STRIP):
                sums = load(observed, axis, STRIP)
                for at in range(n_gaps):
                    line = load(axes, gaps[at] * width + axis, STRIP)
                    sums = fma(line, splat(fills[at], STRIP), sums)
                store(scores, row * width + axis, sums)
