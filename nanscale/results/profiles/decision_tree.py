"""A small decision tree that imitates the labels, for `Result.to_sql`.

It is grown best-first by the Gini index (CART), and pruned to a number of leaves when it is used.
A missing value never meets a node's condition, so it has a way through the tree like any other.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nanscale.io.column_kinds import Column
from nanscale.io.profile import ratio
from nanscale.kernels.chance import uniforms
from nanscale.kernels.gini import best_cut
from nanscale.results.profiles.conditions import Condition, roundest
from nanscale.results.profiles.rows import LabelledRows

MAX_LEAVES = 128
_MAX_COLUMNS, _MAX_CELLS, _MIN_ROWS_OF_A_CLUSTER = 40, 250_000, 50
_MIN_LEAF_ROWS, _ROWS_PER_MIN_LEAF_ROW = 3, 100  # A small table may have smaller leaves.
_HELD_OUT, _KEY_OF_HOLDING_OUT = 1 / 3, 0x7EE5


@dataclass(frozen=True)
class Node:
    """`fit` and `agreement` are the shares of all rows that it would label rightly as a leaf."""

    cluster: int
    fit: float  # Among the rows that chose the tree. Pruning goes by this.
    agreement: float  # Among the rows that measure it.
    condition: Condition | None = None  # None for a leaf.
    children: tuple[int, ...] = ()  # The nodes of the rows that meet it, and of the others.


class _Split(NamedTuple):
    gain: float
    condition: Condition


def fit_tree(
    rows: LabelledRows, columns: Sequence[Column], usable: Sequence[int], is_sampled: bool
) -> tuple[list[Node], int]:
    """Grow a tree on the `usable` columns, best first. The root is the first node.

    Also returns how many rows measured it: all, or if `rows` is a sample, a part that was held out.
    """
    fitted = measured = rows
    if is_sampled:
        is_held_out = uniforms(_KEY_OF_HOLDING_OUT, rows.positions) < _HELD_OUT
        fitted, measured = rows.take(~is_held_out), rows.take(is_held_out)
    usable = list(usable[:_MAX_COLUMNS])
    n_rows = _MAX_CELLS // len(usable)
    searched = fitted
    if len(fitted) > n_rows:
        searched = fitted.thinned(
            max(n_rows // len(set(rows.labels.tolist())), _MIN_ROWS_OF_A_CLUSTER)
        )
    nodes = _grow(searched, columns, usable)
    for at, totals in _weights_by_node(nodes, fitted):
        nodes[at] = replace(nodes[at], cluster=int(totals.argmax()), fit=float(totals.max()))
    for at, totals in _weights_by_node(nodes, measured):
        nodes[at] = replace(nodes[at], agreement=float(totals[nodes[at].cluster :][:1].sum()))
    return nodes, len(measured)


def _weights_by_node(nodes: Sequence[Node], rows: LabelledRows) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each node's index, and each cluster's weight in it as a share of all `rows`."""
    shares, waiting = rows.weights / rows.weights.sum(), [(0, np.arange(len(rows)))]
    while waiting:
        at, members = waiting.pop()
        yield at, np.bincount(rows.labels[members], shares[members], 1)
        if (condition := nodes[at].condition) is not None:
            meets = replace(condition, at=0).holds(rows.values[None, members, condition.at])
            waiting += zip(nodes[at].children, (members[meets], members[~meets]), strict=True)


def _grow(rows: LabelledRows, columns: Sequence[Column], usable: Sequence[int]) -> list[Node]:
    min_rows = min(_MIN_LEAF_ROWS, len(rows) // _ROWS_PER_MIN_LEAF_ROW + 1)
    nodes: list[Node] = []
    waiting: list[tuple[float, int, Condition, LabelledRows]] = []

    def add_leaf(own: LabelledRows) -> int:
        nodes.append(Node(0, 0.0, 0.0))
        if split := _best_split(own, columns, usable, min_rows):
            heapq.heappush(waiting, (-split.gain, len(nodes) - 1, split.condition, own))
        return len(nodes) - 1

    add_leaf(replace(rows, weights=rows.weights / rows.weights.sum()))
    while waiting and len(nodes) < 2 * MAX_LEAVES - 1:
        _, at, condition, own = heapq.heappop(waiting)
        meets = condition.holds(own.values.T)
        children = add_leaf(own.take(meets)), add_leaf(own.take(~meets))
        nodes[at] = replace(nodes[at], condition=condition, children=children)
    return nodes


def _best_split(
    rows: LabelledRows, columns: Sequence[Column], usable: Sequence[int], min_rows: int
) -> _Split | None:
    """Try each column from both ends. Levels are ordered by their share of the largest cluster."""
    totals = np.bincount(rows.labels, rows.weights)
    if np.count_nonzero(totals) < 2 or len(rows) < 2 * min_rows:
        return None
    keys, ranks = rows.values.T[usable].astype(np.float64), {}
    in_largest = rows.weights * (rows.labels == totals.argmax())
    for turn, at in enumerate(usable):
        if columns[at].levels:
            # No condition can name the pooled levels, so they go with the missing values.
            n_named = len(columns[at].levels) - columns[at].has_pool
            codes = np.fmin(keys[turn], n_named).astype(np.intp)
            own, present = (
                np.bincount(codes, w, n_named + 1)[:-1] for w in (in_largest, rows.weights)
            )
            order = np.arange(n_named) if columns[at].kind == "ordinal" else ratio(own, present)
            ranks[turn] = np.where(present > 0, order.argsort(kind="stable").argsort(), np.nan)
            keys[turn] = np.append(ranks[turn], np.nan)[codes]
    gain, turn, sign, last, following = best_cut(keys, rows.labels, rows.weights, min_rows)
    if gain <= 1e-12:
        return None
    if turn in ranks:
        codes = np.flatnonzero(sign * ranks[turn] <= last)
        return _Split(gain, Condition(usable[turn], "in", tuple(codes.tolist())))
    # A limit well between two values means the same in every precision. Infinity asks for a value.
    step = (following - last) / 4
    limit = following if following == np.inf else roundest(last + step, following - step)
    limit = limit if limit < following or limit == np.inf else last
    operator = "<=" if sign > 0 else ">="
    return _Split(gain, Condition(usable[turn], operator, (sign * limit + 0.0,)))
