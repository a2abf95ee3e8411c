"""K-means under the feature weighted penalty based dissimilarity (Datta, Bhattacharjee and Das)."""

import itertools
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.passes import Passes
from nanscale.engines.programs import Pass, Program
from nanscale.engines.run import Run
from nanscale.engines.tiles import tiles
from nanscale.errors import check_number
from nanscale.estimators.center_clustering import CenterClustering
from nanscale.estimators.prototype_clustering import KMeans
from nanscale.io.profile import ratio
from nanscale.io.table import Table
from nanscale.kernels.assign import accumulate
from nanscale.kernels.chance import uniforms
from nanscale.kernels.columns import count_observed
from nanscale.kernels.distances import SQUARED_EUCLIDEAN
from nanscale.methods.center_fitting import first_pass, fit_plan
from nanscale.methods.gap_distances.measures import Measure, PenalisedMeasure, fit_penalised
from nanscale.methods.relocation.relocate import Fit
from nanscale.methods.relocation.tally import LabelsOf, Tally
from nanscale.methods.sampling.reservoir import Lowest, LowestDistinct, new_key


class FWPDKMeans(CenterClustering):
    """K-means in which a row pays for the features that it does not share with a centre.

    A centre has a gap where none of its rows observes the feature. A mean does not minimise this
    unsquared dissimilarity, so the labels can cycle; the fit then stops at the cycle's best state.

    Parameters
    ----------
    n_clusters : int
    alpha : float
        The penalty's share. About the share of missing cells suits.
    init : str, array of shape (n_clusters, n_features), or an object from `nanscale.seeding`
        An array is the start, and "random-partition" deals the rows out as the paper does. Anything
        else starts from the centres of `KMeans` with that `init`.
    max_iter : int
    random_state : int, Generator or RandomState, optional

    Attributes
    ----------
    cluster_centers_, labels_, n_iter_, n_passes_
        As in `KMeans`.
    inertia_ : float
        The weighted sum of the rows' dissimilarities to their centres.
    max_distance_ : float
        The largest available distance between two rows: exact up to 12,000 rows, and beyond that
        an estimate, with a notice. `predict` keeps using it.

    References
    ----------
    Datta, Bhattacharjee and Das (2015). Clustering with Missing Features: A Penalized Dissimilarity
    Measure based approach.

    Examples
    --------
    >>> rows = [[0, np.nan], [1, np.nan], [9, 8], [9, 10]]
    >>> FWPDKMeans(2, init=[[0, np.nan], [7, 7]]).fit(rows).cluster_centers_
    array([[0.5, nan],
           [9. , 9. ]])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        alpha: float = 0.25,
        init: Any = "auto",
        max_iter: int = 300,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.init = init
        self.max_iter = max_iter
        self.random_state = random_state

    def _fit_table(self, table: Table, passes: Passes, rng: np.random.Generator, run: Run) -> None:
        check_number("alpha", self.alpha, 0, 1)
        is_dealt = isinstance(self.init, str) and self.init == "random-partition"
        init = np.zeros((self.n_clusters, len(table.names))) if is_dealt else self.init
        plan = KMeans(self.n_clusters, init=init, max_iter=self.max_iter)._plan(len(table.names))
        sample = passes.run(first_pass(table.source, plan, rng))
        self._check_rows(table, sample.profile, run)
        self._measure = passes.run(fit_penalised(sample.profile, self.alpha, run))

        reference = np.tile(sample.profile.mean, (self.n_clusters, 1))
        if is_dealt:
            start = _means(reference, passes.reduce(partial(_tally_dealt, new_key(rng), reference)))
        elif isinstance(plan.init, np.ndarray):
            start = plan.init
        else:
            start = passes.run(fit_plan(plan, sample, rng)).fit.centers
        self._adopt(passes.run(_relocate(self._measure, start, reference, self.max_iter)), run)
        self.max_distance_ = self._measure.diameter

    def _columns(self) -> np.ndarray:
        return np.flatnonzero(self._measure.feature_weights > 0)

    def _labels_of(self, centers: np.ndarray) -> LabelsOf:
        return partial(_labels, self._distance(), centers)

    def _tally(self, centers: np.ndarray) -> Pass:
        return partial(_tally, self._distance(), centers, np.nan_to_num(centers))

    def _distance(self) -> Measure:
        return replace(
            self._measure, feature_weights=self._measure.feature_weights[self._columns()]
        )


def _relocate(
    measure: PenalisedMeasure, centers: np.ndarray, reference: np.ndarray, max_iter: int
) -> Program[Fit]:
    states: dict[int, Fit] = {}
    for n_iter in itertools.count():
        reference = np.where(np.isnan(centers), reference, centers)
        tally = yield partial(_tally, measure, centers, reference)
        fit = Fit(centers, tally, max(n_iter, 1), is_settled=tally.checksum in states)
        if fit.is_settled:
            # The states after the first sight of these labels repeat for ever.
            cycle = list(states.values())[list(states).index(tally.checksum) + 1 :]
            return replace(min([fit, *cycle], key=lambda state: state.objective), n_iter=n_iter)
        if n_iter == max_iter:
            break
        states[tally.checksum], moved = fit, _means(reference, tally)
        if len(empty := np.flatnonzero(tally.weight == 0)):
            seeds = (yield partial(_farthest, measure, centers, len(empty))).rows.values
            moved[empty] = centers[empty]
            moved[empty[: len(seeds)]] = seeds
        centers = moved
    return fit


def _means(reference: np.ndarray, tally: Tally) -> np.ndarray:
    return np.where(tally.mass > 0, reference + ratio(tally.pull, tally.mass), np.nan)


def _nearest(measure: Measure, centers: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
    labels, distances = np.empty(len(block), np.int32), np.empty(len(block))
    against = measure.against(centers)
    for tile in tiles(len(block), max(centers.shape)):
        to_centers = against(block.values[tile])
        labels[tile], distances[tile] = to_centers.argmin(axis=1), to_centers.min(axis=1)
    labels[count_observed(block.values) == 0] = -1
    return labels, distances


def _labels(measure: Measure, centers: np.ndarray, block: Block) -> np.ndarray:
    return _nearest(measure, centers, block)[0]


def _tally(measure: Measure, centers: np.ndarray, reference: np.ndarray, block: Block) -> Tally:
    labels, distances = _nearest(measure, centers, block)
    return Tally.of(
        accumulate(block.values, block.weights, labels, distances, reference, SQUARED_EUCLIDEAN),
        labels,
    )


def _tally_dealt(key: int, reference: np.ndarray, block: Block) -> Tally:
    labels = (uniforms(key, block.positions) * len(reference)).astype(np.int32)
    return Tally.of(
        accumulate(
            block.values, block.weights, labels, np.zeros(len(block)), reference, SQUARED_EUCLIDEAN
        ),
        labels,
    )


def _farthest(measure: Measure, centers: np.ndarray, count: int, block: Block) -> Lowest:
    return LowestDistinct.of(
        block, -_nearest(measure, centers, block)[1] * (block.usable_weights() > 0), count
    )
