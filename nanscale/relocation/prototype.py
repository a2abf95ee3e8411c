"""What the relocation loop needs from a kind of prototype."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import numpy as np

from nanscale.data.profile import ratio
from nanscale.engines.programs import Pass, Program
from nanscale.kernels.sums import Loss
from nanscale.relocation.tally import LabelsOf, Tally, nearest_labels, tally_labelled, tally_nearest


@dataclass(frozen=True)
class Step:
    """Where the centres go next, and what the step after it needs to know."""

    centers: np.ndarray
    is_settled: bool = False
    smoothing: float = 0.0
    gain: float = 0.0
    checksum: int | None = None


@dataclass(frozen=True)
class Prototype(ABC):
    """An objective, and the step that lowers it."""

    is_partial: bool = False
    cityblock: ClassVar[bool] = False
    rooted: ClassVar[bool] = False
    default_tol: ClassVar[float] = 1e-4

    @property
    def loss(self) -> Loss:
        return Loss(self.cityblock, self.rooted, self.is_partial)

    def labels(self, centers: np.ndarray) -> LabelsOf:
        """The function that labels a block by its nearest centres."""
        return partial(nearest_labels, self.loss, centers)

    def tally(self, centers: np.ndarray, smoothing: float = 0.0) -> Pass:
        """The pass that reassigns the rows and sums them."""
        return partial(tally_nearest, self.loss, centers, smoothing)

    def tally_labelled(
        self, labels_of: LabelsOf, centers: np.ndarray, smoothing: float = 0.0
    ) -> Pass:
        """The pass that sums the rows under given labels."""
        return partial(tally_labelled, self.loss, labels_of, centers, smoothing)

    @abstractmethod
    def step(self, last: Step, tally: Tally, tol: float) -> Program[Step]:
        """Move on from `last.centers`, whose tally this is. To stay, give the same array back."""

    def locate(self, labels_of: LabelsOf, centers: np.ndarray) -> Program[np.ndarray]:
        """The prototypes of fixed groups, well enough to start from: here, their means."""
        tally = yield partial(
            tally_labelled, Loss(partial=self.is_partial), labels_of, centers, 0.0
        )
        return centers + ratio(tally.pull, tally.mass)

    def roughly(self) -> Self:
        """A variant with cheaper steps, for exploring."""
        return self


def is_rounding(moves: np.ndarray, centers: np.ndarray, radii: np.ndarray) -> bool:
    """Whether the centres would move by no more than the rounding of their clusters' sums."""
    return bool(np.all(np.abs(moves) <= np.spacing(np.abs(centers)) + 1e-13 * radii[:, None]))
