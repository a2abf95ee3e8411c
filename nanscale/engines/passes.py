"""Run passes over a source: which worker takes which blocks, and what it keeps."""

import contextlib
from collections import Counter
from collections.abc import Callable, Generator, Hashable, Sequence
from functools import partial
from operator import methodcaller
from typing import Any

from nanscale.engines.allocators import return_freed_memory
from nanscale.engines.blocks import Block, Source
from nanscale.engines.contract import ALWAYS_ALLOWED_BYTES, Engine
from nanscale.engines.programs import Pass, Program, Result, drive
from nanscale.engines.progress import Progress
from nanscale.engines.retries import retry
from nanscale.engines.shares import Allowance, Share, affordable_workers
from nanscale.engines.spill import Spill
from nanscale.engines.tree import Subtotals, even_runs

_TOLERATED_CHANGE = 0.1  # Of the workers. A new plan has all blocks read again.

Compute = Callable[[Pass], Any]  # Runs one pass on the workers.
Interceptor = Callable[[Source, Pass, Compute], Any]


class Passes:
    """Passes over one source. Workers cache its blocks until `close`.

    `Run.passes` makes those over all rows, and has each pass go through `intercept`, where it is
    counted and checkpointed. Passes over a sample need neither that nor `progress`.
    """

    def __init__(
        self,
        source: Source,
        engine: Engine,
        progress: Progress | None = None,
        keep: bool = True,
        intercept: Interceptor | None = None,
    ) -> None:
        self.source, self.engine, self.count = source, engine, 0
        self.keeps_all_blocks = False
        self._progress, self._keep, self._intercept = progress or Progress(None), keep, intercept
        self._workers: list[Hashable] = []
        self._checked: list[Hashable] = []
        self._held: Any = None

    def restart(self, progress: Progress) -> None:
        """Begin other work on the same cached blocks, counting its passes from zero."""
        self.count, self._progress = 0, progress

    def reduce(self, work: Callable[[Block], Result]) -> Result:
        """Run one pass, and return the sum of `work(block)` over all blocks."""
        self.count += 1
        if self._intercept is None:
            return self._compute(work)
        return self._intercept(self.source, work, self._compute)

    def run(self, program: Program[Result]) -> Result:
        """Run all the passes of a program, and return its result."""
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
        """Yield the tasks' results in order, each as early as possible, so that few pile up."""
        arrived, wanted = {}, 0
        for index, result in self.engine.finish(futures):
            self._progress.advance()
            arrived[index] = result
            while wanted in arrived:
                yield arrived.pop(wanted)
                wanted += 1

    def _restage(self, workers: list[Hashable]) -> None:
        """Have the workers regroup the stored chunks by rows, if the source needs that."""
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
        """Assign ranges of blocks to as many workers as the memory budget allows."""
        source, layout = self.source, self.source.layout
        affordable = affordable_workers(self.engine, layout.largest_block * source.row_bytes)
        n_busy = min(len(workers), affordable, layout.n_blocks)
        busy = [workers[at * len(workers) // n_busy] for at in range(n_busy)]
        allowance = Allowance.of(source, self.engine, n_busy, self._keep)
        self.keeps_all_blocks = allowance.kept == 1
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


def _n_changed(before: list[Hashable], now: list[Hashable]) -> int:
    """Return how many workers have left or joined."""
    if before == now:
        return 0
    return (Counter(before) - Counter(now)).total() + (Counter(now) - Counter(before)).total()
