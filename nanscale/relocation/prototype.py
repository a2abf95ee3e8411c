"""What the relocation loop needs from a kind of prototype."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, Self

import numpy as np

from nanscale.engines.programs import Pass, Program
from nanscale.kernels.sums import Loss
from nanscale.missing.gaussian import Gaussian
from nanscale.relocation.gaps import Completed, Gaps, Observed
from nanscale.relocation.group_means import group_means
from nanscale.relocation.tally import LabelsOf, Tally


@dataclass(frozen=True)
class Step:
    """Where the centres go next, and what the step after it needs to know."""

    centers: np.ndarray
    is_settled: bool = False
    smoothing: float = 0.0
    gain: float = 0.0
    checksum: int | None = None
    longest_moves: np.ndarray | None = None  # Of each centre, in one feature.


@dataclass(frozen=True)
class Prototype(ABC):
    """An objective, and the step that lowers it."""

    is_partial: bool = False
    gaussian: Gaussian | None = field(default=None, kw_only=True)  # For expected distances.
    cityblock: ClassVar[bool] = False
    rooted: ClassVar[bool] = False
    default_tol: ClassVar[float] = 1e-4

    @property
    def loss(self) -> Loss:
        return Loss(self.cityblock, self.rooted, self.is_partial)

    @property
    def gaps(self) -> Gaps:
        return Observed(self.loss) if self.gaussian is None else Completed(self.loss, self.gaussian)

    def labels(self, centers: np.ndarray) -> LabelsOf:
        """The function that labels a block by its nearest centres."""
        return partial(self.gaps.labels, centers)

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
        return group_means(labels_of, n_groups, origin, Loss(partial=self.is_partial))

    def roughly(self) -> Self:
        """A variant with cheaper steps, for exploring."""
        return self


def is_rounding(moves: np.ndarray, centers: np.ndarray, radii: np.ndarray) -> bool:
    """Whether the centres would move by no more than the rounding of their clusters' sums."""
    return bool(np.all(np.abs(moves) <= np.spacing(np.abs(centers)) + 1e-13 * radii[:, None]))
