"""`validity`: the ten indices of a given partition."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nanscale.engines.run import Run
from nanscale.errors import InputError, check_choice
from nanscale.estimators.intake import as_generator, as_table
from nanscale.io.labels import given_labels, with_labels
from nanscale.io.profile import Profile
from nanscale.io.usable_rows import check_usable, weights_as_counts
from nanscale.methods.gap_distances.gaussian_em import fit_gaussian
from nanscale.methods.gap_distances.measures import check_measure
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.sampling.reservoir import new_key
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH
from nanscale.methods.validity_indices.scoring import Scorer, locate_whole

if TYPE_CHECKING:
    import pandas as pd


def validity(
    X: Any,
    labels: Any,
    centers: Any,
    *,
    method: str,
    missing: str = "available",
    indices: str | Iterable[str] | None = None,
    sample_weight: Any = None,
    exact: bool = False,
    random_state: Any = 0,
) -> "pd.Series":
    """How compact and how far apart the clusters are, by ten indices.

    Parameters
    ----------
    X : array, DataFrame, xarray object or Data
    labels : array, in memory or lazy
        Each row's cluster. Rows of label -1 are left out, and so are clusters without rows.
    centers : array of shape (n_clusters, n_features)
    method : {"mean", "median", "spatial-median"}
        The kind of the centres. It sets the norm, and the prototype of all rows.
    missing : {"available", "partial", "expected"}
    indices : names, optional
        Default: all. `calinski_harabasz`, `generalized_dunn`, `pbm`, `silhouette` and
        `wemmert_gancarski` are best high; `davies_bouldin`, `davies_bouldin_star`, `kce`,
        `ray_turi` and `wb` are best low.
    sample_weight : array, optional
    exact : bool
        Take the silhouette from all pairs also beyond 30,000 rows, where it is otherwise sampled.
    random_state : int, Generator or RandomState
        For that sample.

    Returns
    -------
    Series
        Its `attrs` hold `silhouette_sample_size`, which is None if the silhouette is exact, and
        `silhouette_standard_error`.

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Niemelä, Äyrämö and Kärkkäinen (2018). Comparison of Cluster Validation Indices with Missing
    Data. ESANN 2018, 461-466.

    Examples
    --------
    >>> rows, labels, centers = [[0], [2], [10], [12]], [0, 0, 1, 1], [[1], [11]]
    >>> float(validity(rows, labels, centers, method="mean")["calinski_harabasz"])
    50.0
    """
    import pandas as pd

    check_choice("method", method, PROTOTYPES)
    check_choice("missing", missing, ("available", "partial", "expected"))
    prototype = PROTOTYPES[method].with_partial(missing == "partial")
    check_measure(prototype.distance, missing)
    names = [indices] if isinstance(indices, str) else list(indices or IS_BEST_HIGH)
    for name in names:
        check_choice("indices", name, IS_BEST_HIGH)

    table = as_table(X, sample_weight)
    centers = _checked_centers(centers, len(table.names))
    columns = np.flatnonzero(~np.isnan(centers[0]))
    table = with_labels(table.select(columns), labels, len(centers))
    run = Run()
    with run.passes(table.source, "scoring") as passes:
        profile = passes.reduce(Profile.of)
        check_usable(table, profile.n_usable_rows)
        if missing == "expected":
            prototype = replace(prototype, gaussian=passes.run(fit_gaussian(profile)).gaussian)
        center = profile.mean
        if {"calinski_harabasz", "pbm", "wb"}.intersection(names):
            center = passes.run(locate_whole(prototype, center))
        scorer = Scorer(
            prototype,
            profile,
            weights_as_counts(profile, run),
            passes.engine,
            new_key(as_generator(random_state)),
            has_silhouette="silhouette" in names,
            is_exact=exact,
        )
        [score], whole = passes.run(scorer.score([centers[:, columns]], center, given_labels))
    if len(score.sums.centers) < 2:
        raise InputError("All rows lie in one cluster. The indices compare two or more.")

    values = pd.Series(score.indices(prototype, whole), name="validity")[names]
    if "silhouette" in names:
        values.attrs["silhouette_sample_size"] = score.n_sampled
        values.attrs["silhouette_standard_error"] = score.silhouette_error
    return values


def _checked_centers(given: Any, n_features: int) -> np.ndarray:
    try:
        centers = np.array(given, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"centers must be an array of numbers: {error}") from error
    if centers.ndim != 2 or centers.shape[1] != n_features or not len(centers):
        raise InputError(
            f"centers has the shape {centers.shape}. Give a row of {n_features} for each cluster."
        )
    is_ignored = np.isnan(centers).all(axis=0)
    if is_ignored.all() or not np.isfinite(centers[:, ~is_ignored]).all():
        raise InputError("centers must be finite, but for features that are NaN in all of them.")
    return centers
