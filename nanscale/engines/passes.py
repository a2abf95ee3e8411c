"""Run passes over a source: which worker takes which blocks, and what it keeps."""

import contextlib
import weakref
from collections import Counter
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from operator import methodcaller
from typing import Any

from nanscale.engines.allocators import return_freed_memory
from nanscale.engines.blocks import Block, Source
from nanscale.engines.contract import ALWAYS_ALLOWED_BYTES, Engine
from nanscale.engines.journal import recall_or_compute
from nanscale.engines.programs import Program, Result, drive
from nanscale.engines.progress import Progress
from nanscale.engines.retries import retry
from nanscale.engines.selection import engine_for
from nanscale.engines.shares import Allowance, Share, affordable_workers
from nanscale.engines.spill import Spill
from nanscale.engines.tree import Subtotals, even_runs

_TOLERATED_CHANGE = 0.1  # Of the workers. A new plan has all blocks read again.

# Weak, because Dask's event loop keeps copies of the context, which would keep the data alive.
_open: ContextVar[tuple[weakref.ref["Passes"], ...]] = ContextVar("nanscale_passes", default=())
_spare: ContextVar[list[tuple["Passes", contextlib.ExitStack]] | None] = ContextVar(
    "nanscale_spare", default=None
)  # With what closes them and their engine.
_counter: ContextVar[list[int] | None] = ContextVar("nanscale_counter", default=None)


class Passes:
    """Passes over one source. Blocks are kept on the workers until it closes."""

    def __init__(
        self, source: Source, engine: Engine, progress: Progress | None = None, keep: bool = True
    ) -> None:
        self._counter = (progress and _counter.get()) or [0]
        self.source, self.engine, self.count = source, engine, 0
        self._is_over_all_rows = progress is not None
        self._progress = progress or Progress(None)
        self._workers: list[Hashable] = []
        self._checked: list[Hashable] = []
        self._held: Any = None
        self._keep, self._keeps_all = keep, False

    def begin_anew(self, progress: Progress) -> None:
        """For other work on the same blocks."""
        self.count, self._progress = 0, progress

    def reduce(self, work: Callable[[Block], Result]) -> Result:
        """One pass: the sum of `work(block)` over all blocks."""
        self.count += 1
        self._counter[0] += 1
        if not self._is_over_all_rows:
            return self._compute(work)
        return recall_or_compute(self.source, work, self._compute)

    def run(self, program: Program[Result]) -> Result:
        """All the passes of a program, and its result."""
        return drive(program, self.reduce)

    def _compute(self, work: Callable[[Block], Result]) -> Result:
        workers = self.engine.workers()
        if workers != self._checked:
            self.engine.require_source(self.source)
            self._checked = workers
        if _n_changed(self._workers, workers) > _TOLERATED_CHANGE * len(self._workers):
            self._restage(workers)
            self._release()
            self._workers, self._held = workers, self.engine.hold(self._deal(workers))
        futures = self.engine.sweep(methodcaller("subtotals", work), self._held)
        self._progress.begin(f"pass {self.count}", len(futures))
        with contextlib.closing(self._results(futures)) as subtotals:
            return sum(subtotals, Subtotals(())).total

    def _results(self, futures: Sequence[Any]) -> Generator[Any, None, None]:
        """In order, and each as early as can be, so that large partials do not pile up."""
        arrived, wanted = {}, 0
        for index, result in self.engine.finish(futures):
            self._progress.advance()
            arrived[index] = result
            while wanted in arrived:
                yield arrived.pop(wanted)
                wanted += 1

    def _restage(self, workers: list[Hashable]) -> None:
        try:
            if tasks := self.source.restaging(lambda: Spill(self.engine.new_scratch())):
                at_once = affordable_workers(self.engine, max(size for _, size in tasks))
                at_once = len(tasks) if at_once >= len(workers) else at_once
                self._progress.begin("regrouping the chunks by rows", len(tasks))
                for first in range(0, len(tasks), at_once):
                    futures = [
                        self.engine.start(workers[at % len(workers)], partial(retry, task))
                        for at, (task, _) in enumerate(tasks[first : first + at_once], first)
                    ]
                    list(self._results(futures))
        except BaseException:
            self.source.forget_restaging()
            raise

    def _deal(self, workers: list[Hashable]) -> list[tuple[Hashable, Share]]:
        """To all workers, unless the budget cannot carry so many at work."""
        source, layout = self.source, self.source.layout
        affordable = affordable_workers(self.engine, layout.largest_block * source.row_bytes)
        n_busy = min(len(workers), affordable, layout.n_blocks)
        busy = [workers[at * len(workers) // n_busy] for at in range(n_busy)]
        allowance = Allowance.of(source, self.engine, n_busy, self._keep)
        self._keeps_all = allowance.kept == 1
        runs = even_runs(layout.n_blocks, n_busy * self.engine.tasks_per_worker)
        return [
            (busy[at * n_busy // len(runs)], Share(source, run, allowance))
            for at, run in enumerate(runs)
        ]

    def _release(self) -> None:
        held, self._held, self._workers = self._held, None, []
        if held is not None:
            self.engine.release(held)

    def close(self) -> None:
        """Let the workers forget the blocks."""
        self._release()
        if self.source.n_rows * self.source.row_bytes > ALWAYS_ALLOWED_BYTES:
            return_freed_memory()


@contextlib.contextmanager
def passes_over(
    source: Source, title: str, *, keep: bool = True, hands_on: bool = False
) -> Iterator[Passes]:
    """Passes on the source's engine. Inside others over the same source, they are the same.

    Work of one pass should not `keep` blocks. If all are kept, it `hands_on` the blocks to the next
    passes within `handing_on`, which use them or let them go.
    """
    for reference in _open.get():
        if (outer := reference()) is not None and outer.source is source:
            yield outer
            return
    with contextlib.closing(Progress(title)) as progress, contextlib.ExitStack() as closing:
        if passes := _take_over(source, closing):
            passes.begin_anew(progress)
        else:
            passes = Passes(
                source, closing.enter_context(engine_for(source.is_lazy)), progress, keep
            )
            closing.callback(passes.close)
        token = _open.set((*_open.get(), weakref.ref(passes)))
        try:
            yield passes
        finally:
            _open.reset(token)
        if hands_on and passes._keeps_all and (spare := _spare.get()) is not None:
            spare.append((passes, closing.pop_all()))


@contextlib.contextmanager
def handing_on() -> Iterator[None]:
    """Within it, the stages of one piece of work can spare each other a read."""
    token = _spare.set([])
    try:
        yield
    finally:
        _take_over(None, contextlib.ExitStack())
        _spare.reset(token)


def _take_over(source: Source | None, closing: contextlib.ExitStack) -> Passes | None:
    """The passes that were handed on, if they are over this source. Others are closed."""
    if spare := _spare.get():
        passes, its_closing = spare.pop()
        if passes.source is source:
            closing.push(its_closing)
            return passes
        its_closing.close()
    return None


@contextlib.contextmanager
def counting_passes() -> Iterator[list[int]]:
    """A list whose one item counts all passes over all rows, of whichever source."""
    token = _counter.set(counter := [0])
    try:
        yield counter
    finally:
        _counter.reset(token)


def _n_changed(before: list[Hashable], now: list[Hashable]) -> int:
    """How many workers have left or joined."""
    if before == now:
        return 0
    return (Counter(before) - Counter(now)).total() + (Counter(now) - Counter(before)).total()
