"""Find the groups in data that has gaps, outliers and more rows than memory holds."""

import importlib
from typing import TYPE_CHECKING, Any

from nanscale.errors import InputError, Notice
from nanscale.version import __version__

if TYPE_CHECKING:
    from nanscale import datasets, impute, metrics, mlm, plot, preprocessing, seeding
    from nanscale.cluster.agglomerative import AgglomerativeClustering
    from nanscale.cluster.fwpd import FWPDKMeans
    from nanscale.cluster.prototypes import KMeans, KMedians, KSpatialMedians, spatial_median
    from nanscale.data.data import Data, open
    from nanscale.data.scaler import Scaler
    from nanscale.engines.selection import engine
    from nanscale.missing.pairwise import pairwise_distances
    from nanscale.mixture.estimator import Mixture
    from nanscale.ranking.features import rank_features
    from nanscale.results.api import analyze, load
    from nanscale.results.result import Result
    from nanscale.selection.choice import select_k
    from nanscale.selection.divisive import DivisiveClustering
    from nanscale.validation.validity import validity

__all__ = [
    "AgglomerativeClustering",
    "Data",
    "DivisiveClustering",
    "FWPDKMeans",
    "InputError",
    "KMeans",
    "KMedians",
    "KSpatialMedians",
    "Mixture",
    "Notice",
    "Result",
    "Scaler",
    "__version__",
    "analyze",
    "datasets",
    "engine",
    "impute",
    "load",
    "metrics",
    "mlm",
    "open",
    "pairwise_distances",
    "plot",
    "preprocessing",
    "rank_features",
    "seeding",
    "select_k",
    "spatial_median",
    "validity",
]

# Names are imported on first use, so that `nanscale --help` and a worker load only what they need.
_HOMES = {
    "cluster.agglomerative": ("AgglomerativeClustering",),
    "cluster.fwpd": ("FWPDKMeans",),
    "cluster.prototypes": ("KMeans", "KMedians", "KSpatialMedians", "spatial_median"),
    "data.data": ("Data", "open"),
    "data.scaler": ("Scaler",),
    "engines.selection": ("engine",),
    "mixture.estimator": ("Mixture",),
    "ranking.features": ("rank_features",),
    "results.api": ("analyze", "load"),
    "results.result": ("Result",),
    "selection.choice": ("select_k",),
    "selection.divisive": ("DivisiveClustering",),
    "validation.validity": ("validity",),
    "missing.pairwise": ("pairwise_distances",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nanscale' has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"nanscale.{home}"), name)
    return importlib.import_module(f"nanscale.{name}")


def __dir__() -> list[str]:
    return __all__
