"""Check the options that the prototype estimators share, and turn them into a plan."""

from typing import Any

import numpy as np

from nanscale import seeding
from nanscale.errors import InputError, check_choice, check_count, check_number
from nanscale.kernels.columns import LARGEST
from nanscale.methods.center_fitting import Plan
from nanscale.methods.seeding.contract import Seeding

SEEDINGS: dict[str, Seeding | None] = {
    "auto": None,
    "random": seeding.Random(),
    "k-means++": seeding.KMeansPlusPlus(),
    "k-means||": seeding.KMeansParallel(),
    "sk-means||": seeding.SKMeansParallel(),
    "srpk-means||": seeding.SRPKMeansParallel(),
    "dob-scv": seeding.DOBSCVFolds(),
    "maximin": seeding.Maximin(),
    "key-points": seeding.KeyPoints(),
}
MISSING = ("auto", "available", "partial", "expected", "two-stage")
SEARCHES = ("auto", "none", "split-merge")
_RANDOM_RESTARTS = 10


def make_plan(estimator: Any, n_features: int | None = None) -> Plan:
    """Every "auto" resolved but that of `missing`, which depends on the data."""
    check_count("n_clusters", estimator.n_clusters)
    check_count("max_iter", estimator.max_iter)
    check_number("tol", estimator.tol, 0)
    check_choice("missing", estimator.missing, MISSING)
    check_choice("search", estimator.search, SEARCHES)
    init = _init(estimator.init)
    shape = (estimator.n_clusters, n_features)
    if isinstance(init, np.ndarray) and n_features is not None and init.shape != shape:
        raise InputError(f"init has the shape {init.shape}. Give a centre per cluster: {shape}.")
    method = estimator._prototype().with_partial(estimator.missing == "partial")
    if estimator.missing in ("expected", "two-stage") and not method.distance.has_expectation:
        raise InputError(
            f"There is no expected city-block distance, so K-medians cannot use missing="
            f'"{estimator.missing}". Use "available" or "partial", or spatial medians.'
        )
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
        estimator.missing,
    )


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
