"""How relocation measures a row with gaps against a centre. Sums use observed values only."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.kernels.assign import (
    accumulate,
    assign,
    assign_and_accumulate,
    assign_and_accumulate_moves,
    distances_to,
)
from nanscale.kernels.columns import count_observed
from nanscale.kernels.distances import Distance
from nanscale.kernels.pairs import expected_root, own_variances
from nanscale.methods.gap_distances.gaussian_em import Gaussian
from nanscale.methods.gap_distances.measures import ExpectedMeasure, Measure, SharedMeasure
from nanscale.methods.relocation.tally import LabelsOf, Tally


@dataclass(frozen=True)
class Gaps(ABC):
    """A strategy for missing values, which provides the passes of relocation under one distance.

    Centres have the shape (n_clusters, n_features). Labels and distances have the shape (n_rows,).
    """

    distance: Distance

    @abstractmethod
    def rows(self, block: Block) -> np.ndarray:
        """Return the rows to assign, shape (n_rows, n_features): as given, or imputed."""

    @abstractmethod
    def distances(self, labels: np.ndarray, centers: np.ndarray, block: Block) -> np.ndarray:
        """Return each row's distance to the centre of its label, before any square root."""

    @abstractmethod
    def measure(self) -> Measure:
        """Return the matching unsquared distance between any two rows."""

    def labels(self, centers: np.ndarray, block: Block) -> np.ndarray:
        """Return the index of each row's nearest centre, or -1 for an all-missing row."""
        labelling = assign(self.rows(block), centers, self.distance, block.hints.take(self._hint))
        labels = labelling.labels.copy()  # The hint's own array changes with its next use.
        block.hints.keep(self._hint, labelling)
        return labels

    def tally(self, centers: np.ndarray, smoothing: float, block: Block) -> Tally:
        """Assign the block's rows to their nearest centres, and sum them by cluster."""
        return self.tally_labelled(partial(self.labels, centers), centers, smoothing, block)

    def tally_labelled(
        self, labels_of: LabelsOf, centers: np.ndarray, smoothing: float, block: Block
    ) -> Tally:
        """Sum the block's rows by `labels_of`, which need not give their nearest centres."""
        labels = labels_of(block)
        distances = self.distances(labels, centers, block)
        return Tally.of(
            accumulate(
                block.values, block.weights, labels, distances, centers, self.distance, smoothing
            ),
            labels,
        )

    @property
    def _hint(self) -> Hashable:
        return "assignment", self.distance.power


@dataclass(frozen=True)
class ObservedGaps(Gaps):
    """The strategy of available or partial distances, which skip missing values."""

    has_checksum: bool = False  # Whether `tally` computes a checksum of the labels.

    def rows(self, block: Block) -> np.ndarray:
        return block.values

    def distances(self, labels: np.ndarray, centers: np.ndarray, block: Block) -> np.ndarray:
        return distances_to(block.values, labels, centers, self.distance)

    def measure(self) -> Measure:
        return SharedMeasure(self.distance.unsquared())

    def tally(self, centers: np.ndarray, smoothing: float, block: Block) -> Tally:
        labelling, sums = assign_and_accumulate(
            block.values,
            block.weights,
            centers,
            self.distance,
            smoothing,
            block.hints.take(self._hint),
        )
        tally = Tally.of(sums, labelling.labels if self.has_checksum else None)
        block.hints.keep(self._hint, labelling)
        return tally

    def tally_changes(self, before: np.ndarray, centers: np.ndarray, block: Block) -> Tally:
        """Return the change in the sums about `centers` from rows reassigned since `before`.

        It holds for squared available distances only. Cached labels merely save the search in
        `before`.
        """
        earlier = block.hints.take(self._hint)
        if earlier is None or not earlier.is_to(before):
            earlier = assign(block.values, before, self.distance, earlier)
        now, sums = assign_and_accumulate_moves(block.values, block.weights, centers, earlier)
        block.hints.keep(self._hint, now)
        return Tally.of(sums, None)


@dataclass(frozen=True)
class _Completion:
    """A block's rows with conditional means in their gaps, and the conditional variances."""

    rows: np.ndarray  # A row that observes nothing stays NaN.
    variances: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.variances.nbytes


@dataclass(frozen=True)
class CompletedGaps(Gaps):
    """The strategy of expected distances: a row joins the centre nearest its conditional mean."""

    gaussian: Gaussian

    def rows(self, block: Block) -> np.ndarray:
        return self._completion(block).rows

    def distances(self, labels: np.ndarray, centers: np.ndarray, block: Block) -> np.ndarray:
        completion = self._completion(block)
        squares = distances_to(
            completion.rows, labels, centers, self.distance
        ) + completion.variances.sum(axis=1)
        if not self.distance.is_rooted:
            return squares
        return (
            expected_root(
                squares, own_variances(completion.rows, completion.variances, labels, centers)
            )
            ** 2
        )

    def measure(self) -> Measure:
        return ExpectedMeasure(self.gaussian)

    @property
    def _hint(self) -> Hashable:
        return "assignment", self.gaussian.checksum

    def _completion(self, block: Block) -> _Completion:
        name = "completion", self.gaussian.checksum
        completion = block.hints.take(name)
        if completion is None:
            completion = _Completion(*self.gaussian.complete(block.values))
            is_empty = count_observed(block.values) == 0
            completion.rows[is_empty], completion.variances[is_empty] = np.nan, 0
        block.hints.keep(name, completion)
        return completion
