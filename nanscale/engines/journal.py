"""The hook by which a job answers passes over all rows from what an earlier run has stored."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from nanscale.engines.blocks import Source
from nanscale.engines.programs import Pass

Compute = Callable[[Pass], Any]
Journal = Callable[[Source, Pass, Compute], Any]  # Gives the pass's result, recalled or computed.

_journal: ContextVar[Journal | None] = ContextVar("nanscale_journal", default=None)


@contextlib.contextmanager
def journalling(journal: Journal | None) -> Iterator[None]:
    """Send the passes of this block through a journal. Under None, every one of them runs."""
    token = _journal.set(journal)
    try:
        yield
    finally:
        _journal.reset(token)


def recall_or_compute(source: Source, work: Pass, compute: Compute) -> Any:
    """The result of a pass."""
    journal = _journal.get()
    return compute(work) if journal is None else journal(source, work, compute)


def as_one_pass(source: Source, compute: Callable[[], Any], description: Any) -> Any:
    """The result of work whose own passes write something. It is recalled whole, or not at all."""

    def unjournalled(_: Any) -> Any:
        with journalling(None):
            return compute()

    return recall_or_compute(source, description, unjournalled)
