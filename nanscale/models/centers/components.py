"""Centres as a model family."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses, Program, within
from nanscale.methods.gap_distances.gaussian_em import Gaussian
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.relocation.relocate import finish_relocating
from nanscale.models.embedding import Embedding
from nanscale.models.family import Components, Labelling, NamedArrays, StoredComponents
from nanscale.models.mixture.components import GaussianMixture
from nanscale.models.mixture.em import DIAGONAL
from nanscale.models.mixture.fitting import MixtureFitter
from nanscale.models.schema import Schema

if TYPE_CHECKING:
    from nanscale.models.search_space import Candidate, SearchSpace

_GAUSSIAN_DIMS = {"mean": "axis", "scale": "axis", "precision": ("axis", "other_axis")}


@dataclass(frozen=True)
class Centers(Components):
    """Points among the embedded rows, each of which takes the rows that are nearest to it.

    This is the model of `cluster`. It says nothing of how sure a label is.
    """

    prototype_name: str  # A key of `PROTOTYPES`.
    prototype: Prototype  # With its way of measuring across gaps.
    embedding: Embedding
    points: np.ndarray  # Shape (n_components, n_axes).

    has_confidence = False

    @property
    def method(self) -> str:
        return self.prototype_name

    @property
    def typical_are(self) -> str:
        return self.prototype.plural

    @classmethod
    def propose(cls, space: "SearchSpace", rivals: Sequence["Candidate"]) -> Iterable["Candidate"]:
        from nanscale.models.centers.candidates import propose_centers

        return propose_centers(space, rivals)

    def completed(self, fitter: MixtureFitter) -> "ScoredCenters":
        return ScoredCenters.around(self, fitter)

    def __len__(self) -> int:
        return len(self.points)

    def labels(self, block: Block) -> np.ndarray:
        return self.prototype.labels(self.points)(self._embedded(block))

    def score(self, block: Block) -> Labelling:
        points = self._embedded(block)
        labels = self.prototype.labels(self.points)(points)
        return Labelling(labels, self.prototype.losses(labels, self.points, points))

    def probabilities(self, block: Block) -> np.ndarray:
        """Return 1 for the nearest centre, and 0 for the others."""
        labels = self.labels(block)[:, None]
        return np.where(labels < 0, np.nan, labels == np.arange(len(self)))

    def typical_rows(self) -> np.ndarray:
        return self.embedding.inverse(self.points)

    def select(self, chosen: np.ndarray) -> Self:
        return replace(self, points=self.points[chosen])

    def refine(
        self, rows_per_weight: float, max_passes: int, min_gain: float
    ) -> Program[tuple[Self, int]]:
        relocating = finish_relocating(self.prototype, self.points, max_passes, min_gain)
        points, n_passes = yield from within(self.embedding.view, relocating)
        return replace(self, points=points), n_passes

    def stored(self) -> tuple[dict[str, Any], NamedArrays]:
        arrays = self.embedding.stored()
        arrays["embedded_centers"] = (("component", "axis"), self.points)
        for name, dims in _GAUSSIAN_DIMS.items() if self.prototype.gaussian else ():
            arrays[f"gaussian_{name}"] = (dims, getattr(self.prototype.gaussian, name))
        return {}, arrays

    @classmethod
    def from_stored(cls, stored: StoredComponents) -> Self:
        return cls(*_stored_centers(stored))

    def _embedded(self, block: Block) -> Block:
        return Block(self.embedding(block), block.weights, block.rows)


@dataclass(frozen=True)
class ScoredCenters(Centers):
    """Centres, with a mixture that has a component around each to score the rows.

    The nearest centre gives a row's label, and the mixture its confidence and outlier score.
    """

    mixture: GaussianMixture

    has_confidence = True

    @classmethod
    def around(cls, centers: Centers, fitter: MixtureFitter) -> Self:
        """Fit the mixture to the fitter's rows, from the partition that the centres give."""
        labels = centers.labels(fitter.rows)
        start = fitter.around(centers.embedding.numbers_of(centers.points), labels)
        fit = fitter.best_from(start, fitter.covariance_types)
        is_kept = fit.parameters.labels(fitter.rows) == labels
        if np.any(
            np.bincount(labels, is_kept) < thresholds.CENTERS_MIN_KEPT_SHARE * np.bincount(labels)
        ):
            fit = fitter.fit(start, DIAGONAL, max_iter=0)  # EM has wandered off to other groups.
        mixture = GaussianMixture.of(fit, fitter)
        return cls(centers.method, centers.prototype, centers.embedding, centers.points, mixture)

    def score(self, block: Block) -> Labelling:
        return self.mixture.score(block, self.labels(block))

    def probabilities(self, block: Block) -> np.ndarray:
        return self.mixture.probabilities(block)

    def typical_rows(self) -> np.ndarray:
        """Return each centre's numbers, and the commonest level of each category."""
        typical = self.mixture.typical_rows()
        typical[:, self.embedding.schema.numbers] = self.embedding.numbers_of(self.points)
        return typical

    def expected_values(self, block: Block, schema: Schema) -> tuple[np.ndarray, np.ndarray]:
        return self.mixture.expected_values(block, schema)

    def select(self, chosen: np.ndarray) -> Self:
        return replace(self, points=self.points[chosen], mixture=self.mixture.select(chosen))

    def moved_to(self, rows: Block, rng: np.random.Generator) -> Self:
        """Move the centres on the sample, and fit the mixture around them anew."""
        refining = self.refine(1.0, thresholds.FINISH_MAX_STEPS, thresholds.FINISH_MIN_GAIN)
        moved, _ = BlockPasses(rows).run(refining)
        return self.around(moved, self.mixture.fitter_for(rows, rng))

    def stored(self) -> tuple[dict[str, Any], NamedArrays]:
        settings, arrays = self.mixture.stored()
        return settings, arrays | super().stored()[1]

    @classmethod
    def from_stored(cls, stored: StoredComponents) -> Self:
        return cls(*_stored_centers(stored), GaussianMixture.from_stored(stored))


def _stored_centers(stored: StoredComponents) -> tuple[str, Prototype, Embedding, np.ndarray]:
    name, missing = stored.settings["method"], stored.options["missing"]
    prototype = PROTOTYPES[name].with_partial(missing == "partial")
    if missing == "expected":
        gaussian = Gaussian(*(stored.array(f"gaussian_{field}") for field in _GAUSSIAN_DIMS))
        prototype = replace(prototype, gaussian=gaussian)
    return name, prototype, Embedding.from_stored(stored), stored.array("embedded_centers")
