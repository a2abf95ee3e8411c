"""Check the options of `analyze`, and turn them into the question that the search answers."""

from nanscale.analysis.options import AnalysisOptions
from nanscale.errors import InputError, check_choice
from nanscale.methods.fit_plan import plan_for
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.scaling import ALL_SCALINGS
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH
from nanscale.models.families import FAMILIES
from nanscale.models.search_space import DEFAULT_PROTOTYPE, Question

_FOR_CENTERS = ("scale", "init", "missing", "index", "importance")


def question_of(options: AnalysisOptions) -> Question:
    """Return the question, or raise if the options do not fit together."""
    check_choice("--method", options.method, ("auto", *FAMILIES))
    check_choice("--scale", options.scale, ("auto", *ALL_SCALINGS))
    check_choice("--index", options.index, ("auto", *IS_BEST_HIGH))
    method, ks = options.method, list(options.k_range() or [int(options.k)])
    if (option := option_for_centers(options)) and method not in PROTOTYPES:
        if method != "auto":
            raise InputError(
                f"--{option} is for the methods with centres. Leave it out, or take "
                f"--method {DEFAULT_PROTOTYPE}."
            )
        method = DEFAULT_PROTOTYPE
    prototype = method if method in PROTOTYPES else DEFAULT_PROTOTYPE
    plan = plan_for(prototype, ks[-1], options.init, options.missing)
    return Question(method, ks, options.k_range() is None, plan, options.index, options.scale)


def option_for_centers(options: AnalysisOptions) -> str | None:
    """Return the name of a given option that only centres have a use for, if there is one."""
    given = (name for name in _FOR_CENTERS if (getattr(options, name) or "auto") != "auto")
    return next(given, None)
