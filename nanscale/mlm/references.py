"""The five ways to choose reference rows (article PVI of Hämäläinen's thesis, 2018).

Each is a program over rows whose gaps are filled, and gives the rows' positions. Maximin and
K-means++ add one row at a time, yet need few passes: a pass brings the most likely candidates, and
the choice goes on among those for as long as no other row could have won.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.engines.tiles import tiles
from nanscale.estimators.agglomerative import AgglomerativeClustering
from nanscale.kernels.assign import distances_to
from nanscale.kernels.distances import SQUARED_EUCLIDEAN
from nanscale.kernels.pairs import pack, pair_sums
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.relocation.relocate import relocate
from nanscale.methods.sampling.reservoir import Lowest, draw_evenly, new_key, race, race_by_weight
from nanscale.methods.seeding.base import SeedTask, nearest

_MOST_CANDIDATES = 4096
_MOST_CANDIDATE_CELLS = 2**18

_Chosen = tuple[list[int], list[np.ndarray]]  # Positions, and the rows there.


def _random(task: SeedTask) -> Program[np.ndarray]:
    drawn = yield partial(race_by_weight, new_key(task.rng), task.n_clusters)
    return drawn.rows.positions


def _maximin(task: SeedTask) -> Program[np.ndarray]:
    """The row nearest the mean, and then always the farthest row."""
    first = yield partial(_ClosestRows.of, task.mean[None])
    positions, rows = list(first.positions), list(first.rows)
    while len(rows) < task.n_clusters:
        farthest = yield partial(_farthest, np.array(rows), _n_candidates(task))
        if not len(farthest.keys):
            break
        order = np.argsort(farthest.rows.positions)  # Of equally far rows, the first wins.
        candidates, squares = farthest.rows.select(order), -farthest.keys[order]
        others_reach = -farthest.keys[-1] if len(order) == farthest.limit else 0.0
        while len(rows) < task.n_clusters:
            best = squares.argmax()
            positions.append(candidates.positions[best])
            rows.append(candidates.values[best].astype(np.float64))
            squares = np.minimum(squares, _squares_to(rows[-1], candidates))
            if squares.max() <= others_reach:
                break
    return np.array(positions)


def _plus_plus(task: SeedTask) -> Program[np.ndarray]:
    positions, _ = yield from _draw_apart(task)
    return np.array(positions)


def _medoids(task: SeedTask) -> Program[np.ndarray]:
    """The row nearest each centre that K-means reaches from K-means++."""
    _, rows = yield from _draw_apart(task)
    fit = yield from relocate(Mean(), np.array(rows))
    return (yield partial(_ClosestRows.of, fit.centers)).positions


def _upgma(task: SeedTask) -> Program[np.ndarray]:
    """The row nearest each cluster's weighted mean. The linkage counts each row once."""
    rows = (yield partial(draw_evenly, 0, task.n_rows)).rows
    rows = rows.select(np.argsort(rows.positions))
    labels = AgglomerativeClustering(task.n_clusters).fit_predict(rows.values)
    weights, sums = rows.usable_weights(), np.zeros((task.n_clusters, len(task.mean)))
    np.add.at(sums, labels, rows.values * weights[:, None])
    return _ClosestRows.of(sums / np.bincount(labels, weights)[:, None], rows).positions


SELECTIONS: dict[str, Callable[[SeedTask], Program[np.ndarray]]] = {
    "random": _random,
    "k-means++": _plus_plus,
    "k-medoids++": _medoids,
    "upgma": _upgma,
    "maximin": _maximin,
}


def _draw_apart(task: SeedTask) -> Program[_Chosen]:
    """K-means++ as a race: each row runs an exponential length, at its weight times d².

    A new reference can only slow the rows down. So none from outside the candidates arrives before
    the last candidate would have.
    """
    first = (yield partial(race_by_weight, new_key(task.rng), 1)).rows
    positions, rows = list(first.positions), list(first.values.astype(np.float64))
    while len(rows) < task.n_clusters:
        earliest = yield partial(_race, np.array(rows), new_key(task.rng), _n_candidates(task))
        if not len(earliest.keys):
            break
        candidates, arrivals = earliest.rows, earliest.keys
        squares = nearest(SQUARED_EUCLIDEAN, np.array(rows), candidates).distances
        horizon = arrivals[-1] if len(arrivals) == earliest.limit else np.finfo(np.float64).max
        while len(rows) < task.n_clusters and (now := arrivals.min()) <= horizon:
            best = arrivals.argmin()
            positions.append(candidates.positions[best])
            rows.append(candidates.values[best].astype(np.float64))
            before, squares = squares, np.minimum(squares, _squares_to(rows[-1], candidates))
            with np.errstate(all="ignore"):
                arrivals = np.where(
                    squares > 0, now + (arrivals - now) * (before / squares), np.inf
                )
    return positions, rows


def _n_candidates(task: SeedTask) -> int:
    return max(1, min(_MOST_CANDIDATES, _MOST_CANDIDATE_CELLS // len(task.mean)))


def _squares_to(row: np.ndarray, block: Block) -> np.ndarray:
    return distances_to(block.values, np.zeros(len(block), np.int32), row[None], SQUARED_EUCLIDEAN)


def _farthest(rows: np.ndarray, limit: int, block: Block) -> Lowest:
    squares = nearest(SQUARED_EUCLIDEAN, rows, block).distances
    counts = (squares > 0) & (block.usable_weights() > 0)
    return Lowest.of(block, np.where(counts, -squares, np.inf), limit)


def _race(rows: np.ndarray, key: int, limit: int, block: Block) -> Lowest:
    return race(
        block, key, block.weighted(nearest(SQUARED_EUCLIDEAN, rows, block).distances), limit
    )


@dataclass(frozen=True)
class _ClosestRows:
    """The first usable row at the least distance from each centre."""

    squares: np.ndarray
    positions: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, centers: np.ndarray, block: Block) -> "_ClosestRows":
        closest = cls(np.full(len(centers), np.inf), np.full(len(centers), -1), centers)
        usable, packed = block.select(block.usable_weights() > 0), pack(centers)
        for tile in tiles(len(usable), len(centers)):
            squares = pair_sums(usable.values[tile], packed)
            best = tile.start + squares.argmin(axis=0)
            closest += cls(squares.min(axis=0), usable.positions[best], usable.values[best])
        return closest

    def __add__(self, later: "_ClosestRows") -> "_ClosestRows":
        wins = later.squares < self.squares
        return _ClosestRows(
            np.minimum(self.squares, later.squares),
            np.where(wins, later.positions, self.positions),
            np.where(wins[:, None], later.rows, self.rows),
        )
