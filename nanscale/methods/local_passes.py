"""Passes over rows that the driver holds in memory, such as a sample."""

import contextlib
from collections.abc import Iterator

import numpy as np

from nanscale.engines.passes import Passes
from nanscale.engines.selection import local_engine
from nanscale.io.array_source import in_memory


@contextlib.contextmanager
def local_passes(values: np.ndarray, weights: np.ndarray | None) -> Iterator[Passes]:
    """Give passes over `values`, shape (n_rows, n_features), on this process's threads."""
    with local_engine() as engine:
        yield Passes(in_memory(values, weights), engine)
