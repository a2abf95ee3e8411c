"""Choose the columns that a model is fitted on, and how each is treated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nanscale import thresholds
from nanscale.analysis.columns.cyclic import cyclic_notices
from nanscale.analysis.columns.filler import find_filler
from nanscale.analysis.columns.one_hot import find_one_hot_sets
from nanscale.analysis.columns.quantities import QuantityColumns
from nanscale.analysis.columns.ratings import common_power_step, find_rating_scales
from nanscale.analysis.columns.screen import Screened, screen
from nanscale.analysis.options import AnalysisOptions
from nanscale.engines.blocks import Block
from nanscale.errors import InputError, listed, unknown
from nanscale.io.column_kinds import Column
from nanscale.io.table import Table
from nanscale.methods.sampling.sample import Sample
from nanscale.methods.scaling import is_constant
from nanscale.models.columns import ColumnUse, ModelColumns
from nanscale.models.preparation.base import Preparation
from nanscale.models.preparation.cyclic import CyclicStep, unrolled
from nanscale.models.preparation.one_hot import OneHotStep
from nanscale.models.roles import ColumnRole
from nanscale.models.schema import Schema
from nanscale.results.profiles.cyclic import origin_of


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
        """Select the kept columns from a block of the table."""
        if len(self.kept) == self.n_offered:
            return block
        return Block(block.values.take(self.kept, axis=1), block.weights, block.rows, block.hints)


def choose_columns(
    sample: Sample,
    table: Table,
    options: AnalysisOptions,
    rng: np.random.Generator,
) -> ColumnChoice:
    """Keep the columns that pass the screen, and those that `features` or `importance` names.

    The screen sees *variables*: a set of one-hot columns is one, and so is every other column. The
    steps, cells or levels of a grid's variable are kept together, on one scale.
    """
    importance, quantities = _importance(table, options), QuantityColumns.of(table)
    blank, of_filler = find_filler(sample.rows.values, table)
    if blank:
        sample = Sample.whole(sample.rows.select(~blank.is_blank(sample.rows.values)))
    values = sample.rows.values
    sets = () if quantities.names else find_one_hot_sets(values, table.columns)
    one_hot = OneHotStep(sets, len(table.names))
    variables, sources = one_hot.columns_after(table.columns), one_hot.sources
    quantities = quantities.select([source[0] for source in sources])
    rows = Block(one_hot(values) if sets else values, sample.rows.weights, sample.rows.rows)
    factors = [
        max((importance[at] for at in source if at in importance), default=0) for source in sources
    ]
    is_required = np.array([bool(options.features or factor) for factor in factors])
    screened = _screen_varying(rows, variables, is_required, quantities, bool(table.grid), rng)

    why: dict[str, str] = {}
    for at, source in enumerate(sources):
        reason = screened.why[at] or _why_constant(sample, source[0])
        if is_required[at] and screened.is_kept[at] and screened.is_uninformative[at]:
            reason = f"It was asked for. {reason}"
        if len(source) > 1:
            reason = f"It is a level of the one-hot category {variables[at].name!r}. {reason}"
        why |= {table.names[member]: reason for member in source}
    used = np.flatnonzero(screened.is_kept)
    kept = np.sort([member for at in used for member in sources[at]])
    model_columns = _model_columns(table, kept, why)

    scales = {} if table.grid else find_rating_scales(rows.values, variables)
    shared = {  # Beside quantities, a lone number is one too.
        at: quantities.name_of(at) or each.name
        for at, each in enumerate(variables)
        if quantities.names and each.kind == "number" and not each.period
    }
    roles = [
        ColumnRole(
            is_measured=variables[at].kind == "number" and at not in scales,
            is_uninformative=bool(screened.is_uninformative[at]) and not factors[at],
            shared_scale=scales.get(at, shared.get(at)) if options.scale == "auto" else None,
            importance=(factors[at] or 1.0) * share,
        )
        for at, share in zip(used.tolist(), quantities.factors(used).tolist(), strict=True)
    ]
    merging = Preparation(model_columns.feature_columns).then(blank).then(_among(one_hot, kept))
    features = Block(rows.values[:, used], rows.weights)
    on_scales = [role.shared_scale for role in roles]
    merging = merging.then(common_power_step(features, on_scales, thins=bool(quantities.names)))
    recoding, roles = _with_circles(merging, roles, features.values)
    alone = np.flatnonzero(quantities.owners < 0)
    notices = (
        *of_filler,
        *_notices(screened, variables, quantities),
        *cyclic_notices(rows.values[:, alone], [variables[at] for at in alone]),
    )
    return ColumnChoice(
        kept,
        len(table.names),
        model_columns,
        recoding,
        tuple(roles),
        screened.has_related_category,
        notices,
    )


def _importance(table: Table, options: AnalysisOptions) -> dict[int, float]:
    """Return the importance that the user gave to columns, by their positions.

    That of a grid's variable goes to all its features, and multiplies any of their own.
    """
    given, position = options.by_column("importance"), {n: at for at, n in enumerate(table.names)}
    variables = table.feature_grid.variables if table.feature_grid else {}
    found: dict[int, float] = {}
    others = {*(each.name for each in table.left_out), *(options.explain or ())} - {*table.names}
    for name, factor in given.items():
        if name in others:
            raise InputError(
                f"`importance` (--importance) names {name!r}, which is no feature. Name it in "
                "`features` (--features) too, or leave it out of `importance`."
            )
        named = variables[name].features if name in variables else [name]
        if not (own := [position[each] for each in named if each in position]):
            known = dict.fromkeys([*variables, *table.names])
            raise unknown("feature for `importance` (--importance) named", name, known)
        found |= {at: found.get(at, 1.0) * factor for at in own}
    return found


def _screen_varying(
    rows: Block,
    variables: Sequence[Column],
    is_required: np.ndarray,
    quantities: QuantityColumns,
    is_grid: bool,
    rng: np.random.Generator,
) -> Screened:
    """Screen the variables that vary. A constant one is uninformative, and gets no reason here.

    A quantity that varies anywhere keeps all its columns that have a value. A few of them stand for
    it, as the partners of the columns that are screened.
    """
    values, names = rows.values, [each.name for each in variables]
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    varies = np.flatnonzero(~(np.isnan(low) | is_constant(low, high, values.dtype)))
    if not len(varies):
        raise InputError(
            f"No column can tell groups apart: each of {listed(names)} has the same value in all "
            "rows, or none. Check the input, and the choice of features."
        )
    is_kept, is_uninformative = is_required.copy(), np.ones(len(names), bool)
    is_splitting, why = np.zeros(len(names), bool), np.full(len(names), "", object)
    has_related_category, owners = False, quantities.owners
    if (owners[varies] < 0).any():
        at = quantities.representatives(varies)
        required = {names[each] for each in np.flatnonzero(is_required | (owners >= 0))}
        found = _screen_some(rows, variables, at, required, is_grid, rng)
        is_kept[at], is_uninformative[at] = found.is_kept, found.is_uninformative
        is_splitting[at], why[at] = found.is_splitting, found.why
        has_related_category = found.has_related_category
    for owner in set(owners[varies].tolist()) - {-1}:
        is_kept[owners == owner] = is_uninformative[owners == owner] = False
        is_kept[own := (owners == owner) & ~np.isnan(low)] = True
        why[own] = f"All values of {quantities.names[owner]!r} are used together."
    return Screened(is_kept, tuple(why), is_uninformative, is_splitting, has_related_category)


def _screen_some(
    rows: Block,
    variables: Sequence[Column],
    varies: np.ndarray,
    required: set[str],
    is_grid: bool,
    rng: np.random.Generator,
) -> Screened:
    """Screen the variables at the positions `varies`, with the cyclic ones unrolled."""
    values = rows.values[:, varies]
    for at, variable in enumerate(varies.tolist()):
        if period := variables[variable].period:
            values[:, at] = unrolled(values[:, at], period)
    return screen(
        Block(values, rows.weights, rows.rows),
        Schema.of(variables).select(varies),
        [variables[at].name for at in varies],
        required,
        is_grid,
        rng,
    )


def _why_constant(sample: Sample, at: int) -> str:
    profile = sample.profile
    if not profile.is_observed[at]:
        return "It has no value."
    is_same = is_constant(profile.low[at], profile.high[at], sample.rows.values.dtype)
    return f"It is the same in {'' if is_same else 'nearly '}all rows."


def _among(step: OneHotStep, kept: np.ndarray) -> OneHotStep | None:
    """Return the step for rows that have only the `kept` columns, or None if no set is kept."""
    sets = tuple(
        replace(each, members=tuple(np.searchsorted(kept, each.members).tolist()))
        for each in step.sets
        if each.members[0] in kept
    )
    return OneHotStep(sets, len(kept)) if sets else None


def _with_circles(
    recoding: Preparation, roles: Sequence[ColumnRole], values: np.ndarray
) -> tuple[Preparation, list[ColumnRole]]:
    """Add a step for each cyclic column of `values`, which have been through the `recoding`."""
    roles = list(roles)
    # From the right, so that the positions of those still to come do not move.
    for at, column in reversed(list(enumerate(recoding.columns))):
        if period := column.period:
            recoding = recoding.then(CyclicStep(at, period, origin_of(values[:, at], period)))
            on_circle = replace(
                roles[at],
                is_measured=False,
                shared_scale=f"the circle of {column.name}",
                min_spread=thresholds.CYCLIC_MIN_SPREAD,
            )
            roles[at : at + 1] = [on_circle, on_circle]
    return recoding, roles


def _notices(
    screened: Screened, variables: Sequence[Column], quantities: QuantityColumns
) -> list[str]:
    notices = []
    if splitting := [variables[at].name for at in np.flatnonzero(screened.is_splitting).tolist()]:
        subject = listed(splitting) if len(splitting) == 1 else f"Each of {listed(splitting, 30)}"
        notices.append(
            f"{subject} splits the rows by itself, and the other columns hardly follow it. It is "
            "left out, to look for groups beyond it. `features` (--features) overrules this."
        )
    # A used quantity's empty columns, such as the land on a map of the sea, need no mention.
    used = set(map(quantities.name_of, np.flatnonzero(screened.is_kept).tolist()))
    left_out = dict.fromkeys(
        name or variables[at].name
        for at in np.flatnonzero(~screened.is_kept & ~screened.is_splitting).tolist()
        if (name := quantities.name_of(at)) is None or name not in used
    )
    if left_out:
        notices.append(
            "Left out, because they restate others or do not help to tell groups apart: "
            f"{listed(left_out, 30)}. `features` (--features) "
            "overrules this."
        )
    return notices


def _model_columns(table: Table, kept: np.ndarray, why: Mapping[str, str]) -> ModelColumns:
    features = [table.names[at] for at in kept]
    used = set(features)
    uses = tuple(
        ColumnUse(column, column.name in used, "", why.get(column.name, column.why))
        for column in table.input_columns
    )
    return replace(ModelColumns.of(table, features), uses=uses)
