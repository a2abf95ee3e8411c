"""The sampler: a weighted sample of the rows, whose sums estimate sums over all rows.

`draw_sample` takes one pass. `draw_importance_sample` is an optional second stage, which also
catches clusters that are too small for a plain sample, if they lie far from the other rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block, Source
from nanscale.engines.programs import Program, Summed, once, together
from nanscale.io.profile import Profile
from nanscale.kernels.assign import assign, distances_to
from nanscale.kernels.chance import uniforms
from nanscale.kernels.distances import Distance
from nanscale.methods.local_passes import local_passes
from nanscale.methods.relocation.relocate import relocate
from nanscale.methods.sampling.reservoir import Lowest, draw_evenly, join, new_key, race_by_weight
from nanscale.methods.seeding.base import SeedTask, seed
from nanscale.methods.seeding.kmeans_plus_plus import KMeansPlusPlus

# Speed only. From data of over 32 samples' size, only rows among the first 8 samples are carried.
_MIN_SAMPLES_FOR_HORIZON, _HORIZON = 32, 8
_THRIFTY_HORIZON = 1.25


@dataclass(frozen=True)
class Sample:
    """Sampled rows, with the column statistics of all rows.

    Only usable rows are drawn: those that have an observed value and a positive weight.
    """

    profile: Profile
    rows: Block
    is_whole: bool  # Whether `rows` holds every usable row.

    @classmethod
    def whole(cls, rows: Block) -> "Sample":
        """Treat usable rows that are in memory as the whole data."""
        return cls(Profile.of(rows), rows, True)

    def seen_through(self, view: Callable[[Block], Block]) -> "Sample":
        """Apply `view` to the rows, and drop those left unusable. The profile is unchanged."""
        rows = view(self.rows)
        return replace(self, rows=rows.select(rows.usable_weights() > 0))


def sample_size(n_clusters: int, n_features: int) -> int:
    """Return the default number of rows in a sample."""
    wanted = max(thresholds.SAMPLE_MIN_ROWS, thresholds.SAMPLE_ROWS_PER_CLUSTER * n_clusters)
    affordable = min(wanted, thresholds.SAMPLE_MAX_CELLS // n_features)
    return max(affordable, wanted // thresholds.SAMPLE_FIRST_STAGE_DIVISOR)


def draw_sample(
    n_clusters: int,
    source: Source,
    rng: np.random.Generator,
    *,
    size: int | None = None,
    by_weight: bool = True,
    is_first_stage: bool = False,
    is_thrifty: bool = False,
) -> Program[Sample]:
    """Profile all rows and sample them without replacement, in one pass.

    The sample has `size` rows, by default `sample_size` for `n_clusters`, in the source's order.
    With `by_weight`, rows are drawn in proportion to their weights, which are then divided by the
    rows' inclusion probabilities. Otherwise all rows are equally likely, and keep their weights.

    `is_first_stage` draws only what `draw_importance_sample` needs: a fraction of `size`, in the
    order of drawing, unless the source is small enough to be taken whole.

    `is_thrifty` gives the same rows in less memory, but takes a second pass if many are unusable.
    """
    size = limit = sample_size(n_clusters, source.n_features) if size is None else size
    if is_first_stage and source.n_rows > size:
        limit = size // thresholds.SAMPLE_FIRST_STAGE_DIVISOR
    is_uneven = by_weight and source.is_weighted
    draw = partial(race_by_weight if by_weight else draw_evenly, new_key(rng), limit + 1)
    # With equal odds, the last key of the sample is about `size / n_rows`. Rows far beyond it are
    # skipped. If so few rows are usable that this cuts the sample short, the pass is run again.
    has_horizon = source.n_rows > _MIN_SAMPLES_FOR_HORIZON * size and not is_uneven
    horizon = _HORIZON * size / source.n_rows if has_horizon else np.inf
    if is_thrifty and not is_uneven and (share := _THRIFTY_HORIZON * size / source.n_rows) < 1:
        has_horizon, horizon = True, -np.log1p(-share)
    profile, drawn = yield from together([once(Profile.of), once(partial(draw, horizon=horizon))])
    if has_horizon and len(drawn.keys) < min(limit + 1, profile.n_usable_rows):
        drawn = yield from once(draw)
    is_whole, positions = len(drawn.keys) <= limit, drawn.rows.positions[:limit]
    keeps_order = is_first_stage and not is_whole
    rows = drawn.rows.select(np.arange(limit) if keeps_order else np.argsort(positions))
    if by_weight and not is_whole and rows.weights is not None:
        rows = replace(rows, weights=rows.weights / -np.expm1(-rows.weights * drawn.keys[-1]))
    return Sample(profile, rows, is_whole)


def draw_importance_sample(
    task: SeedTask,
    first_stage: Sample,
    size: int | None = None,
    views: Sequence[Callable[[Block], Block]] = (),
) -> Program[Block]:
    """Draw about `size` rows in one more pass, favouring those far from the first stage's clusters.

    Rough centres are fitted to `first_stage`. A row's inclusion probability then follows the larger
    of its share of the weight and its share of the objective, and its weight is divided by that
    probability. The rows come in the source's order, as they are read. Distances are measured
    after the `views`, which `first_stage` has been through already.
    """
    if first_stage.is_whole:
        return first_stage.rows
    size = sample_size(task.n_clusters, len(task.mean)) if size is None else size
    if task.n_rows <= size:
        rows = (yield partial(race_by_weight, 0, size)).rows
        return rows.select(np.argsort(rows.positions))

    n_first, distance = len(first_stage.rows), task.method.distance
    with local_passes(first_stage.rows.values, None) as passes:
        start = passes.run(seed(KMeansPlusPlus(), replace(task, n_rows=n_first)))
        rough = passes.run(relocate(task.method.roughly(), start, thresholds.SAMPLE_ROUGH_STEPS))
    by_weight = size / 2 / first_stage.profile.total_weight
    # If the centres fit the first stage perfectly, every row that lies off them is drawn.
    by_loss = min(by_weight * n_first / max(rough.objective, 1e-300), 1e140)
    odds_of = partial(_odds, views, distance, rough.centers, by_weight, by_loss)
    strata = yield partial(_draw_strata, odds_of, new_key(task.rng), size)

    rows = join([strata.by_weight.rows, strata.by_loss.rows])
    rows = rows.select(np.unique(rows.positions, return_index=True)[1])
    odds = odds_of(rows)
    chance = np.maximum(odds[0] * _cutoff(strata.by_weight), odds[1] * _cutoff(strata.by_loss))
    return replace(rows, weights=rows.weighted(1 / np.minimum(chance, 1)))


def for_inference(rows: Block, max_rows: int, rng: np.random.Generator) -> Block:
    """Return at most `max_rows` usable rows, with weights that tests can use as counts of rows.

    The weights sum to Kish's effective sample size.
    """
    chosen = np.flatnonzero(rows.usable_weights() > 0)
    if len(chosen) > max_rows:
        chosen = np.sort(rng.choice(chosen, max_rows, replace=False))
    rows = rows.select(chosen)
    if rows.weights is None or not len(rows):
        return rows
    weights = rows.weights / rows.weights.max()
    return replace(rows, weights=weights * weights.sum() / (weights @ weights))


def draw_halves(n_rows: int, n_pairs: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Split the rows into two random halves, `n_pairs` times. Return each half's sorted indices."""
    orders = (rng.permutation(n_rows) for _ in range(n_pairs))
    return [np.sort(half) for order in orders for half in np.array_split(order, 2) if len(half)]


@dataclass(frozen=True)
class _Strata(Summed):
    """The rows drawn for their weight, and those drawn for their share of the objective."""

    by_weight: Lowest
    by_loss: Lowest


def _odds(
    views: Sequence[Callable[[Block], Block]],
    distance: Distance,
    centers: np.ndarray,
    by_weight: float,
    by_loss: float,
    block: Block,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's uncapped inclusion probability in the two strata, each shape (n_rows,)."""
    for view in views:
        block = view(block)
    labels = assign(block.values, centers, distance).labels
    weights = block.weighted(labels >= 0)
    with np.errstate(over="ignore"):
        losses = weights * distance.of(distances_to(block.values, labels, centers, distance))
        return weights * by_weight, np.minimum(losses * by_loss, 1e280)


def _draw_strata(
    odds_of: Callable[[Block], tuple[np.ndarray, np.ndarray]], key: int, limit: int, block: Block
) -> _Strata:
    """Draw both strata with one random number per row, so its probability is the larger of two."""
    luck = uniforms(key, block.positions)
    with np.errstate(divide="ignore", over="ignore"):
        keys = [luck / odds for odds in odds_of(block)]
    return _Strata(*(Lowest.of(block, np.where(each < 1, each, np.inf), limit) for each in keys))


def _cutoff(stratum: Lowest) -> float:
    """Return the key below which rows were taken: 1, unless the stratum reached its size limit."""
    return float(stratum.keys[-1]) if len(stratum.keys) == stratum.limit else 1.0
