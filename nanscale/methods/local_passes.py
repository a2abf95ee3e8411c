"""Work on rows that the driver holds in memory, such as a sample, on its own threads."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.contract import Settings
from nanscale.engines.passes import Passes
from nanscale.engines.selection import chosen, local_engine
from nanscale.io.array_source import in_memory

Case = TypeVar("Case")
Outcome = TypeVar("Outcome")
# On fewer cells the time goes to Python, and threads would only wait for its lock.
_MIN_CELLS_FOR_THREADS = 10_000


@contextlib.contextmanager
def local_passes(values: np.ndarray, weights: np.ndarray | None) -> Iterator[Passes]:
    """Give passes over `values`, shape (n_rows, n_features), on this process's threads."""
    with local_engine() as engine:
        yield Passes(in_memory(values, weights), engine)


def side_by_side(
    work: Callable[[Case], Outcome], cases: Iterable[Case], rows: Block
) -> list[Outcome]:
    """Return `work(case)` for each case in order, on all threads if it is worth it for the `rows`.

    The cases must share no random generator, or the outcome would depend on the threads. Whatever
    one of them would share out in turn stays in its own thread.
    """
    if rows.values.size < _MIN_CELLS_FOR_THREADS:
        return list(map(work, cases))
    with local_engine() as engine:
        return list(engine.map(partial(_alone, work, each, engine.settings) for each in cases))


def _alone(work: Callable[[Case], Outcome], case: Case, settings: Settings) -> Outcome:
    with chosen("threads", 1, settings):
        return work(case)
