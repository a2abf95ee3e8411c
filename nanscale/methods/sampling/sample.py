"""The first pass: the profile of all rows, and a sample to explore on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block, Source
from nanscale.engines.programs import Program, once, together
from nanscale.io.profile import Profile
from nanscale.methods.sampling.importance import sample_size
from nanscale.methods.sampling.reservoir import new_key, race_by_weight

_LONG_RACE, _HORIZON = 32, 8  # In multiples of the sample.


@dataclass(frozen=True)
class Sample:
    """`rows` are usable ones, in their order. Sums over them estimate sums over all."""

    profile: Profile
    rows: Block
    is_whole: bool

    def seen_through(self, view: Callable[[Block], Block]) -> "Sample":
        """With some of the columns. The profile stays that of all."""
        rows = view(self.rows)
        return replace(self, rows=rows.select(rows.usable_weights() > 0))


def draw_sample(n_clusters: int, source: Source, rng: np.random.Generator) -> Program[Sample]:
    """Rows are drawn by weight, and their weights divided by their chances.

    Without weights, the keys are about `size / n_rows` where the race ends. Rows far beyond that
    are not carried along, unless so few are usable that the pass must be run again.
    """
    size = sample_size(n_clusters, source.n_features)
    draw = partial(race_by_weight, new_key(rng), size + 1)
    is_long = source.n_rows > _LONG_RACE * size and not source.is_weighted
    horizon = _HORIZON * size / source.n_rows if is_long else np.inf
    profile, drawn = yield from together([once(Profile.of), once(partial(draw, horizon=horizon))])
    if len(drawn.keys) < min(size + 1, profile.n_usable_rows):
        drawn = yield from once(draw)
    rows = drawn.rows.select(np.argsort(drawn.rows.positions[:size]))
    if len(drawn.keys) > size and rows.weights is not None:
        rows = replace(rows, weights=rows.weights / -np.expm1(-rows.weights * drawn.keys[-1]))
    return Sample(profile, rows, len(drawn.keys) <= size)


def for_inference(rows: Block, most: int, rng: np.random.Generator) -> Block:
    """At most so many of the usable rows, with weights that tests may take as numbers of rows.

    They sum to the number of equal rows that would tell as much (Kish's effective sample size).
    """
    chosen = np.flatnonzero(rows.usable_weights() > 0)
    if len(chosen) > most:
        chosen = np.sort(rng.choice(chosen, most, replace=False))
    rows = rows.select(chosen)
    if rows.weights is None or not len(rows):
        return rows
    weights = rows.weights / rows.weights.max()
    return replace(rows, weights=weights * weights.sum() / (weights @ weights))


def draw_halves(n_rows: int, n_pairs: int, rng: np.random.Generator) -> list[np.ndarray]:
    """The positions in each. The two of a pair share no row."""
    orders = (rng.permutation(n_rows) for _ in range(n_pairs))
    return [np.sort(half) for order in orders for half in np.array_split(order, 2) if len(half)]
