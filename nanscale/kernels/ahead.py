"""Compile the two largest kernels on another core, while a first job compiles the rest.

The job waits for the mixture's kernel at the cache's lock. It need not wait for the lattice, since
measuring every distance gives the same result. If anything goes wrong here, the job compiles both.
"""

import contextlib
import subprocess
import sys
import threading
from collections.abc import Iterator

import numpy as np

from nanscale.kernels.cache import find_cache
from nanscale.kernels.compile import is_cached

_others: list[subprocess.Popen[bytes]] = []
_lattice_is_wanted = threading.Event()


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Run the other process during the block, if the cache is empty.

    If the job has gone without the lattice, the block waits for it, so that the next job has it.
    """
    from nanscale.kernels.mixture import _expect

    with contextlib.ExitStack() as stack:
        if find_cache().writable and not is_cached(_expect):
            command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            with contextlib.suppress(OSError):
                other = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                _others.append(stack.enter_context(other))
                stack.callback(other.kill)
        yield
        for other in _others if _lattice_is_wanted.is_set() else ():
            other.wait()


def is_lattice_pending(dtype: np.dtype) -> bool:
    """Ask for the lattice for this type of rows. Return whether it is still being compiled."""
    is_pending = bool(_others) and dtype == np.float64 and _others[-1].poll() is None
    if is_pending:
        _lattice_is_wanted.set()
    return is_pending


def _call_both_kernels() -> None:
    from nanscale.kernels.assign import assign
    from nanscale.kernels.distances import SQUARED_EUCLIDEAN
    from nanscale.kernels.mixture import Densities, score_rows

    one, columns = np.ones((1, 1)), (np.arange(1), np.arange(0), np.arange(1))
    score_rows(one, Densities.of(columns, np.zeros(2), one, one, np.ones(1), np.ones((2, 0))))
    assign(np.eye(256), np.eye(256), SQUARED_EUCLIDEAN)


if __name__ == "__main__":
    _call_both_kernels()
