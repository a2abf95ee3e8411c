"""Quadratic work on rows in memory, a few rows at a time on the driver's threads."""

from collections.abc import Callable
from functools import partial

from nanscale.engines.programs import Result
from nanscale.engines.selection import local_engine

_PAIRS_IN_A_TILE = 2**19


def tiles(n_rows: int, n_columns: int) -> list[slice]:
    """Runs of rows whose distances to `n_columns` others stay in the cache."""
    step = max(_PAIRS_IN_A_TILE // max(n_columns, 1) // 4, 1) * 4
    return [slice(first, min(first + step, n_rows)) for first in range(0, n_rows, step)]


def map_tiles(work: Callable[[slice], Result], n_rows: int, n_columns: int) -> list[Result]:
    """`work` on each of the `tiles`, in order."""
    with local_engine() as engine:
        return list(engine.map(partial(work, tile) for tile in tiles(n_rows, n_columns)))
