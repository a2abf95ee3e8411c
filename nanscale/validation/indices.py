"""The ten indices, as in Niemelä, Äyrämö and Kärkkäinen (2022), in their usual orientations."""

from dataclasses import dataclass

import numpy as np

from nanscale.kernels.pairs import pair_sums
from nanscale.relocation.prototype import Prototype
from nanscale.validation.sums import ClusterSums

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


@dataclass(frozen=True)
class Whole:
    """All rows as one cluster."""

    center: np.ndarray
    distance: float  # Σ w d
    as_counts: float = 1.0  # The factor that makes the weights numbers of rows.


def objective(method: Prototype, sums: ClusterSums) -> float:
    """The method's own."""
    return float((sums.distance if method.cityblock or method.rooted else sums.square).sum())


def from_sums(method: Prototype, sums: ClusterSums, whole: Whole) -> dict[str, float]:
    """All indices but the silhouette. They are NaN where fewer than two clusters have rows."""
    k = len(sums.centers)
    if k < 2:
        return {name: np.nan for name in IS_BEST_HIGH if name != "silhouette"}
    power = 1 if method.cityblock else 2
    error_power = 1 if method.cityblock or method.rooted else 2
    exponent = 1 / (3 - power)

    total = sums.weight.sum()
    within = (sums.distance if method.cityblock else sums.square).sum()
    between = sums.weight @ pair_sums(sums.centers, whole.center[None], method.cityblock)[:, 0]
    spreads = sums.distance / sums.weight
    is_other = ~np.eye(k, dtype=bool)
    apart = pair_sums(sums.centers, sums.centers, method.cityblock) ** (1 / power)
    apart = apart[is_other].reshape(k, k - 1)
    together = (spreads[:, None] + spreads)[is_other].reshape(k, k - 1)
    freedom = max(total * whole.as_counts - k, 0) / (k - 1)

    with np.errstate(divide="ignore", invalid="ignore"):  # Rows on their centres score infinity.
        found = {
            "calinski_harabasz": freedom**exponent * between / within,
            "davies_bouldin": (together / apart).max(axis=1).mean(),
            "davies_bouldin_star": (together.max(axis=1) / apart.min(axis=1)).mean(),
            "generalized_dunn": apart.min() / (2 * spreads.max()),
            "kce": k**exponent * within * whole.as_counts,
            "pbm": (whole.distance * apart.max() / (k * sums.distance.sum())) ** 2,
            "ray_turi": objective(method, sums) / total / apart.min() ** error_power,
            "wb": k**exponent * within / between,
            "wemmert_gancarski": np.maximum(sums.weight - sums.ratio, 0).sum() / total,
        }
    return {name: float(value) for name, value in found.items()}
