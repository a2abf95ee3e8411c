"""What `analyze` has found: all that turns rows of the chosen columns into labels."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, within
from nanscale.kernels.mixture import Verdicts
from nanscale.methods.power_transform import PowerTransforms
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.relocate import finish_relocating
from nanscale.models.embedding import Embedding
from nanscale.models.mixture.components import Components
from nanscale.models.mixture.em import Estimate, Prior, Shape, finish_em
from nanscale.models.mixture.fitting import Explorer

_FINISHING_TOL = 1e-4  # Of a row's log-likelihood, or as a share of the objective.


@dataclass(frozen=True)
class Centers:
    """Among the embedded rows."""

    prototype: Prototype
    points: np.ndarray


@dataclass(frozen=True)
class Groups:
    """With `centers`, a row goes to the nearest, and the components only say how well it fits."""

    tails: PowerTransforms
    embedding: Embedding
    components: Components
    shape: Shape
    prior: Prior
    centers: Centers | None = None

    @classmethod
    def of_mixture(cls, explorer: Explorer, tails: PowerTransforms, fit: Estimate) -> "Groups":
        return cls(tails, explorer.embedding, fit.components, fit.shape, explorer.prior)

    def __len__(self) -> int:
        return len(self.components)

    def select(self, chosen: np.ndarray) -> "Groups":
        """These clusters, in this order."""
        centers = self.centers and replace(self.centers, points=self.centers.points[chosen])
        return replace(self, components=self.components.select(chosen), centers=centers)

    def labels(self, block: Block) -> np.ndarray:
        """Each row's cluster, or -1 if it observes nothing."""
        return self.labels_of_prepared(self.tails.view(block))

    def labels_of_prepared(self, prepared: Block) -> np.ndarray:
        """Likewise, for rows whose tails have been drawn in."""
        if self.centers is None:
            return self.components.labels(prepared)
        return self._nearest(prepared, self.centers)

    def judge(self, block: Block) -> tuple[Verdicts, np.ndarray]:
        """With the outlier scores."""
        prepared = self.tails.view(block)
        labels = None if self.centers is None else self._nearest(prepared, self.centers)
        verdicts = self.components.judge(prepared, labels)
        return verdicts, self.components.outlier_scores(prepared, verdicts)

    def probabilities(self, block: Block) -> np.ndarray:
        return self.components.probabilities(self.tails.view(block))

    def _nearest(self, prepared: Block, centers: Centers) -> np.ndarray:
        points = Block(self.embedding(prepared), None, prepared.rows)
        return centers.prototype.labels(centers.points)(points)

    def middles(self) -> np.ndarray:
        """Of the clusters, among the embedded rows."""
        if self.centers is None:
            return self.embedding.of_components(self.components)
        return self.centers.points

    def typical_values(self) -> np.ndarray:
        """By cluster and column, as the rows were read: the middle, or the commonest level."""
        typical = self.components.modes()
        typical[:, self.components.schema.numbers] = self.embedding.numbers_of(self.middles())
        return self.tails.inverse(typical)

    def finish(
        self, rows_per_weight: float, max_passes: int, min_gain: float = _FINISHING_TOL
    ) -> Program[tuple["Groups", int]]:
        """Go on from a sample to all rows. Gives the iterations too.

        Centres stop after a step that gains less than the share `min_gain` of their objective.
        """
        if self.centers is None:
            prior = replace(self.prior, rows_per_weight=rows_per_weight)
            program = finish_em(self.components, self.shape, prior, max_passes, _FINISHING_TOL)
            components, n_iter = yield from within(self.tails.view, program)
            return replace(self, components=components), n_iter
        prototype, start = self.centers.prototype, self.centers.points
        relocating = finish_relocating(prototype, start, max_passes - 1, min_gain)
        points, n_iter = yield from within(self.tails.view, within(self.embedding.view, relocating))
        return replace(self, centers=replace(self.centers, points=points)), n_iter
