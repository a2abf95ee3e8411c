"""A weighted sample to explore on, which keeps clusters that are small and distant.

A small pilot sample gives rough centres. One more pass then draws each row with a chance that is
the larger of its share of the weight and its share of the objective under those centres, and
divides its weight by that chance. So sums over the sample estimate sums over all rows.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Pass, Program, Summed
from nanscale.kernels.assign import assign, distances_to
from nanscale.kernels.chance import uniforms
from nanscale.kernels.distances import Distance
from nanscale.methods.local_passes import local_passes
from nanscale.methods.relocation.relocate import relocate
from nanscale.methods.sampling.reservoir import Lowest, join, new_key, race_by_weight
from nanscale.methods.seeding.base import SeedTask, seed
from nanscale.methods.seeding.kmeans_plus_plus import KMeansPlusPlus

_LEAST_ROWS = 30_000
_ROWS_PER_CLUSTER = 200
_MOST_CELLS = 2**24  # Yields only to the pilot's size.
_PILOT_SHARE = 10


def sample_size(n_clusters: int, n_features: int) -> int:
    """About how many rows are explored."""
    wanted = max(_LEAST_ROWS, _ROWS_PER_CLUSTER * n_clusters)
    return max(min(wanted, _MOST_CELLS // n_features), wanted // _PILOT_SHARE)


def pilot_pass(n_rows: int, size: int, rng: np.random.Generator) -> Pass:
    """The pass that draws the pilot, or all usable rows if they are no more than `size`."""
    return partial(race_by_weight, new_key(rng), size if n_rows <= size else size // _PILOT_SHARE)


def draw_importance_sample(
    task: SeedTask, pilot: Block, size: int, total_weight: float
) -> Program[Block]:
    """The sample, in the rows' order."""
    if len(pilot) == task.n_rows:
        return pilot.select(np.argsort(pilot.positions))
    if task.n_rows <= size:
        rows = (yield partial(race_by_weight, 0, size)).rows
        return rows.select(np.argsort(rows.positions))

    with local_passes(pilot.values, None) as passes:
        start = passes.run(seed(KMeansPlusPlus(), replace(task, n_rows=len(pilot))))
        rough = passes.run(relocate(task.method.roughly(), start, max_iter=3))
    by_weight = size / 2 / total_weight
    # Were the pilot fitted perfectly, any row off its centres would be of interest.
    by_loss = min(by_weight * len(pilot) / max(rough.objective, 1e-300), 1e140)
    draw = partial(
        _draw, task.method.distance, rough.centers, new_key(task.rng), by_weight, by_loss, size
    )
    strata = yield draw

    rows = join([strata.by_weight.rows, strata.by_loss.rows])
    rows = rows.select(np.unique(rows.positions, return_index=True)[1])
    odds = _odds(task.method.distance, rough.centers, by_weight, by_loss, rows)
    chance = np.maximum(odds[0] * _cutoff(strata.by_weight), odds[1] * _cutoff(strata.by_loss))
    return replace(rows, weights=rows.weighted(1 / np.minimum(chance, 1)))


@dataclass(frozen=True)
class _Strata(Summed):
    by_weight: Lowest
    by_loss: Lowest


def _odds(
    distance: Distance, centers: np.ndarray, by_weight: float, by_loss: float, block: Block
) -> tuple[np.ndarray, np.ndarray]:
    labels = assign(block.values, centers, distance).labels
    weights = block.weighted(labels >= 0)
    with np.errstate(over="ignore"):
        losses = weights * distance.of(distances_to(block.values, labels, centers, distance))
        return weights * by_weight, np.minimum(losses * by_loss, 1e280)


def _draw(
    distance: Distance,
    centers: np.ndarray,
    key: int,
    by_weight: float,
    by_loss: float,
    limit: int,
    block: Block,
) -> _Strata:
    """One random number serves both strata, so a row's chance is the larger of its two."""
    luck = uniforms(key, block.positions)
    with np.errstate(divide="ignore", over="ignore"):
        keys = [luck / odds for odds in _odds(distance, centers, by_weight, by_loss, block)]
    return _Strata(*(Lowest.of(block, np.where(each < 1, each, np.inf), limit) for each in keys))


def _cutoff(stratum: Lowest) -> float:
    """The key below which rows were taken: 1, unless more turned up than the pilot foretold."""
    return float(stratum.keys[-1]) if len(stratum.keys) == stratum.limit else 1.0
