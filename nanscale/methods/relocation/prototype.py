"""What the relocation loop needs from a kind of prototype."""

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
    """What a step that goes beyond the means remembers."""

    means: np.ndarray
    objective: float  # The most that it is at those means.
    n_steps: int  # That have gone one way.


@dataclass(frozen=True)
class Step:
    """Where the centres go next, and what the step after it needs to know."""

    centers: np.ndarray
    is_settled: bool = False
    smoothing: float = 0.0
    gain: float = 0.0
    checksum: int | None = None
    longest_moves: np.ndarray | None = None  # Of each centre, in one feature.
    momentum: Momentum | None = None


@dataclass(frozen=True)
class Prototype(ABC):
    """An objective, and the step that lowers it.

    A new kind gives `distance` a default, sets `plural`, writes `step`, and is listed in `kinds`.
    """

    distance: Distance  # The objective is its weighted sum. Each kind has its own as the default.
    gaussian: Gaussian | None = field(default=None, kw_only=True)  # For expected distances.
    plural: ClassVar[str]  # What a report calls these centres.
    needs_checksum: ClassVar[bool] = False  # Whether `step` reads the tally's.
    default_tol: ClassVar[float] = 1e-4

    @property
    def loss(self) -> Distance:
        return self.distance

    @property
    def gaps(self) -> Gaps:
        if self.gaussian is None:
            return ObservedGaps(self.distance, self.needs_checksum)
        return CompletedGaps(self.distance, self.gaussian)

    def with_partial(self, is_partial: bool = True) -> Self:
        """The same, by partial or by available distances."""
        return replace(self, distance=self.distance.with_partial(is_partial))

    def labels(self, centers: np.ndarray) -> LabelsOf:
        """The function that labels a block by its nearest centres."""
        return partial(self.gaps.labels, centers)

    def losses(self, labels: np.ndarray, centers: np.ndarray, block: Block) -> np.ndarray:
        """Each row's share of the objective, before its weight."""
        return self.distance.of(self.gaps.distances(labels, centers, block))

    def tally(self, centers: np.ndarray, smoothing: float = 0.0) -> Pass:
        """The pass that reassigns the rows and sums them."""
        return partial(self.gaps.tally, centers, smoothing)

    def tally_labelled(
        self, labels_of: LabelsOf, centers: np.ndarray, smoothing: float = 0.0
    ) -> Pass:
        """The pass that sums the rows under given labels."""
        return partial(self.gaps.tally_labelled, labels_of, centers, smoothing)

    @abstractmethod
    def step(self, last: Step, tally: Tally, tol: float) -> Program[Step]:
        """Move on from `last.centers`, whose tally this is. To stay, give the same array back."""

    def next_tally(self, before: np.ndarray, tally: Tally, step: Step) -> Program[Tally]:
        """The tally after a step from the centres `before`, which had this one."""
        return (yield self.tally(step.centers, step.smoothing))

    def locate(self, labels_of: LabelsOf, n_groups: int, origin: np.ndarray) -> Program[np.ndarray]:
        """The prototypes of fixed groups, well enough to start from: here, their means."""
        return group_means(
            labels_of, n_groups, origin, SQUARED_EUCLIDEAN.with_partial(self.distance.is_partial)
        )

    def roughly(self) -> Self:
        """A variant with cheaper steps, for exploring."""
        return self


def is_rounding(moves: np.ndarray, centers: np.ndarray, radii: np.ndarray) -> bool:
    """Whether the centres would move by no more than the rounding of their clusters' sums."""
    return bool(np.all(np.abs(moves) <= np.spacing(np.abs(centers)) + 1e-13 * radii[:, None]))
