"""The one fixed tree in which partials combine. It halves the range of blocks again and again.

A task sums the subtrees that lie within its run of blocks. So the number of workers changes who
adds, never what is added to what.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

Subtree = tuple[int, int]  # Its node, and its number of blocks.

_SUBTREES_TO_DEAL = 16  # For each run. More would even the runs out, but give more subtotals.


@dataclass(frozen=True)
class Subtotals:
    """The sums of the largest subtrees in a run of blocks. Its `+` is associative, to the bit."""

    sums: tuple[tuple[int, Any], ...]  # By node. The root is 1, and n's halves are 2n and 2n + 1.

    @classmethod
    def of(cls, partials: Iterator[Any], subtrees: Sequence[Subtree]) -> "Subtotals":
        """Sum consecutive blocks' partials within each subtree, holding few at a time."""
        return cls(tuple((node, _fold(partials, count)) for node, count in subtrees))

    def __add__(self, following: "Subtotals") -> "Subtotals":
        sums = list(self.sums)
        for node, total in following.sums:
            while sums and node % 2 and sums[-1][0] == node - 1:
                node, total = node // 2, sums.pop()[1] + total
            sums.append((node, total))
        return Subtotals(tuple(sums))

    @property
    def total(self) -> Any:
        """Once the run is all blocks."""
        [(_, total)] = self.sums
        return total


def even_runs(n_blocks: int, n_wanted: int) -> list[range]:
    """Cut the blocks into runs of about one length, each of which has few subtotals."""
    nodes = [range(n_blocks)]
    while len(nodes) < min(_SUBTREES_TO_DEAL * n_wanted, n_blocks):
        nodes = [half for node in nodes for half in _halves(node) if half]
    n_runs = min(n_wanted, len(nodes))
    starts = [nodes[at * len(nodes) // n_runs].start for at in range(n_runs)]
    return [range(start, stop) for start, stop in pairwise([*starts, n_blocks])]


def subtrees_within(run: range, blocks: range, node: int = 1) -> list[Subtree]:
    """The largest ones, of the tree over `blocks`."""
    if run.start <= blocks.start and blocks.stop <= run.stop:
        return [(node, len(blocks))]
    if blocks.stop <= run.start or run.stop <= blocks.start:
        return []
    left, right = _halves(blocks)
    return subtrees_within(run, left, 2 * node) + subtrees_within(run, right, 2 * node + 1)


def _halves(blocks: range) -> tuple[range, range]:
    return blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]


def _fold(partials: Iterator[Any], count: int) -> Any:
    if count == 1:
        return next(partials)
    return _fold(partials, count // 2) + _fold(partials, count - count // 2)
