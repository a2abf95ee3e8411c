"""Choose the columns that a model is fitted on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nanscale.analysis.columns.screen import screen
from nanscale.analysis.options import AnalysisOptions
from nanscale.engines.blocks import Block
from nanscale.errors import InputError, listed
from nanscale.io.table import Table
from nanscale.methods.sampling.sample import Sample, for_inference
from nanscale.methods.scaling import is_constant
from nanscale.models.columns import ColumnUse, ModelColumns
from nanscale.models.preparation.base import Preparation
from nanscale.models.roles import ColumnRole
from nanscale.models.schema import Schema

_SCREENED_ROWS, _SCREENED_CELLS = 10_000, 4_000_000


@dataclass(frozen=True)
class ColumnChoice:
    """The columns that a model is to use, and how."""

    kept: np.ndarray  # Their positions among the table's columns.
    n_offered: int  # The number of the table's columns.
    columns: ModelColumns  # With the reason for using or leaving out each column of the input.
    recoding: Preparation  # The steps that every model of these features begins with.
    roles: tuple[ColumnRole, ...]  # One for each column that the `recoding` gives.
    has_related_category: bool  # Whether a category depends on another column.
    notices: tuple[str, ...]

    def view(self, block: Block) -> Block:
        if len(self.kept) == self.n_offered:
            return block
        return Block(block.values.take(self.kept, axis=1), block.weights, block.rows, block.hints)


def choose_columns(
    sample: Sample,
    table: Table,
    options: AnalysisOptions,
    rng: np.random.Generator,
) -> ColumnChoice:
    """Those that vary and pass the screen, and the `required` ones."""
    columns, is_grid = table.columns, bool(table.grid)
    required = table.names if options.features else ()
    names, schema, values = [each.name for each in columns], Schema.of(columns), sample.rows.values
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    varies = np.flatnonzero(~(np.isnan(low) | is_constant(low, high, values.dtype)))
    if not len(varies):
        raise InputError(
            f"No column can tell groups apart: each of {listed(names)} has the same value in all "
            "rows, or none. Check the input, and the choice of features."
        )
    is_same = is_constant(sample.profile.low, sample.profile.high, values.dtype)
    why = [
        "It has no value."
        if not seen
        else f"It is the same in {'' if same else 'nearly '}all rows."
        for seen, same in zip(sample.profile.is_observed, is_same, strict=True)
    ]
    most = int(np.clip(_SCREENED_CELLS // len(varies), 500, _SCREENED_ROWS))
    rows = for_inference(Block(values[:, varies], sample.rows.weights, sample.rows.rows), most, rng)
    screened = screen(rows, schema.select(varies), [names[at] for at in varies], required, is_grid)

    is_kept, is_idle = np.array([name in required for name in names]), np.ones(len(names), bool)
    is_kept[varies], is_idle[varies] = screened.is_kept, screened.is_independent
    for at, reason in zip(varies, screened.why, strict=True):
        why[at] = reason
    kept = np.flatnonzero(is_kept)
    for at in kept[is_idle[kept]]:
        why[at] = f"It was asked for. {why[at]}"
    roles = tuple(
        replace(ColumnRole.of(columns[at]), is_uninformative=bool(is_idle[at])) for at in kept
    )
    notices = []
    if left_out := [names[at] for at in np.flatnonzero(~is_kept)]:
        notices.append(
            "Left out, because they restate others or do not help to tell groups apart: "
            f"{listed(left_out, 30)}. `features` (--features) overrules this."
        )
    model_columns = _model_columns(table, kept, why)
    return ColumnChoice(
        kept,
        len(names),
        model_columns,
        Preparation(model_columns.feature_columns),
        roles,
        screened.has_related_category,
        tuple(notices),
    )


def _model_columns(table: Table, kept: np.ndarray, reasons: Sequence[str]) -> ModelColumns:
    features = [table.names[at] for at in kept]
    why, used = dict(zip(table.names, reasons, strict=True)), set(features)
    uses = tuple(
        ColumnUse(column, column.name in used, "", why.get(column.name, column.why))
        for column in table.input_columns
    )
    return replace(ModelColumns.of(table, features), uses=uses)
