"""Compile the mixture's kernel on another core, while a first job imports and compiles the rest.

It is over half of all that a small table needs. The cache's lock makes the job wait for it, and
if anything goes wrong here, the job compiles it as usual.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from nanscale.kernels.cache import find_cache
from nanscale.kernels.compile import is_cached
from nanscale.kernels.mixture import Densities, _expect, score_rows


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """The other process ends with the block."""
    with contextlib.ExitStack() as stack:
        if find_cache().writable and not is_cached(_expect):
            command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            with contextlib.suppress(OSError):
                other = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                stack.enter_context(other)
                stack.callback(other.kill)
        yield


if __name__ == "__main__":
    _one, _columns = np.ones((1, 1)), (np.arange(1), np.arange(0), np.arange(1))
    score_rows(_one, Densities.of(_columns, np.zeros(2), _one, _one, np.ones(1), np.ones((2, 0))))
