"""A worker's share of the blocks, and how much of it the budget lets the worker keep."""

import contextlib
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block, Hints, Reader, Source
from nanscale.engines.contract import ALWAYS_ALLOWED_BYTES, Engine
from nanscale.engines.programs import Pass
from nanscale.engines.retries import retry
from nanscale.engines.tree import Subtotals, subtrees_within

_COPIES_AT_WORK = 4  # Of a block: as stored, decoded, transformed, and the pass's own buffers.
_SHARE_FOR_BLOCKS = 0.75  # Of the budget. The rest is for samples, and what the allocator wastes.
_LEAST_HINT_BYTES, _MOST_HINT_BYTES = 12, 256  # For each row; one model's bounds take 12.
_WIDE_ROW_BYTES = 4 * _LEAST_HINT_BYTES  # From here on, bounds save more than the rows they oust.


@dataclass(frozen=True)
class Allowance:
    """What the budget allows for one source."""

    kept: float  # The part of the blocks that stays in memory.
    hint_bytes: int  # For a row of such a block,
    streamed_hint_bytes: int  # and for one of a block that each pass reads again.
    reads_ahead: bool

    @classmethod
    def of(cls, source: Source, engine: Engine, n_busy: int, keep: bool) -> "Allowance":
        """Divide the memory for `n_busy` workers. Without `keep`, nothing outlasts a pass."""
        one_copy = n_busy * source.layout.largest_block * source.row_bytes
        has_room = (_COPIES_AT_WORK + 1) * one_copy <= max(engine.memory, ALWAYS_ALLOWED_BYTES)
        reads_ahead = source.is_lazy and has_room
        spare = _SHARE_FOR_BLOCKS * engine.memory - (_COPIES_AT_WORK + reads_ahead) * one_copy
        per_row = max(spare, 0) / max(source.n_rows, 1) if keep else 0

        row_bytes = 0 if source.is_view and engine.is_in_process else source.row_bytes
        most = _MOST_HINT_BYTES + 3 * source.row_bytes * engine.is_in_process
        hint_bytes = int(np.clip(per_row - row_bytes, _LEAST_HINT_BYTES, most))
        streamed = _LEAST_HINT_BYTES * (
            per_row >= _LEAST_HINT_BYTES and row_bytes >= _WIDE_ROW_BYTES
        )
        kept = min(1.0, (per_row - streamed) / (row_bytes + hint_bytes - streamed))
        return cls(kept, hint_bytes, streamed, reads_ahead)


def affordable_workers(engine: Engine, n_bytes: int) -> int:
    """How many workers may each decode so many bytes at one time."""
    need = _COPIES_AT_WORK * n_bytes
    engine.require(need, "Decoding one block of chunks", "Store the data in smaller chunks")
    return max(engine.memory, ALWAYS_ALLOWED_BYTES) // max(need, 1)


class Share:
    """A run of blocks. It travels as readers, and fills with blocks and hints on its worker."""

    def __init__(self, source: Source, run: range, allowance: Allowance) -> None:
        self._subtrees = subtrees_within(run, range(source.layout.n_blocks))
        self._allowance = allowance
        self._items: list[Block | Reader] = [source.reader(index) for index in run]
        self._n_kept = int(allowance.kept * run.stop) - int(allowance.kept * run.start)
        self._streamed_hints: dict[int, Hints] = {}
        n_rows = sum(len(source.layout.rows(index)) for index in run[: self._n_kept])
        self._n_bytes = n_rows * source.row_bytes

    def __sizeof__(self) -> int:
        """Once it has filled. Dask asks only at the start, and weighs a move by this."""
        return self._n_bytes

    def subtotals(self, work: Pass) -> Subtotals:
        """This share's part of a pass."""
        must_read = not isinstance(self._items[-1], Block)
        overlaps = must_read and self._allowance.reads_ahead and len(self._items) > 1
        blocks = map(self._block, range(len(self._items)))
        partials = _behind_reading(work, blocks) if overlaps else (work(each) for each in blocks)
        with contextlib.closing(partials):
            return Subtotals.of(partials, self._subtrees)

    def _block(self, at: int) -> Block:
        if isinstance(item := self._items[at], Block):
            return item
        block = retry(item)
        if at < self._n_kept:
            self._items[at] = block = replace(
                block, hints=_hints(block, self._allowance.hint_bytes)
            )
        elif row_bytes := self._allowance.streamed_hint_bytes:
            hints = self._streamed_hints.setdefault(at, _hints(block, row_bytes))
            block = replace(block, hints=hints)
        return block


def _hints(block: Block, row_bytes: int) -> Hints:
    return Hints(len(block) * row_bytes + 2**16)


def _behind_reading(work: Pass, blocks: Iterator[Block]) -> Generator[Any, None, None]:
    """Work on each block while the next is read.

    The reading stays in the task's own thread, because only there can it reach a Dask cluster.
    """
    with ThreadPoolExecutor(1, thread_name_prefix="nanscale-work") as helper:
        running = helper.submit(work, next(blocks))
        for block in blocks:
            earlier, running = running, helper.submit(work, block)
            yield earlier.result()
        yield running.result()
