"""The three prototype estimators, and the spatial median of all rows."""

import numbers
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nanscale.engines.passes import Passes
from nanscale.engines.programs import Pass
from nanscale.engines.run import Run
from nanscale.errors import InputError, check_count
from nanscale.estimators.center_clustering import CenterClustering
from nanscale.estimators.intake import as_table
from nanscale.io.data import open
from nanscale.io.profile import Profile
from nanscale.io.table import Table
from nanscale.io.usable_rows import check_usable
from nanscale.methods.center_fitting import BestFit, Plan, first_pass, fit_plan
from nanscale.methods.fit_plan import make_plan
from nanscale.methods.gap_distances.gaussian_em import Gaussian
from nanscale.methods.gap_distances.measures import Measure
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.relocation.median import Median
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.prototype_registry import PROTOTYPES, locate_all
from nanscale.methods.relocation.sor_spatial_median import SpatialMedian
from nanscale.methods.relocation.tally import LabelsOf


class PrototypeClustering(CenterClustering):
    """What `KMeans`, `KMedians` and `KSpatialMedians` share: all but their prototype."""

    _gaussian: Gaussian | None = None

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "auto",
        n_init: int | str = "auto",
        missing: str = "auto",
        search: str = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.init = init
        self.n_init = n_init
        self.missing = missing
        self.search = search
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    @abstractmethod
    def _prototype(self) -> Prototype: ...

    def _method(self) -> Prototype:
        return replace(
            self._prototype().with_partial(self.missing == "partial"), gaussian=self._gaussian
        )

    def _plan(self, n_features: int | None = None) -> Plan:
        return make_plan(
            self._prototype(),
            self.n_clusters,
            init=self.init,
            n_init=self.n_init,
            missing=self.missing,
            search=self.search,
            max_iter=self.max_iter,
            tol=self.tol,
            n_features=n_features,
        )

    def _fit_table(self, table: Table, passes: Passes, rng: np.random.Generator, run: Run) -> None:
        plan = self._plan(len(table.names))
        sample = passes.run(first_pass(table.source, plan, rng))
        self._check_rows(table, sample.profile, run)
        self._adopt_best(passes.run(fit_plan(plan, sample, rng)), run)

    def _adopt_best(self, best: BestFit, run: Run) -> None:
        self._gaussian, self.sample_size_ = best.gaussian, best.n_sampled
        self._adopt(best.fit, run)

    def _labels_of(self, centers: np.ndarray) -> LabelsOf:
        return self._method().labels(centers)

    def _tally(self, centers: np.ndarray) -> Pass:
        return self._method().tally(centers)

    def _distance(self) -> Measure:
        return self._method().gaps.measure()


class KMeans(PrototypeClustering):
    """K-means on the observed entries: it lowers the weighted sum of squared distances.

    It does not scale the data. NaN is a gap, and no row needs to be complete.

    Parameters
    ----------
    n_clusters : int
    init : str, array of shape (n_clusters, n_features), or an object from `nanscale.seeding`
        "auto" seeds on a weighted sample. "random", "k-means++", "k-means||", "sk-means||",
        "srpk-means||", "dob-scv", "maximin" and "key-points" seed on all rows.
    n_init : int or "auto"
        Restarts, which share their passes. "auto" is 1, or 10 for "random" without a search.
    missing : {"auto", "available", "partial", "expected", "two-stage"}
        "available", like "auto", sums over a row's observed features. "partial" scales that sum
        up to all features, so a row with gaps counts as much as a complete one. "expected" measures
        by one Gaussian fitted to all rows. "two-stage" is "expected", and then "available".
    search : {"auto", "none", "split-merge"}
        "split-merge" moves centres between clusters on a weighted sample before the fit finishes
        on all rows. "auto" does so unless `init` is an array.
    max_iter : int
        The most iterations on all rows.
    tol : float
        The fit ends when the centres' squared moves sum to this share of a feature's variance.
    random_state : int, Generator or RandomState, optional

    Attributes
    ----------
    cluster_centers_ : float64 array of shape (n_clusters, n_features)
        NaN for a feature that has no observed value.
    labels_ : int32 array
        As `predict` gives them.
    inertia_ : float
        The objective of exactly these centres.
    n_iter_, n_passes_ : int
        The iterations on all rows, and all passes over all rows.
    sample_size_ : int or None
        The rows explored, if they were a sample.

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Niemelä and Kärkkäinen (2022). Improving Clustering and Cluster Validation with Missing Data
    Using Distance Estimation Methods. In Computational Sciences and Artificial Intelligence in
    Industry, 123-133. Springer.

    Examples
    --------
    >>> rows = [[0, 0], [0, np.nan], [9, 8], [np.nan, 10]]
    >>> KMeans(2, init=[[1, 1], [7, 7]]).fit(rows).cluster_centers_
    array([[0., 0.],
           [9., 9.]])
    """

    def _prototype(self) -> Prototype:
        return Mean()


class KMedians(PrototypeClustering):
    """K-medians on the observed entries: it lowers the weighted sum of city-block distances.

    Centres are exact weighted medians, so an iteration takes a few passes. The attributes are
    those of `KMeans`.

    Parameters
    ----------
    n_clusters, init, n_init, search, max_iter, random_state
        As in `KMeans`.
    missing : {"auto", "available", "partial"}
        As in `KMeans`. There is no expected city-block distance.
    tol : float
        The fit ends when no label changes, or the centres' squared moves sum to this share of a
        cluster's squared mean deviation.

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2018). Comparison of Cluster Validation Indices with Missing
    Data. ESANN 2018, 461-466.

    Examples
    --------
    >>> KMedians(1).fit([[1, 30], [2, 10], [3, 20]]).cluster_centers_
    array([[ 2., 20.]])
    """

    def _prototype(self) -> Prototype:
        return Median()


class KSpatialMedians(PrototypeClustering):
    """K-spatialmedians on the observed entries: it lowers the weighted sum of distances.

    Outliers pull its centres far less than means. The attributes are those of `KMeans`.

    Parameters
    ----------
    n_clusters, init, n_init, missing, search, max_iter, random_state
        As in `KMeans`.
    tol : float
        The fit ends when a step would lower the clusters' mean distances, summed, by less than
        this share of a typical distance.
    omega : float in (0, 2) or "auto"
        The over-relaxation of a step. "auto" is at most min(1.5, M / (M - 1)) for M features.
    sor_steps : int
        The most steps between two assignments, a pass each. `omega=1.5, sor_steps=100` is the
        nested scheme of Hämäläinen, Kärkkäinen and Rossi.

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PIII. University of Jyväskylä.

    Niemelä and Kärkkäinen (2022). Improving Clustering and Cluster Validation with Missing Data
    Using Distance Estimation Methods. In Computational Sciences and Artificial Intelligence in
    Industry, 123-133. Springer.

    Examples
    --------
    >>> KSpatialMedians(1, random_state=0).fit([[1], [2], [900]]).cluster_centers_.round(2)
    array([[2.]])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        init: Any = "auto",
        n_init: int | str = "auto",
        missing: str = "auto",
        search: str = "auto",
        max_iter: int = 300,
        tol: float = SpatialMedian.default_tol,
        omega: float | str = "auto",
        sor_steps: int = 1,
        random_state: Any = None,
    ) -> None:
        super().__init__(
            n_clusters,
            init=init,
            n_init=n_init,
            missing=missing,
            search=search,
            max_iter=max_iter,
            tol=tol,
            random_state=random_state,
        )
        self.omega = omega
        self.sor_steps = sor_steps

    def _prototype(self) -> Prototype:
        check_count("sor_steps", self.sor_steps)
        if self.omega == "auto":
            return SpatialMedian(sor_steps=self.sor_steps)
        if not (isinstance(self.omega, numbers.Real) and 0 < float(self.omega) < 2):
            raise InputError(
                f'omega must be "auto" or a number between 0 and 2, not {self.omega!r}.'
            )
        return SpatialMedian(omega=float(self.omega), sor_steps=self.sor_steps)


class ClusteringByName(PrototypeClustering):
    """The estimator of a kind in `PROTOTYPES` that has no public class of its own."""

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        kind: str,
        init: Any = "auto",
        missing: str = "auto",
        random_state: Any = None,
    ) -> None:
        tol = PROTOTYPES[kind].default_tol
        super().__init__(n_clusters, init=init, missing=missing, tol=tol, random_state=random_state)
        self.kind = kind

    def _prototype(self) -> Prototype:
        return PROTOTYPES[self.kind]


ESTIMATORS: dict[str, Callable[..., PrototypeClustering]] = {
    **{kind: partial(ClusteringByName, kind=kind) for kind in PROTOTYPES},
    "spatial-median": KSpatialMedians,
    "mean": KMeans,
    "median": KMedians,
}


def plan_of(estimator: Any) -> Plan:
    """Return the plan of the estimator for which a user wants K chosen."""
    if not isinstance(estimator, PrototypeClustering):
        raise InputError(
            f"K is chosen for a KMeans, KMedians or KSpatialMedians object, not {estimator!r}."
        )
    return estimator._plan()


def spatial_median(X: Any, *, sample_weight: Any = None) -> np.ndarray:
    """The point with the least weighted sum of distances to the rows, over their observed features.

    Parameters
    ----------
    X : array, DataFrame, xarray object or Data
        The rows, with NaN for gaps. A flat list is one column.
    sample_weight : array of shape (n_rows,), optional

    Returns
    -------
    array of shape (n_features,)
        NaN for a feature with no observed value.

    References
    ----------
    Hämäläinen (2018). Improvements and Applications of the Elements of Prototype-Based Clustering,
    article PIII. University of Jyväskylä.

    Examples
    --------
    >>> spatial_median([[0, 0], [2, 0], [0, 2], [2, 2], [1, np.nan]]).round(3)
    array([1., 1.])
    """
    is_flat = not hasattr(X, "data_vars") and len(getattr(X, "shape", None) or np.shape(X)) == 1
    table = as_table(open(X) if is_flat else X, sample_weight)
    run = Run()
    with run.passes(table.source, "spatial median") as passes:
        profile = passes.reduce(Profile.of)
        check_usable(table, profile.n_usable_rows)
        center = passes.run(locate_all(SpatialMedian(), profile.mean))
    if not profile.is_observed.all():
        run.notify("A feature has no observed value, so its spatial median is NaN.")
    return np.where(profile.is_observed, center, np.nan)
