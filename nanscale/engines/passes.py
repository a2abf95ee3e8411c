"""Run passes over a source: which worker takes which blocks, and what it keeps."""

import contextlib
import weakref
from collections import Counter
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from nanscale.engines.contract import ALWAYS_ALLOWED_BYTES, Engine
from nanscale.engines.journal import recall_or_compute
from nanscale.engines.machine import return_freed_memory
from nanscale.engines.programs import Pass, Program, Result, drive
from nanscale.engines.progress import Progress
from nanscale.engines.retries import retry
from nanscale.engines.selection import engine_for, local_engine
from nanscale.engines.tree import add_up, fold, subtrees
from nanscale.sources.arrays import in_memory
from nanscale.sources.block import Block, Hints, Reader, Source
from nanscale.sources.spill import Spill

_COPIES_AT_WORK = 4  # Of a block: as stored, decoded, transformed, and the pass's own buffers.
_SHARE_FOR_BLOCKS = 0.75  # Of the budget. The rest is for samples, and what the allocator wastes.
_HELD_AT_ONCE_BYTES = 2**26  # Ray copies blocks to keep them, so they are kept a few at a time.
_LEAST_HINT_BYTES, _MOST_HINT_BYTES = 12, 256  # For each row; one model's bounds take 12.
_FAN_IN = 16  # The most partials that one process adds. A power of two, so that they are a subtree.
_TOLERATED_CHANGE = 0.1  # Of the workers. A new plan has all blocks read again.

# Weak, because Dask's event loop keeps copies of the context, which would keep the data alive.
_open: ContextVar[tuple[weakref.ref["Passes"], ...]] = ContextVar("nanscale_passes", default=())
_counter: ContextVar[list[int] | None] = ContextVar("nanscale_counter", default=None)


_Task = tuple[Hashable, Callable[..., Any], Sequence[Any]]  # The arguments of `Engine.start`.
_Results = Generator[Any, None, None]


@dataclass(frozen=True)
class _Share:
    """One task's blocks. Its worker holds the first ones, and the readers of the others."""

    worker: Hashable
    held: list[Any]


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
        self._shares: list[_Share] = []
        self._at_once = 0
        self._keep = keep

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
            self._workers, self._shares = [], []
            self._workers, self._shares = workers, self._plan(workers)
        task: Any = partial(_run_share, work)
        if len(self._shares) > _FAN_IN:
            task = self.engine.send(workers[0], task)
        tasks = [(share.worker, task, share.held) for share in self._shares]
        title = f"pass {self.count}"
        if self.engine.is_in_process or self._at_once < len(tasks):
            results, count = self._finish(tasks, self._at_once, title), len(tasks)
        else:
            futures = self._start_tree(tasks)
            self._progress.begin(title, len(futures))
            results, count = self._results(futures), len(futures)
        with contextlib.closing(results):
            return fold(results, count)

    def _start_tree(self, tasks: Sequence[_Task]) -> list[Any]:
        """Workers add the partials of many tasks, so that few of them reach the driver."""
        futures, workers = [self.engine.start(*task) for task in tasks], [task[0] for task in tasks]
        while len(futures) > _FAN_IN:
            step = min(_FAN_IN, len(futures) // _FAN_IN)
            workers = workers[::step]
            futures = [
                self.engine.combine(worker, add_up, futures[at * step : (at + 1) * step])
                for at, worker in enumerate(workers)
            ]
        return futures

    def _finish(self, tasks: Sequence[_Task], at_once: int, title: str) -> _Results:
        """The tasks' results, in the tasks' order."""
        self._progress.begin(title, len(tasks))
        for first in range(0, len(tasks), at_once):
            wave = tasks[first : first + at_once]
            yield from self._results([self.engine.start(*task) for task in wave])

    def _results(self, futures: Sequence[Any]) -> _Results:
        """In order, and each as early as can be, so that large partials do not pile up."""
        arrived, wanted = {}, 0
        for index, result in self.engine.finish(futures):
            self._progress.advance()
            arrived[index] = result
            while wanted in arrived and wanted < len(futures) - 1:
                yield arrived.pop(wanted)
                wanted += 1
        yield arrived.pop(wanted)  # Only now, so that the engine has done its tidying up.

    def _tasks_at_once(self, n_workers: int, n_bytes: int, n_tasks: int) -> int:
        """All tasks, unless the budget cannot carry a busy worker everywhere."""
        need = _COPIES_AT_WORK * n_bytes
        self.engine.require(
            need, "Decoding one block of chunks", "Store the data in smaller chunks"
        )
        affordable = max(self.engine.memory, ALWAYS_ALLOWED_BYTES) // max(need, 1)
        return n_tasks if affordable >= n_workers else affordable

    def _restage(self, workers: list[Hashable]) -> None:
        try:
            if tasks := self.source.restaging(lambda: Spill(self.engine.new_scratch())):
                at_once = self._tasks_at_once(
                    len(workers), max(size for _, size in tasks), len(tasks)
                )
                placed = [
                    (workers[at % len(workers)], partial(retry, task), ())
                    for at, (task, _) in enumerate(tasks)
                ]
                list(self._finish(placed, at_once, "regrouping the chunks by rows"))
        except BaseException:
            self.source.forget_restaging()
            raise

    def _plan(self, workers: list[Hashable]) -> list[_Share]:
        source, layout = self.source, self.source.layout
        n_tasks = len(workers) * self.engine.tasks_per_worker
        if n_tasks.bit_count() > 1:  # Subtrees come in powers of two. More of them divide evenly.
            n_tasks *= 2
        ranges = subtrees(range(layout.n_blocks), n_tasks)
        block_bytes = layout.largest_block * source.row_bytes
        self._at_once = self._tasks_at_once(len(workers), block_bytes, len(ranges))

        at_work = _COPIES_AT_WORK * block_bytes * min(len(workers), self._at_once)
        spare = _SHARE_FOR_BLOCKS * self.engine.memory - at_work
        spare_per_row = max(spare, 0) / max(source.n_rows, 1) if self._keep else 0
        row_bytes = 0 if source.is_view and self.engine.is_in_process else source.row_bytes
        most = _MOST_HINT_BYTES + 3 * source.row_bytes * self.engine.is_in_process
        hint_bytes = int(np.clip(spare_per_row - row_bytes, _LEAST_HINT_BYTES, most))
        kept_share = min(1.0, spare_per_row / (row_bytes + hint_bytes))

        shares, step = [], max(1, _HELD_AT_ONCE_BYTES // max(block_bytes, 1))
        for at, blocks in enumerate(ranges):
            worker = workers[at * len(workers) // len(ranges)]
            readers = [source.reader(index) for index in blocks]
            n_kept = int(kept_share * blocks.stop) - int(kept_share * blocks.start)
            reads: list[Callable[[], list[Any]]] = [
                partial(_read_all, readers[first : min(first + step, n_kept)], hint_bytes)
                for first in range(0, n_kept, step)
            ]
            if unkept := readers[n_kept:]:
                reads.append(partial(list, unkept))
            shares.append(_Share(worker, [self.engine.hold(worker, read) for read in reads]))
        return shares

    def close(self) -> None:
        """Let the workers forget the blocks."""
        self._shares, self._workers = [], []
        if self._keep and self.source.n_rows * self.source.row_bytes > ALWAYS_ALLOWED_BYTES:
            return_freed_memory()


@contextlib.contextmanager
def passes_over(source: Source, title: str, *, keep: bool = True) -> Iterator[Passes]:
    """Passes on the source's engine. Inside others over the same source, they are the same.

    Work of one pass should not `keep` blocks.
    """
    for reference in _open.get():
        if (outer := reference()) is not None and outer.source is source:
            yield outer
            return
    with engine_for(source.is_lazy) as engine, contextlib.closing(Progress(title)) as progress:
        passes = Passes(source, engine, progress, keep)
        token = _open.set((*_open.get(), weakref.ref(passes)))
        try:
            yield passes
        finally:
            _open.reset(token)
            passes.close()


@contextlib.contextmanager
def counting_passes() -> Iterator[list[int]]:
    """A list whose one item counts all passes over all rows, of whichever source."""
    token = _counter.set(counter := [0])
    try:
        yield counter
    finally:
        _counter.reset(token)


@contextlib.contextmanager
def local_passes(values: np.ndarray, weights: np.ndarray | None) -> Iterator[Passes]:
    """Passes over a sample or other rows that the driver holds."""
    with local_engine() as engine:
        yield Passes(in_memory(values, weights), engine)


def _n_changed(before: list[Hashable], now: list[Hashable]) -> int:
    """How many workers have left or joined."""
    if before == now:
        return 0
    return (Counter(before) - Counter(now)).total() + (Counter(now) - Counter(before)).total()


def _read_all(readers: Sequence[Reader], hint_bytes: int) -> list[Block]:
    blocks = map(retry, readers)
    return [replace(block, hints=Hints(len(block) * hint_bytes + 2**16)) for block in blocks]


def _run_share(work: Pass, *held: list[Block | Reader]) -> Any:
    blocks = (item if isinstance(item, Block) else retry(item) for item in chain(*held))
    return fold(map(work, blocks), sum(map(len, held)))
