"""Check the options of `analyze`, and turn them into the question that the search answers."""

from dataclasses import replace

from nanscale import thresholds
from nanscale.analysis.columns.quantities import QuantityColumns
from nanscale.analysis.options import AnalysisOptions
from nanscale.errors import InputError, check_choice
from nanscale.io.table import Table
from nanscale.methods.fit_plan import plan_for
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.scaling import ALL_SCALINGS
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH
from nanscale.models.families import FAMILIES
from nanscale.models.search_space import DEFAULT_PROTOTYPE, Question

_FOR_CENTERS = ("scale", "init", "missing", "index", "importance")


def question_of(options: AnalysisOptions, table: Table | None = None) -> Question:
    """Return the question about the `table`, or raise if the options do not fit together."""
    check_choice("--method", options.method, ("auto", *FAMILIES))
    check_choice("--scale", options.scale, ("auto", *ALL_SCALINGS))
    check_choice("--index", options.index, ("auto", *IS_BEST_HIGH))
    method, ks = options.method, list(options.k_range() or [int(options.k)])
    if method == "auto" and _has_series_or_maps(table):
        method = "mean"
    if (option := option_for_centers(options)) and method not in PROTOTYPES:
        if method != "auto":
            raise InputError(
                f"--{option} is for the methods with centres. Leave it out, or take "
                f"--method {DEFAULT_PROTOTYPE}."
            )
        method = DEFAULT_PROTOTYPE
    prototype = method if method in PROTOTYPES else DEFAULT_PROTOTYPE
    plan = plan_for(prototype, ks[-1], options.init, options.missing)
    scale = options.scale
    if table is not None and _has_series_or_maps(table):
        # The choice of columns has transformed them, and only z-scores give equal variances.
        scale = scale.replace("auto", "zscore")
        n_starts = thresholds.GRID_RESTART_ROWS // table.source.n_rows
        plan = replace(plan, n_init=min(max(n_starts, plan.n_init), thresholds.GRID_MAX_RESTARTS))
    return Question(method, ks, options.k_range() is None, plan, options.index, scale)


def reason_for_method(options: AnalysisOptions, table: Table) -> str | None:
    """Return why `auto` had no choice of method, if it had none."""
    if options.method != "auto":
        return None
    if _has_series_or_maps(table):
        return (
            "The steps or cells of a variable compare in its own units. Distances keep those, and "
            "a mixture would not."
        )
    option = option_for_centers(options)
    return option and f"--{option} was given, which is for the methods with centres."


def _has_series_or_maps(table: Table | None) -> bool:
    return table is not None and QuantityColumns.of(table).n_numbers(table) > 0


def option_for_centers(options: AnalysisOptions) -> str | None:
    """Return the name of a given option that only centres have a use for, if there is one."""
    given = (name for name in _FOR_CENTERS if (getattr(options, name) or "auto") != "auto")
    return next(given, None)
