"""Compile the kernels of a job's later steps on another core, while it compiles the first ones.

The job waits for a kernel at the cache's lock. If anything goes wrong here, it compiles them all.
"""

import contextlib
import gc
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from nanscale.kernels.cache import find_cache
from nanscale.kernels.compile import is_cached


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Run the other process during the block, if the cache is empty."""
    from nanscale.kernels.mixture import _expect

    with contextlib.ExitStack() as stack:
        if find_cache().writable and not is_cached(_expect):
            command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            with contextlib.suppress(OSError):
                other = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                stack.enter_context(other)
                stack.callback(other.kill)
        yield


def _call_later_kernels() -> None:
    """Call them on small float64 tables, in the order in which a job needs them."""
    from nanscale.kernels.assign import distances_to
    from nanscale.kernels.bins import BinEdges, count_below, count_into_bins
    from nanscale.kernels.columns import project
    from nanscale.kernels.conditional import condition
    from nanscale.kernels.distances import SQUARED_EUCLIDEAN
    from nanscale.kernels.gini import best_cut
    from nanscale.kernels.mixture import Densities, score_rows
    from nanscale.kernels.pairs import pair_sums

    cell, row, first = np.ones((1, 1)), np.ones((1, 2)), np.arange(1)
    columns = np.arange(2), first[:0], first
    score_rows(row, Densities.of(columns, row[0], row, np.eye(2)[None], row[0], np.ones((2, 0))))
    pair_sums(cell, cell)
    condition(cell, None, cell)
    distances_to(cell, first, cell, SQUARED_EUCLIDEAN)
    project(cell, first, cell[0], cell[0])
    count_below(np.ones((2**18, 1)), cell)
    count_into_bins(cell, None, BinEdges.of([cell[0]]), np.zeros(3, np.uint32))
    best_cut(cell, first, cell[0], 1)


if __name__ == "__main__":
    gc.disable()  # The compiler makes many objects, and this process does not last.
    _call_later_kernels()
