"""The ten cluster validity indices of Niemelä, Äyrämö and Kärkkäinen (2022).

Calinski-Harabasz, Davies-Bouldin and its starred form, generalised Dunn, kCE, PBM, Ray-Turi, WB and
Wemmert-Gançarski are computed here, and the silhouette in its own module. Each keeps its usual
orientation, which `IS_BEST_HIGH` records.
"""

from dataclasses import dataclass

import numpy as np

from nanscale.kernels.pairs import pair_sums
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.validity_indices.sums import ClusterSums

IS_BEST_HIGH = {
    "calinski_harabasz": True,
    "davies_bouldin": False,
    "davies_bouldin_star": False,
    "generalized_dunn": True,
    "kce": False,
    "pbm": True,
    "ray_turi": False,
    "silhouette": True,
    "wb": False,
    "wemmert_gancarski": True,
}
TITLES = {
    "calinski_harabasz": "Calinski-Harabasz",
    "davies_bouldin": "Davies-Bouldin",
    "davies_bouldin_star": "Davies-Bouldin*",
    "generalized_dunn": "Generalised Dunn",
    "kce": "kCE",
    "pbm": "PBM",
    "ray_turi": "Ray-Turi",
    "silhouette": "Silhouette",
    "wb": "WB",
    "wemmert_gancarski": "Wemmert-Gançarski",
}


@dataclass(frozen=True)
class OneCluster:
    """The centre of all rows and their total distance to it, which some indices compare with."""

    center: np.ndarray
    distance: float  # Σ w d
    rows_per_weight: float = 1.0  # The factor that makes the weights numbers of rows.


def objective(method: Prototype, sums: ClusterSums) -> float:
    """Return the objective that `method` minimises, from a partition's sums."""
    return float((sums.square if method.distance.is_squared else sums.distance).sum())


def from_sums(method: Prototype, sums: ClusterSums, whole: OneCluster) -> dict[str, float]:
    """Return every index but the silhouette, by name. All are NaN with fewer than two clusters."""
    k = len(sums.centers)
    if k < 2:
        return {name: np.nan for name in IS_BEST_HIGH if name != "silhouette"}
    distance = method.distance
    error_power, exponent = 2 if distance.is_squared else 1, 1 / (3 - distance.power)

    total = sums.weight.sum()
    within = (sums.distance if distance.power == 1 else sums.square).sum()
    between = sums.weight @ pair_sums(sums.centers, whole.center[None], distance)[:, 0]
    spreads = sums.distance / sums.weight
    is_other = ~np.eye(k, dtype=bool)
    apart = pair_sums(sums.centers, sums.centers, distance) ** (1 / distance.power)
    apart = apart[is_other].reshape(k, k - 1)
    together = (spreads[:, None] + spreads)[is_other].reshape(k, k - 1)
    freedom = max(total * whole.rows_per_weight - k, 0) / (k - 1)

    with np.errstate(divide="ignore", invalid="ignore"):  # Rows on their centres score infinity.
        values = {
            "calinski_harabasz": freedom**exponent * between / within,
            "davies_bouldin": (together / apart).max(axis=1).mean(),
            "davies_bouldin_star": (together.max(axis=1) / apart.min(axis=1)).mean(),
            "generalized_dunn": apart.min() / (2 * spreads.max()),
            "kce": k**exponent * within * whole.rows_per_weight,
            "pbm": (whole.distance * apart.max() / (k * sums.distance.sum())) ** 2,
            "ray_turi": objective(method, sums) / total / apart.min() ** error_power,
            "wb": k**exponent * within / between,
            "wemmert_gancarski": np.maximum(sums.weight - sums.ratio, 0).sum() / total,
        }
    return {name: float(value) for name, value in values.items()}
