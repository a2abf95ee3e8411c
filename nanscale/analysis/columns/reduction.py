"""Replace the many numbers of a grid or a large table by principal components, before the search.

The search then holds a few dozen numbers of each row, however large a map is.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from nanscale import thresholds
from nanscale.analysis.columns.choice import ColumnChoice, choose_columns
from nanscale.analysis.columns.quantities import QuantityColumns
from nanscale.analysis.options import AnalysisOptions
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_usable
from nanscale.methods.sampling.sample import draw_sample
from nanscale.models.columns import ModelColumns
from nanscale.models.marginals import Marginals
from nanscale.models.model import Model
from nanscale.models.preparation.base import Preparation
from nanscale.models.preparation.low_rank import LowRankStep
from nanscale.models.preparation.power import PowerStep
from nanscale.models.schema import Schema


@dataclass(frozen=True)
class Reduction:
    """A choice of columns whose recoding ends in principal components."""

    choice: ColumnChoice
    sample: Block | None = None  # Of the chosen columns of a table without weights.

    @classmethod
    def fit(
        cls, table: Table, options: AnalysisOptions, is_for_centers: bool, run: Run
    ) -> Self | None:
        """Fit the components to a sample, in one pass. Return None unless the input is wide."""
        is_grid = QuantityColumns.of(table).n_numbers(table) > thresholds.MAX_CORRELATED_NUMBERS
        if not is_grid and (is_for_centers or not _is_large_and_wide(table)):
            return None
        rng = np.random.default_rng(options.seed)
        affordable = thresholds.REDUCTION_MAX_CELLS // len(table.names)
        size = int(np.clip(affordable, *thresholds.REDUCTION_ROWS))
        with run.stage("reduce", title="finding the principal components"):
            with run.passes(table.source, "sampling", keep=False) as passes:
                is_thrifty = not table.is_map  # On a map, many rows may be empty.
                drawn = passes.run(
                    draw_sample(1, table.source, rng, size=size, is_thrifty=is_thrifty)
                )
            check_usable(table, drawn.profile.n_usable_rows)
            choice = choose_columns(drawn, table, options, rng)
            rows = drawn.seen_through(lambda block: choice.recoding(choice.view(block))).rows
            sample = None if is_grid or table.source.is_weighted else choice.view(drawn.rows)
            del drawn
            if not is_grid and options.scale == "auto":  # A grid's choice has its own transforms.
                choice, rows = _with_power_transforms(choice, rows)
            marginals = Marginals.of(rows, choice.recoding.schema, choice.roles)
            if len(marginals.mean) <= thresholds.MAX_CORRELATED_NUMBERS:  # The others are empty.
                return cls(choice, sample)
            scaling = options.scale.replace("auto", "zscore")
            step = LowRankStep.fit(rows, marginals, rng, scaling, keeps_distances=is_for_centers)
        *roles, residual = step.roles_after(choice.roles)
        # The rows that the axes were fitted to have smaller residuals than others, by about this.
        optimism = np.nanmean(step(rows.values)[:, -1]) * step.axes.shape[1] / len(rows)
        residual = replace(residual, min_spread=max(residual.min_spread, float(optimism)))
        # Distances between the scores are those between the rows. The residual would distort them.
        roles.append(replace(residual, is_uninformative=is_for_centers, shared_scale="residual"))
        choice = replace(choice, recoding=choice.recoding.then(step), roles=tuple(roles))
        return cls(choice, sample)

    def applied_to(self, table: Table) -> tuple[Table, ColumnChoice]:
        """Return the lazy table of reduced rows, and the choice that takes them as they are."""
        choice, columns = self.choice, self.choice.recoding.columns
        names = tuple(column.name for column in columns)
        source = table.mapped(partial(_reduced, choice.kept, choice.recoding), names).source
        reduced = Table(source, names, columns=columns)
        return reduced, replace(
            choice,
            kept=np.arange(len(names)),
            n_offered=len(names),
            columns=ModelColumns.of(reduced, names),
            recoding=Preparation(columns),
        )

    def in_front_of(self, model: Model) -> Model:
        """Turn a model of the reduced rows into one of the grid's own features."""
        recoding = self.choice.recoding
        preparation = replace(recoding, steps=(*recoding.steps, *model.preparation.steps))
        columns = self.choice.columns.with_transforms(preparation.notes())
        return replace(model, columns=columns, preparation=preparation)


def reduced_for(model: Model, table: Table) -> tuple[Model, Table]:
    """Return the model without its preparation and the prepared rows, if it reduces a grid.

    Otherwise return both as they are. The table holds the model's features.
    """
    preparation = model.preparation
    if not (table.feature_grid and any(isinstance(s, LowRankStep) for s in preparation.steps)):
        return model, table
    names = [column.name for column in preparation.columns]
    rows = table.mapped(partial(_reduced, np.arange(len(table.names)), preparation), names)
    return replace(model, preparation=Preparation(preparation.columns)), rows


def _is_large_and_wide(table: Table) -> bool:
    """Return whether a table's usual sample would hold more numbers than a reduction's does."""
    n_numbers = len(Schema.of(table.columns).numbers) if table.columns else len(table.names)
    n_rows = min(table.source.n_rows, thresholds.SAMPLE_MIN_ROWS)
    is_wide = n_numbers > thresholds.WIDE_COLUMNS
    return is_wide and n_rows * n_numbers > thresholds.REDUCTION_MAX_CELLS


def _with_power_transforms(choice: ColumnChoice, rows: Block) -> tuple[ColumnChoice, Block]:
    """Transform the skewed numbers of recoded `rows`, whose tails would otherwise take the axes."""
    if (step := PowerStep.fit(rows, choice.roles)) is None:
        return choice, rows
    choice = replace(choice, recoding=choice.recoding.then(step))
    return choice, replace(rows, values=step(rows.values))


def _reduced(kept: np.ndarray, recoding: Preparation, block: Block) -> np.ndarray:
    is_all = len(kept) == block.values.shape[1]
    return recoding(block if is_all else Block(block.values.take(kept, axis=1))).values
