"""The leaves of the cells that a small map shows, from which the map of any level follows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nanscale.engines.blocks import Block

_MAX_CELLS_ALONG = 360


@dataclass(frozen=True)
class MapLeaves:
    """Gives the leaves of every few cells of a block, in the first slice of the grid."""

    leaves: Callable[[Block], np.ndarray]
    shape: tuple[int, ...]  # Of the grid.

    def __call__(self, block: Block) -> np.ndarray:
        (height, width), (down, across) = self.shape[-2:], cuts_of(self.shape)
        row, column = np.divmod(block.positions, width)
        is_shown = (row < height) & (row % down.step == 0) & (column % across.step == 0)
        return self.leaves(block.select(is_shown)) if is_shown.any() else np.empty(0, np.int32)


def cuts_of(shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Return the slices of a grid's last two dimensions that a small map shows."""
    down, across = (slice(None, None, -(-length // _MAX_CELLS_ALONG)) for length in shape[-2:])
    return down, across
