"""The interface of a model family: all that the search, the label pass and storage ask of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.models.schema import Schema

if TYPE_CHECKING:
    from nanscale.models.mixture.fitting import MixtureFitter
    from nanscale.models.search_space import Candidate, SearchSpace

# The dimensions and the values of each array, by its name in result.zarr.
NamedArrays = dict[str, tuple[Any, np.ndarray]]


@dataclass(frozen=True)
class Labelling:
    """What a model says of each row of a block. Every array has the shape (n_rows,)."""

    labels: np.ndarray  # int32, and -1 for a row whose values are all missing.
    losses: np.ndarray  # Their weighted sum is the objective. They are 0 where the label is -1.
    # These two are float32, and NaN where the label is -1. They are None unless `has_confidence`.
    confidence: np.ndarray | None = None  # The probability of the row's own label.
    outlier_score: np.ndarray | None = None  # A standard normal deviate: high for a strange row.


@dataclass(frozen=True)
class StoredComponents:
    """What a result folder holds of the components, as `Components.from_stored` is given it."""

    schema: Schema  # Of the prepared rows.
    settings: Mapping[str, Any]
    arrays: Mapping[str, np.ndarray]
    options: Mapping[str, Any]  # The recorded options of the analysis.

    def array(self, name: str, *shape: int) -> np.ndarray:
        """Return a stored array. One whose `shape` has no cell was not stored, and is empty."""
        return self.arrays[name] if all(shape) else np.empty(shape)


class Components(ABC):
    """The fitted components of one family, such as Gaussians or centres.

    All blocks hold prepared rows: those that the model's `Preparation` gives. A subclass must be
    picklable, and is listed in `families.py`.
    """

    has_confidence: ClassVar[bool] = True  # Whether it gives probabilities and outlier scores.

    @property
    @abstractmethod
    def method(self) -> str:
        """The value of `--method` that gives such components."""

    @property
    @abstractmethod
    def typical_are(self) -> str:
        """What a report calls the `typical_rows`, in the plural: "medians"."""

    @classmethod
    @abstractmethod
    def propose(cls, space: "SearchSpace", rivals: Sequence["Candidate"]) -> Iterable["Candidate"]:
        """Fit candidates to the sample. `rivals` are those of the families listed earlier."""

    def completed(self, fitter: "MixtureFitter") -> "Components":
        """Add what labels do not need, once the search has chosen these. By default, nothing."""
        return self

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of components."""

    @property
    def weights(self) -> np.ndarray:
        """The share of the rows that each component has. By default, all have the same."""
        return np.full(len(self), 1 / len(self))

    @abstractmethod
    def score(self, block: Block) -> Labelling:
        """Return each row's component, with its loss: minus its log density, if there is one."""

    def labels(self, block: Block) -> np.ndarray:
        """Return each row's component. A family overrides this if it is quicker than `score`."""
        return self.score(block).labels

    @abstractmethod
    def probabilities(self, block: Block) -> np.ndarray:
        """Return posterior probabilities, shape (n_rows, n_components). NaN for an empty row."""

    @abstractmethod
    def typical_rows(self) -> np.ndarray:
        """Return a typical prepared row of each component, shape (n_components, n_columns)."""

    def expected_values(self, block: Block, schema: Schema) -> tuple[np.ndarray, np.ndarray]:
        """Return what to expect in each row's gaps, given its observed values.

        That is the mean of each number, shape (n_rows, n_numbers), and the probability of each
        level, shape (n_rows, n_all_levels). Only the gaps' entries have meaning. By default they
        are the typical rows, averaged by the row's probabilities.
        """
        shares, typical = self._probabilities_or_weights(block), self.typical_rows()
        return shares @ typical[:, schema.numbers], shares @ schema.one_hot(typical)

    def _probabilities_or_weights(self, block: Block) -> np.ndarray:
        """Return `probabilities`, with the mixing weights for a row that observes nothing."""
        probabilities = self.probabilities(block)
        return np.where(np.isnan(probabilities), self.weights, probabilities)

    @abstractmethod
    def select(self, chosen: np.ndarray) -> Self:
        """Return the components with these numbers, in this order."""

    @abstractmethod
    def refine(
        self, rows_per_weight: float, max_passes: int, min_gain: float
    ) -> Program[tuple[Self, int]]:
        """Improve the fit in passes over rows. Return the new components and the passes made.

        It ends when a pass lowers the loss of a row by less than about `min_gain`. A row of
        weight w counts as `w * rows_per_weight` rows against any prior.
        """

    def moved_to(self, rows: Block, rng: np.random.Generator) -> Self:
        """Return a start for `refine` on new data, of which `rows` are a sample."""
        return self

    @abstractmethod
    def stored(self) -> tuple[dict[str, Any], NamedArrays]:
        """Return settings that JSON can hold, and the arrays."""

    @classmethod
    @abstractmethod
    def from_stored(cls, stored: StoredComponents) -> Self:
        """Rebuild the components from what `stored` gave."""
