"""Find the groups in data that has gaps, outliers and more rows than memory holds."""

import importlib
from typing import TYPE_CHECKING, Any

from nanscale.errors import InputError, Notice
from nanscale.version import __version__

if TYPE_CHECKING:
    from nanscale import datasets, impute, metrics, mlm, plot, preprocessing, seeding
    from nanscale.analysis.analyze import analyze, load
    from nanscale.analysis.result import Result
    from nanscale.engines.selection import engine
    from nanscale.estimators.agglomerative import AgglomerativeClustering
    from nanscale.estimators.divisive import DivisiveClustering
    from nanscale.estimators.fwpd_kmeans import FWPDKMeans
    from nanscale.estimators.mixture import Mixture
    from nanscale.estimators.pairwise_distances import pairwise_distances
    from nanscale.estimators.prototype_clustering import (
        KMeans,
        KMedians,
        KSpatialMedians,
        spatial_median,
    )
    from nanscale.estimators.rank_features import rank_features
    from nanscale.estimators.scaler import Scaler
    from nanscale.estimators.select_k import select_k
    from nanscale.estimators.validity import validity
    from nanscale.io.data import Data, open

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
    "analysis.analyze": ("analyze", "load"),
    "analysis.result": ("Result",),
    "engines.selection": ("engine",),
    "estimators.agglomerative": ("AgglomerativeClustering",),
    "estimators.divisive": ("DivisiveClustering",),
    "estimators.fwpd_kmeans": ("FWPDKMeans",),
    "estimators.mixture": ("Mixture",),
    "estimators.pairwise_distances": ("pairwise_distances",),
    "estimators.prototype_clustering": ("KMeans", "KMedians", "KSpatialMedians", "spatial_median"),
    "estimators.rank_features": ("rank_features",),
    "estimators.scaler": ("Scaler",),
    "estimators.select_k": ("select_k",),
    "estimators.validity": ("validity",),
    "io.data": ("Data", "open"),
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
