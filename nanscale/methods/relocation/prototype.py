"""The interface between the relocation loop and a kind of centre."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Pass, Program
from nanscale.kernels.distances import SQUARED_EUCLIDEAN, Distance
from nanscale.methods.gap_distances.gaussian_em import Gaussian
from nanscale.methods.relocation.group_means import group_means
from nanscale.methods.relocation.missing_values import CompletedGaps, Gaps, ObservedGaps
from nanscale.methods.relocation.tally import LabelsOf, Tally


@dataclass(frozen=True)
class Momentum:
    """The state that Nesterov's momentum carries from one K-means step to the next."""

    means: np.ndarray
    objective: float  # An upper bound on the objective at those means.
    n_steps: int  # The number of consecutive steps in one direction.


@dataclass(frozen=True)
class Step:
    """The next centres, shape (n_clusters, n_features), and the state that the next step needs."""

    centers: np.ndarray
    is_settled: bool = False
    smoothing: float = 0.0
    gain: float = 0.0
    checksum: int | None = None
    longest_moves: np.ndarray | None = None  # Each centre's largest move in any feature.
    momentum: Momentum | None = None


@dataclass(frozen=True)
class Prototype(ABC):
    """A kind of centre: an objective, and the step that lowers it.

    A new kind gives `distance` a default, sets `plural`, implements `step`, and is listed in
    `prototype_registry`. Centres have the shape (n_clusters, n_features).
    """

    distance: Distance  # The objective is its weighted sum. Each kind has its own as the default.
    gaussian: Gaussian | None = field(default=None, kw_only=True)  # For expected distances.
    plural: ClassVar[str]  # What a report calls these centres.
    needs_checksum: ClassVar[bool] = False  # Whether `step` reads the tally's checksum.
    default_tol: ClassVar[float] = 1e-4

    @property
    def gaps(self) -> Gaps:
        """The strategy for missing values: expected distances if there is a `gaussian`."""
        if self.gaussian is None:
            return ObservedGaps(self.distance, self.needs_checksum)
        return CompletedGaps(self.distance, self.gaussian)

    def with_partial(self, is_partial: bool = True) -> Self:
        """Return a copy that uses partial distances, or available ones if not `is_partial`."""
        return replace(self, distance=self.distance.with_partial(is_partial))

    def labels(self, centers: np.ndarray) -> LabelsOf:
        """Return the function that gives each row of a block the index of its nearest centre."""
        return partial(self.gaps.labels, centers)

    def losses(self, labels: np.ndarray, centers: np.ndarray, block: Block) -> np.ndarray:
        """Return each row's unweighted contribution to the objective, shape (n_rows,)."""
        return self.distance.of(self.gaps.distances(labels, centers, block))

    def tally(self, centers: np.ndarray, smoothing: float = 0.0) -> Pass:
        """Return the pass that assigns rows to `centers` and sums them by cluster."""
        return partial(self.gaps.tally, centers, smoothing)

    def tally_labelled(
        self, labels_of: LabelsOf, centers: np.ndarray, smoothing: float = 0.0
    ) -> Pass:
        """Return the pass that sums rows about `centers`, by the labels from `labels_of`."""
        return partial(self.gaps.tally_labelled, labels_of, centers, smoothing)

    @abstractmethod
    def step(self, last: Step, tally: Tally, tol: float) -> Program[Step]:
        """Return the next centres, given the `tally` about `last.centers`.

        To signal that nothing moves, return the very array `last.centers` in the step.
        """

    def next_tally(self, before: np.ndarray, tally: Tally, step: Step) -> Program[Tally]:
        """Return the tally about `step.centers`. `tally` is about the old centres, `before`."""
        return (yield self.tally(step.centers, step.smoothing))

    def locate(self, labels_of: LabelsOf, n_groups: int, origin: np.ndarray) -> Program[np.ndarray]:
        """Return starting centres for groups with fixed labels. By default they are the means."""
        return group_means(
            labels_of, n_groups, origin, SQUARED_EUCLIDEAN.with_partial(self.distance.is_partial)
        )

    def roughly(self) -> Self:
        """Return a variant with cheaper, approximate steps, for seeding and searching."""
        return self


def is_rounding(moves: np.ndarray, centers: np.ndarray, radii: np.ndarray) -> bool:
    """Return whether the centres' `moves` are within the rounding error of their clusters' sums."""
    return bool(np.all(np.abs(moves) <= np.spacing(np.abs(centers)) + 1e-13 * radii[:, None]))
