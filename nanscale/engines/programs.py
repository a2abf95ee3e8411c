"""Methods as programs: generators that yield a pass, and are sent its result.

A pass is a picklable function from a block to a small partial result. Partials combine with `+`.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self, TypeVar

from nanscale.engines.blocks import Block, Hints

Result = TypeVar("Result")
Pass = Callable[[Block], Any]
Program = Generator[Pass, Any, Result]


class Summed:
    """For a dataclass of partial results that combine field by field."""

    def __add__(self, other: Self) -> Self:
        names = [field.name for field in fields(self)]  # type: ignore[arg-type]
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in names))


@dataclass(frozen=True)
class _Each:
    """The partials of several passes that share one read."""

    partials: list[Any]

    def __add__(self, other: "_Each") -> "_Each":
        return _Each([a + b for a, b in zip(self.partials, other.partials, strict=True)])


def once(work: Callable[[Block], Result]) -> Program[Result]:
    """The program of a single pass."""
    return (yield work)


def drive(program: Program[Result], run_pass: Callable[[Pass], Any]) -> Result:
    """Answer each of a program's passes with `run_pass`, and give its result."""
    answer = None
    while True:
        try:
            work = program.send(answer)
        except StopIteration as stop:
            return stop.value
        answer = run_pass(work)


class BlockPasses:
    """Passes over one small block, in this thread. An engine would cost more than the work."""

    def __init__(self, block: Block) -> None:
        self._block = replace(block, hints=Hints(4 * block.nbytes + 24 * len(block)))

    def run(self, program: Program[Result]) -> Result:
        return drive(program, lambda work: work(self._block))


def together(programs: Sequence[Program[Any]]) -> Program[list[Any]]:
    """Run programs in step, so that each read of the data serves all that are still going."""
    if len(programs) == 1:  # No branch, so that later passes find its hints.
        return [(yield from programs[0])]
    results: dict[int, Any] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(programs)))
    while True:
        wanted = {}
        for branch, answer in answers.items():
            try:
                wanted[branch] = programs[branch].send(answer)
            except StopIteration as stop:
                results[branch] = stop.value
        if not wanted:
            return [results[branch] for branch in range(len(programs))]
        each = yield partial(_run_each, wanted)
        answers = dict(zip(wanted, each.partials, strict=True))


def within(view: Callable[[Block], Block], program: Program[Result]) -> Program[Result]:
    """Run a program on a view of each block, such as a subset or a projection of its rows."""
    answer = None
    while True:
        try:
            work = program.send(answer)
        except StopIteration as stop:
            return stop.value
        answer = yield partial(_run_within, view, work)


def _run_each(wanted: dict[int, Pass], block: Block) -> _Each:
    return _Each([work(block.for_branch(branch)) for branch, work in wanted.items()])


def _run_within(view: Callable[[Block], Block], work: Pass, block: Block) -> Any:
    return work(view(block))
