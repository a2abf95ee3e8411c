"""Distances between rows with gaps: available, partial, expected (ESD and EED), and FWPD."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.engines.run import Run
from nanscale.engines.tiles import map_tiles
from nanscale.errors import InputError, check_choice, check_number
from nanscale.io.profile import Profile, ratio
from nanscale.kernels.assign import distances_to
from nanscale.kernels.distances import DISTANCES, EUCLIDEAN, SQUARED_EUCLIDEAN, Distance
from nanscale.kernels.pairs import expected_root, pack, pair_sums, pair_variances
from nanscale.methods.gap_distances.gaussian_em import Gaussian, fit_gaussian
from nanscale.methods.sampling.reservoir import Lowest

STRATEGIES = ("available", "partial", "expected", "fwpd", "fwpd-absent")

DistancesFrom = Callable[[np.ndarray], np.ndarray]


class Measure(ABC):
    """A dissimilarity between rows. It is fitted once, and then applied to tiles of rows."""

    is_zero_to_itself = False  # True if a row's distance to itself is 0 by definition only.

    @abstractmethod
    def against(self, right: np.ndarray) -> DistancesFrom:
        """Return a function from rows to their distances to `right`, shape (n_left, n_right)."""


@dataclass(frozen=True)
class SharedMeasure(Measure):
    """The available or partial distance, which sums over the features that both rows observe.

    A partial distance scales that sum up to all features.
    """

    distance: Distance = EUCLIDEAN
    if_none_shared: float = 0.0
    dtype: type = np.float64

    def against(self, right: np.ndarray) -> DistancesFrom:
        packed, observed = pack(right, self.dtype), _observed(right, np.float32).T

        def distances(left: np.ndarray) -> np.ndarray:
            sums = pair_sums(left, packed, self.distance)
            if self.distance.is_partial or self.if_none_shared:
                n_shared = _observed(left, np.float32) @ observed
                if self.distance.is_partial:
                    sums /= np.maximum(n_shared, 1)
                    sums *= right.shape[1]
                if not n_shared.all():
                    sums[n_shared == 0] = self.if_none_shared
            return np.sqrt(sums, out=sums) if self.distance.is_rooted else sums

        return distances


@dataclass(frozen=True)
class ExpectedMeasure(Measure):
    """The expected squared distance (ESD), or the expected distance (EED), under a Gaussian."""

    gaussian: Gaussian
    is_squared: bool = False
    is_zero_to_itself = True

    def against(self, right: np.ndarray) -> DistancesFrom:
        filled, variances = self.gaussian.complete(right.astype(np.float64))
        packed, packed_variances, totals = pack(filled), pack(variances), variances.sum(axis=1)

        def distances(left: np.ndarray) -> np.ndarray:
            rows, own = self.gaussian.complete(left.astype(np.float64))
            squares = pair_sums(rows, packed) + (own.sum(axis=1)[:, None] + totals)
            if self.is_squared:
                return squares
            if not (own.any() or totals.any()):
                return np.sqrt(squares)
            return expected_root(squares, pair_variances(rows, own, packed, packed_variances))

        return distances


@dataclass(frozen=True)
class PenalisedMeasure(Measure):
    """FWPD (Datta, Bhattacharjee and Das): the available distance plus a penalty for gaps.

    With `is_absent`, a gap means that the feature does not apply, so a shared gap costs nothing.
    """

    alpha: float
    feature_weights: np.ndarray
    diameter: float
    is_absent: bool = False

    def against(self, right: np.ndarray) -> DistancesFrom:
        packed, has = pack(right), _observed(right, np.float64).T
        per_distance = (1 - self.alpha) / self.diameter if self.diameter else 0.0

        def distances(left: np.ndarray) -> np.ndarray:
            weights = _observed(left, np.float64) * self.feature_weights
            lacked = self.feature_weights - weights
            if self.is_absent:
                unshared = weights @ (1 - has) + lacked @ has
                penalties = ratio(unshared, unshared + weights @ has)
            else:
                penalties = (
                    weights @ (1 - has) + lacked.sum(axis=1)[:, None]
                ) / self.feature_weights.sum()
            return per_distance * np.sqrt(pair_sums(left, packed)) + self.alpha * penalties

        return distances


def distance_named(metric: str) -> Distance:
    """Return the distance that the option `metric` names."""
    check_choice("metric", metric, DISTANCES)
    return DISTANCES[metric]


def check_measure(distance: Distance, missing: str, alpha: float = 0.0) -> None:
    """Raise `InputError` if this distance is not defined under this strategy for missing values."""
    check_choice("missing", missing, STRATEGIES)
    if missing == "expected" and not distance.has_expectation:
        raise InputError(
            'There is no expected city-block distance. With metric="cityblock", use '
            'missing="available" or "partial".'
        )
    if missing.startswith("fwpd") and distance != EUCLIDEAN:
        raise InputError(f'FWPD is defined for metric="euclidean" alone, not {distance.name!r}.')
    check_number("alpha", alpha, 0, 1)


def fit_measure(
    distance: Distance, missing: str, run: Run, alpha: float = 0.25, marks_undefined: bool = False
) -> Program[Measure]:
    """Fit the measure that `missing` names. Available and partial distances need no pass.

    With `marks_undefined`, rows that share no feature have the available distance NaN, not 0.
    """
    if missing in ("available", "partial"):
        is_partial = missing == "partial"
        return SharedMeasure(
            distance.with_partial(is_partial), np.nan if is_partial or marks_undefined else 0.0
        )
    profile = yield Profile.of
    if not profile.n_usable_rows:
        raise InputError(f'No row observes anything, so missing="{missing}" has nothing to go by.')
    if missing == "expected":
        return ExpectedMeasure((yield from fit_gaussian(profile)).gaussian, distance.is_squared)
    return (yield from fit_penalised(profile, alpha, run, missing == "fwpd-absent"))


def fit_penalised(
    profile: Profile, alpha: float, run: Run, is_absent: bool = False
) -> Program[PenalisedMeasure]:
    """Fit FWPD in one pass. Its largest distance is sought among the outermost rows."""
    rows = (yield partial(_outermost, profile.mean)).rows.values
    if profile.n_usable_rows > len(rows):
        run.notify(
            f"FWPD's largest distance is estimated from the {len(rows):,} rows farthest from the "
            f"mean, of {profile.n_usable_rows:,}."
        )
    packed = pack(rows)
    largest = map_tiles(lambda tile: pair_sums(rows[tile], packed).max(), len(rows), len(rows))
    return PenalisedMeasure(float(alpha), profile.weight, float(np.sqrt(max(largest))), is_absent)


def _outermost(mean: np.ndarray, block: Block) -> Lowest:
    """Return the block's usable rows that lie farthest from `mean`."""
    distances = distances_to(
        block.values, np.zeros(len(block), np.int32), mean[None], SQUARED_EUCLIDEAN
    )
    keys = np.where(block.usable_weights() > 0, -distances, np.inf)
    # Without weights, because the rows may be joined to those of a table that has none.
    return Lowest.of(replace(block, weights=None), keys, thresholds.FWPD_EXACT_DIAMETER_ROWS)


def _observed(rows: np.ndarray, dtype: type) -> np.ndarray:
    return (~np.isnan(rows)).astype(dtype)
