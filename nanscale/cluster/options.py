"""Check the options that the three prototype estimators share, and turn them into a plan."""

import math
import numbers
from typing import Any

import numpy as np

from nanscale import seeding
from nanscale.cluster.fitting import Plan
from nanscale.errors import InputError, check_count, unknown
from nanscale.kernels.columns import LARGEST
from nanscale.relocation.prototype import Prototype
from nanscale.seeding.contract import Seeding

SEEDINGS: dict[str, Seeding | None] = {
    "auto": None,
    "random": seeding.Random(),
    "k-means++": seeding.KMeansPlusPlus(),
    "k-means||": seeding.KMeansParallel(),
    "sk-means||": seeding.SKMeansParallel(),
    "srpk-means||": seeding.SRPKMeansParallel(),
    "dob-scv": seeding.DOBSCVFolds(),
    "maximin": seeding.Maximin(),
}
MISSING = ("auto", "available", "partial")
SEARCHES = ("auto", "none", "split-merge")
_RANDOM_RESTARTS = 10


def make_plan(estimator: Any, method: Prototype) -> Plan:
    """Every "auto" resolved."""
    check_count("n_clusters", estimator.n_clusters)
    check_count("max_iter", estimator.max_iter)
    if not (isinstance(estimator.tol, numbers.Real) and 0 <= float(estimator.tol) < math.inf):
        raise InputError(f"tol must be a number of at least 0, not {estimator.tol!r}.")
    check_choice("search", estimator.search, SEARCHES)
    init = _init(estimator.init)
    is_given = isinstance(init, np.ndarray)
    searches = not is_given if estimator.search == "auto" else estimator.search == "split-merge"
    n_init = estimator.n_init
    if n_init == "auto":
        n_init = _RANDOM_RESTARTS if isinstance(init, seeding.Random) and not searches else 1
    check_count("n_init", n_init)
    n_init = 1 if is_given and not searches else n_init  # All would be the same.
    return Plan(
        method,
        int(estimator.n_clusters),
        init,
        n_init,
        searches,
        estimator.max_iter,
        float(estimator.tol),
    )


def check_choice(option: str, value: Any, choices: Any) -> None:
    """Refuse anything but one of the names."""
    if not (isinstance(value, str) and value in choices):
        raise unknown(f"{option} option", value, choices)


def _init(init: Any) -> Seeding | np.ndarray | None:
    if isinstance(init, Seeding):
        return init
    if isinstance(init, str):
        check_choice("init", init, SEEDINGS)
        return SEEDINGS[init]
    try:
        centers = np.array(init, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"init must be a name, an array or an object from nanscale.seeding, not {init!r}."
        ) from error
    if np.any(np.abs(centers) > LARGEST):
        raise InputError("init holds infinity or a value too large to square. Give finite centres.")
    return centers
