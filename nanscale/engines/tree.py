"""The one fixed tree in which partials combine. It halves the range of blocks again and again.

A task is a subtree. So the number of workers changes who adds, never what is added to what.
"""

from collections.abc import Iterator
from typing import Any


def subtrees(blocks: range, n_wanted: int) -> list[range]:
    """The nodes of the first level of the tree that has `n_wanted`, or of its last full level."""
    nodes = [blocks]
    while len(nodes) < n_wanted and all(len(node) > 1 for node in nodes):
        nodes = [
            half for node in nodes for half in (node[: len(node) // 2], node[len(node) // 2 :])
        ]
    return nodes


def fold(partials: Iterator[Any], count: int) -> Any:
    """Add the next `count` partials in the fixed tree, with few of them alive at a time."""
    if count == 1:
        return next(partials)
    return fold(partials, count // 2) + fold(partials, count - count // 2)


def add_up(*partials: Any) -> Any:
    """`fold`, as a task."""
    return fold(iter(partials), len(partials))
