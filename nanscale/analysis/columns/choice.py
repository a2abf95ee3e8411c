"""Choose the columns that a model is fitted on."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from nanscale.analysis.columns.screen import screen
from nanscale.engines.blocks import Block
from nanscale.errors import InputError, listed
from nanscale.io.column_kinds import Column
from nanscale.methods.sampling.sample import Sample, for_inference
from nanscale.methods.scaling import is_constant
from nanscale.models.schema import Schema

_SCREENED_ROWS, _SCREENED_CELLS = 10_000, 4_000_000


@dataclass(frozen=True)
class ColumnChoice:
    """`why` is for each column on offer, and all else for those that are `kept`."""

    kept: np.ndarray
    why: tuple[str, ...]
    schema: Schema
    is_measured: np.ndarray  # A number, as an ordinal is not.
    is_idle: np.ndarray  # Kept only because it was asked for.
    has_related_category: bool

    def view(self, block: Block) -> Block:
        if len(self.kept) == len(self.why):
            return block
        return Block(block.values.take(self.kept, axis=1), block.weights, block.rows, block.hints)


def choose_columns(
    pilot: Sample,
    columns: Sequence[Column],
    required: Collection[str],
    is_grid: bool,
    rng: np.random.Generator,
) -> ColumnChoice:
    """Those that vary and pass the screen, and the `required` ones."""
    names, schema, values = [each.name for each in columns], Schema.of(columns), pilot.rows.values
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    varies = np.flatnonzero(~(np.isnan(low) | is_constant(low, high, values.dtype)))
    if not len(varies):
        raise InputError(
            f"No column can tell groups apart: each of {listed(names)} has the same value in all "
            "rows, or none. Check the input, and the choice of features."
        )
    is_same = is_constant(pilot.profile.low, pilot.profile.high, values.dtype)
    why = [
        "It has no value."
        if not seen
        else f"It is the same in {'' if same else 'nearly '}all rows."
        for seen, same in zip(pilot.profile.is_observed, is_same, strict=True)
    ]
    most = int(np.clip(_SCREENED_CELLS // len(varies), 500, _SCREENED_ROWS))
    rows = for_inference(Block(values[:, varies], pilot.rows.weights, pilot.rows.rows), most, rng)
    screened = screen(rows, schema.select(varies), [names[at] for at in varies], required, is_grid)

    is_kept, is_idle = np.array([name in required for name in names]), np.ones(len(names), bool)
    is_kept[varies], is_idle[varies] = screened.is_kept, screened.is_independent
    for at, reason in zip(varies, screened.why, strict=True):
        why[at] = reason
    kept = np.flatnonzero(is_kept)
    for at in kept[is_idle[kept]]:
        why[at] = f"It was asked for. {why[at]}"
    is_measured = np.array([columns[at].kind == "number" for at in kept.tolist()])
    return ColumnChoice(
        kept,
        tuple(why),
        schema.select(kept),
        is_measured,
        is_idle[kept],
        screened.has_related_category,
    )
