"""Check the options of a clustering by prototypes, and turn them into a plan."""

from typing import Any

import numpy as np

from nanscale import thresholds
from nanscale.errors import InputError, check_choice, check_count, check_number
from nanscale.kernels.columns import LARGEST
from nanscale.methods.center_fitting import Plan
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.seeding.base import Seeding
from nanscale.methods.seeding.dob_scv_folds import DOBSCVFolds
from nanscale.methods.seeding.key_points import KeyPoints
from nanscale.methods.seeding.kmeans_parallel import KMeansParallel
from nanscale.methods.seeding.kmeans_plus_plus import KMeansPlusPlus
from nanscale.methods.seeding.maximin import Maximin
from nanscale.methods.seeding.random_rows import Random
from nanscale.methods.seeding.sk_means_parallel import SKMeansParallel
from nanscale.methods.seeding.srpk_means_parallel import SRPKMeansParallel

SEEDINGS: dict[str, Seeding | None] = {
    "auto": None,
    "random": Random(),
    "k-means++": KMeansPlusPlus(),
    "k-means||": KMeansParallel(),
    "sk-means||": SKMeansParallel(),
    "srpk-means||": SRPKMeansParallel(),
    "dob-scv": DOBSCVFolds(),
    "maximin": Maximin(),
    "key-points": KeyPoints(),
}
MISSING = ("auto", "available", "partial", "expected", "two-stage")
SEARCHES = ("auto", "none", "split-merge")


def plan_for(method_name: str, n_clusters: int, init: Any = "auto", missing: str = "auto") -> Plan:
    """Return the plan of a prototype in `PROTOTYPES`, with the estimators' default options."""
    check_choice("method", method_name, PROTOTYPES)
    method = PROTOTYPES[method_name]
    return make_plan(method, n_clusters, init=init, missing=missing, tol=method.default_tol)


def make_plan(
    method: Prototype,
    n_clusters: int,
    *,
    init: Any = "auto",
    n_init: Any = "auto",
    missing: str = "auto",
    search: str = "auto",
    max_iter: int = 300,
    tol: float,
    n_features: int | None = None,
) -> Plan:
    """Check the options, which are those of `KMeans`, and resolve each "auto".

    `missing="auto"` is kept, since it depends on the data. With `n_features`, an array given as
    `init` must have the shape (n_clusters, n_features).
    """
    check_count("n_clusters", n_clusters)
    check_count("max_iter", max_iter)
    check_number("tol", tol, 0)
    check_choice("missing", missing, MISSING)
    check_choice("search", search, SEARCHES)
    init = _init(init)
    shape = (n_clusters, n_features)
    if isinstance(init, np.ndarray) and n_features is not None and init.shape != shape:
        raise InputError(f"init has the shape {init.shape}. Give a centre per cluster: {shape}.")
    method = method.with_partial(missing == "partial")
    if missing in ("expected", "two-stage") and not method.distance.has_expectation:
        raise InputError(
            f"There is no expected city-block distance, so K-medians cannot use missing="
            f'"{missing}". Use "available" or "partial", or spatial medians.'
        )
    is_given = isinstance(init, np.ndarray)
    searches = not is_given if search == "auto" else search == "split-merge"
    if n_init == "auto":
        n_init = (
            thresholds.RANDOM_SEEDING_RESTARTS if isinstance(init, Random) and not searches else 1
        )
    check_count("n_init", n_init)
    n_init = 1 if is_given and not searches else n_init  # Restarts would all be the same.
    return Plan(
        method,
        int(n_clusters),
        init,
        n_init,
        searches,
        max_iter,
        float(tol),
        missing,
    )


def _init(init: Any) -> Seeding | np.ndarray | None:
    """Turn the option `init` into a seeding, an array of centres, or None for "auto"."""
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
