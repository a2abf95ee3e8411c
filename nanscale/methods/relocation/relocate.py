"""The relocation loop (Lloyd's algorithm for any prototype): assign rows, move centres, repeat."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.methods.relocation.prototype import Prototype, Step
from nanscale.methods.relocation.tally import Tally, UpdatedTally, fill_gaps
from nanscale.methods.sampling.reservoir import Lowest, LowestDistinct


@dataclass(frozen=True)
class Fit:
    """Fitted centres, shape (n_clusters, n_features), and the cluster sums about exactly those."""

    centers: np.ndarray
    tally: Tally
    n_iter: int
    is_settled: bool

    @property
    def objective(self) -> float:
        return self.tally.objective


def relocate(
    method: Prototype,
    centers: np.ndarray,
    max_iter: int = 300,
    tol: float | None = None,
    min_gain: float | None = None,
) -> Program[Fit]:
    """Relocate from `centers` until the method converges, or for `max_iter` steps.

    With `min_gain`, it also stops when a step lowers the objective by less than that share.
    """
    tol = method.default_tol if tol is None else tol
    last, n_iter = Step(centers), 0
    tally = yield method.tally(centers)
    while n_iter < max_iter and not last.is_settled and tally.weight.any():
        n_iter += 1
        step = yield from method.step(last, tally, tol)
        step = yield from _reseed(method, last.centers, tally, step)
        if step.centers is last.centers:
            last = replace(last, is_settled=True)
            break
        before, tally = tally.objective, (yield from method.next_tally(last.centers, tally, step))
        has_stalled = min_gain is not None and before - tally.objective <= min_gain * before
        has_emptied = tally.objective > 0 and not tally.weight.all()
        last = replace(step, is_settled=(step.is_settled or has_stalled) and not has_emptied)
    if isinstance(tally, UpdatedTally):
        tally = yield method.tally(last.centers)
    return Fit(last.centers, tally, n_iter, last.is_settled)


def finish_relocating(
    method: Prototype, centers: np.ndarray, max_steps: int, min_gain: float
) -> Program[tuple[np.ndarray, int]]:
    """Relocate with one pass fewer than `relocate`, and return the centres and the number of steps.

    No pass is spent on measuring the last step. Its gain is predicted from the gradient instead,
    which works for every distance but the city-block one.
    """
    last, n_steps = Step(centers), 0
    while n_steps < max_steps and not last.is_settled:
        tally = yield method.tally(last.centers)
        step = yield from method.step(last, tally, method.default_tol)
        step = yield from _reseed(method, last.centers, tally, step)
        gain = np.abs(tally.pull * (step.centers - last.centers)).sum()
        is_foretold = method.distance.power == 2 and tally.weight.all()
        has_stalled = is_foretold and gain <= min_gain * tally.objective
        last, n_steps = replace(step, is_settled=step.is_settled or has_stalled), n_steps + 1
    return last.centers, n_steps


def _reseed(method: Prototype, centers: np.ndarray, tally: Tally, step: Step) -> Program[Step]:
    """Move the centres of empty clusters to the rows that lie farthest from their own centres."""
    empty = np.flatnonzero(tally.weight == 0)
    if not len(empty) or tally.objective == 0:
        return step
    farthest = yield partial(_farthest, method, centers, len(empty))
    seeds, moved = fill_gaps(farthest.rows.values, centers, method.distance), step.centers.copy()
    moved[empty[: len(seeds)]] = seeds
    return Step(moved, smoothing=step.smoothing)


def _farthest(method: Prototype, centers: np.ndarray, count: int, block: Block) -> Lowest:
    """Return the block's `count` distinct rows that lie farthest from their nearest centres."""
    distances = method.gaps.distances(method.labels(centers)(block), centers, block)
    return LowestDistinct.of(block, -distances * (block.usable_weights() > 0), count)
