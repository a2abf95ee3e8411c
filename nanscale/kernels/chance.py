"""Random numbers that depend on a key and a row's position alone, not on blocks or workers."""

import numpy as np

from nanscale.kernels.compile import kernel
from nanscale.kernels.rows import frozen


def uniforms(key: int, positions: np.ndarray) -> np.ndarray:
    """A number in (0, 1) for each position."""
    numbers = np.empty(positions.shape)
    _splitmix(
        np.uint64(key), frozen(positions.astype(np.int64, copy=False)).ravel(), numbers.ravel()
    )
    return numbers


@kernel
def _splitmix(key: int, positions: np.ndarray, numbers: np.ndarray) -> None:
    """The SplitMix64 generator with seed `key`, at these positions of its sequence."""
    for index in range(len(positions)):
        state = key + np.uint64(positions[index] + 1) * np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
        numbers[index] = (np.int64(state >> np.uint64(12)) + 0.5) * 2.0**-52
