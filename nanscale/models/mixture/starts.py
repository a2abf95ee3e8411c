"""Partitions of a sample for EM to start from, beside K-means on the scaled columns."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.spatial.distance import cdist

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.caching import cached_property
from nanscale.engines.programs import BlockPasses
from nanscale.io.profile import Profile
from nanscale.kernels.assign import assign
from nanscale.kernels.distances import SQUARED_EUCLIDEAN
from nanscale.methods.gap_distances.gaussian_em import fit_gaussian
from nanscale.methods.k_sweep import KSweep
from nanscale.methods.relocation.mean import Mean


class Starts:
    """Embedded rows, whose first `n_numbers` axes are numbers, and other views of them."""

    def __init__(self, points: Block, n_numbers: int, rng: np.random.Generator) -> None:
        self._points, self._n_numbers, self._rng = points, n_numbers, rng

    @cached_property
    def filled(self) -> np.ndarray:
        """The points with conditional means in their gaps, shape (n_rows, n_axes)."""
        values = self._points.values.astype(np.float64)
        numbers = Block(values[:, : self._n_numbers].copy(), self._points.weights)
        if (
            1 < self._n_numbers <= thresholds.MAX_CORRELATED_NUMBERS
            and np.isnan(numbers.values).any()
        ):
            fit = BlockPasses(numbers).run(fit_gaussian(Profile.of(numbers), max_iter=10))
            values[:, : self._n_numbers] = fit.gaussian.complete(numbers.values)[0]
        return np.where(np.isnan(values), Profile.of(self._points).mean, values)

    def by_ward(self, k: int) -> np.ndarray:
        """Return each row's cluster by Ward's linkage of some rows, shape (n_rows,)."""
        linkage, nearest = self._ward
        # By "maxclust", older SciPy can give more than k clusters of a few rows.
        return fcluster(linkage, linkage[-k, 2], "distance")[nearest] - 1

    @cached_property
    def _ward(self) -> tuple[np.ndarray, np.ndarray]:
        """The linkage of some rows, and for each of all rows the nearest of those."""
        order = self._rng.permutation(len(self.filled))
        linked = self.filled[order[: thresholds.WARD_MAX_ROWS]]
        if len(linked) == len(order):  # So a small table never needs the lattice compiled.
            return ward(linked), np.argsort(order)
        return ward(linked), assign(self.filled, linked, SQUARED_EUCLIDEAN).labels

    def distant_group(self, labels: np.ndarray) -> np.ndarray:
        """Mark rows that lie far from their clusters and close to each other, shape (n_rows,).

        K-means gains more by halving a large cluster than by giving such a group a centre.
        """
        points, weights = (
            self.filled[:, : self._n_numbers],
            self._points.weighted(np.ones(len(labels))),
        )
        members = weights * (labels == np.arange(labels.max() + 1)[:, None])
        centers = members @ points / np.maximum(members.sum(axis=1), 1e-9)[:, None]
        squares = np.sum((points - centers[labels]) ** 2, axis=1)
        order = np.argsort(squares)
        usual = squares[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
        far = np.flatnonzero(squares > thresholds.FAR_START_RATIO**2 * usual)
        far = self._rng.permutation(far)[: thresholds.WARD_MAX_ROWS]
        is_member = np.zeros(len(points), bool)
        if len(far) >= thresholds.FAR_START_MIN_ROWS:
            are_close = (
                cdist(points[far], points[far], "sqeuclidean") < thresholds.FAR_START_RATIO * usual
            )
            group = far[are_close[are_close.sum(axis=1).argmax()]]
            is_member[group] = len(group) >= thresholds.FAR_START_MIN_ROWS
        return is_member

    def rescaled(self, variances: np.ndarray) -> KSweep:
        """Return K-means on the numbers, in units in which such `variances` of theirs are 1."""
        numbers = self._points.values[:, : self._n_numbers] / np.sqrt(variances)
        return self._kmeans(np.where(np.isnan(numbers).all(axis=1, keepdims=True), 0, numbers))

    @cached_property
    def whitened(self) -> KSweep:
        """K-means on the whitened numbers, in which long correlated groups are short."""
        return self._kmeans(self._whitened)

    @cached_property
    def flattest(self) -> KSweep | None:
        """K-means along the whitened directions that are flatter than a normal distribution.

        Groups of like size give a direction a low kurtosis, however little variance it has (Peña,
        Prieto and Viladomat 2010). None if no direction is significantly flat.
        """
        points, weights = self._whitened, self._points.weights
        fourth = self._points.weighted(points.T * np.sum(points**2, axis=1)) @ points
        rotated = points @ np.linalg.eigh(fourth)[1]
        second, fourth = (np.average(rotated**p, axis=0, weights=weights) for p in (2, 4))
        flatness = 3 - fourth / np.maximum(second**2, 1e-12)
        is_flat = (second > 0.5) & (
            flatness > thresholds.FLAT_MIN_ERRORS * np.sqrt(24 / len(points))
        )
        return self._kmeans(rotated[:, is_flat]) if is_flat.any() else None

    @cached_property
    def _numbers(self) -> np.ndarray:
        numbers = self.filled[:, : self._n_numbers]
        return numbers - np.average(numbers, axis=0, weights=self._points.weights)

    @cached_property
    def _whitened(self) -> np.ndarray:
        weights = self._points.weighted(np.ones(len(self._points)))
        return self._numbers @ _whitening(
            (self._numbers.T * weights) @ self._numbers / weights.sum()
        )

    def _kmeans(self, values: np.ndarray) -> KSweep:
        values = np.ascontiguousarray(values, self._points.values.dtype)
        return KSweep(Block(values, self._points.weights), Mean(), self._rng)


def _whitening(covariance: np.ndarray) -> np.ndarray:
    """Return the matrix that makes a covariance the identity. It does not blow up rounding."""
    variances, directions = np.linalg.eigh(covariance)
    return directions / np.sqrt(np.maximum(variances, max(1e-5 * variances.max(), 1e-12)))
