"""Fit mixtures to a sample in memory, from the partitions that the search finds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses
from nanscale.methods.k_sweep import KSweep
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.sampling.sample import draw_halves, for_inference
from nanscale.models.embedding import Embedding
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.em import (
    COVARIANCE_TYPES,
    DIAGONAL,
    CovarianceType,
    Estimate,
    Prior,
    run_em,
)
from nanscale.models.mixture.parameters import MixtureParameters
from nanscale.models.outliers import without_strays

OUTLIER_SHARE = 0.01
ROUGH_TOL = 1e-3  # Of a row's log-likelihood. Labels hardly change beyond it.
MOST_CORRELATED_NUMBERS = 64  # A row costs their square, and the cube of its gaps.
_ROWS, _ROWS_PER_CLUSTER = 5_000, 100
_PAIRS_OF_HALVES, _FURTHER_STARTS = 3, 4
_IDLE_SHRINKING = 100.0
_FLATTENED = 3.0  # The ratio of the widest to the narrowest spread within components.
_FARTHEST = 6.0  # In standard deviations. A row further out would win a centre of its own.


@dataclass(frozen=True)
class MixtureFitter:
    """The `rows` are as `for_inference` gives them."""

    rows: Block
    marginals: Marginals
    prior: Prior
    rng: np.random.Generator
    outlier_share: float = OUTLIER_SHARE

    @classmethod
    def of(
        cls, sample: Block, marginals: Marginals, most_clusters: int, rng: np.random.Generator
    ) -> "MixtureFitter":
        """On as many rows of the `sample` as it takes, but for strays, which set no scale."""
        drawn = for_inference(sample, max(_ROWS, _ROWS_PER_CLUSTER * most_clusters), rng)
        if (rows := without_strays(drawn, marginals, most_clusters)) is not drawn:
            anew = Marginals.of(rows, marginals.schema, marginals.is_idle)
            marginals = replace(anew, level_shares=marginals.level_shares)
        return cls(rows, marginals, marginals.prior(), rng)

    def among(self, chosen: np.ndarray) -> "MixtureFitter":
        return replace(self, rows=self.rows.select(chosen))

    @cached_property
    def embedding(self) -> Embedding:
        """For the starts. An idle column has next to no say in them."""
        plain, schema = self.marginals.embedding(), self.marginals.schema
        shrinking = np.where(self.marginals.is_idle, _IDLE_SHRINKING, 1.0)
        by_level = np.repeat(shrinking[schema.categories], np.diff(schema.first_levels))
        scale = plain.scale * shrinking[schema.numbers]
        return replace(plain, scale=scale, level_scale=plain.level_scale * by_level)

    @cached_property
    def partitions(self) -> KSweep:
        points = np.clip(self.embedding(self.rows), -_FARTHEST, _FARTHEST)
        return KSweep(Block(points, self.rows.weights), Mean(), self.rng)

    @cached_property
    def halves(self) -> list[KSweep]:
        """The partitions of random halves of the rows."""
        halves = draw_halves(len(self.rows), _PAIRS_OF_HALVES, self.rng)
        return [self.partitions.among(half) for half in halves]

    @property
    def shapes(self) -> list[CovarianceType]:
        """Those that are worth trying."""
        n_numbers = len(self.marginals.center)
        if n_numbers == 0 or n_numbers > MOST_CORRELATED_NUMBERS:
            return [DIAGONAL]
        return list(COVARIANCE_TYPES.values())

    def start(self, centers: np.ndarray) -> MixtureParameters:
        """From centres of the `partitions`."""
        return self.around(self.embedding.numbers_of(centers), self.partitions.labels(centers))

    def around(self, middles: np.ndarray, labels: np.ndarray) -> MixtureParameters:
        """Diagonal components with the moments of labelled rows, drawn a little towards all rows'.

        A number counts as no further from its cluster's middle than an outlier may lie.
        """
        marginals, schema = self.marginals, self.marginals.schema
        members = self.rows.weighted(1.0 * (labels == np.arange(len(middles))[:, None]))
        offsets = (self.rows.values[:, schema.numbers] - middles[labels]) / marginals.scale
        seen = members @ ~np.isnan(offsets)
        offsets = np.nan_to_num(offsets).clip(-_FARTHEST, _FARTHEST)
        steps = members @ offsets / (seen + 1e-6)
        scatter = np.maximum(members @ offsets**2 - seen * steps**2, 0)
        pooled = (scatter.sum(axis=0) + 0.01) / (seen.sum(axis=0) + 0.01)
        levels = members @ (schema.one_hot(self.rows.values) == 1) + 2 * marginals.level_shares
        shares = members.sum(axis=1) + 1e-6
        return MixtureParameters(
            schema,
            shares / shares.sum(),
            middles + steps * marginals.scale,
            (scatter + 2 * pooled) / (seen + 2) * marginals.scale**2 + self.prior.floor,
            levels / schema.category_totals(levels),
            marginals.background(self.outlier_share),
        )

    def fit(
        self,
        start: MixtureParameters,
        shape: CovarianceType,
        max_iter: int = 50,
        tol: float = ROUGH_TOL,
    ) -> Estimate:
        """By EM."""
        return BlockPasses(self.rows).run(run_em(start, shape, self.prior, max_iter, tol))

    def best(self, k: int, shapes: Iterable[CovarianceType] | None = None) -> Estimate:
        """The best fit from the best partition into so many."""
        return self.best_from(self.start(self.partitions.best(k)), shapes or self.shapes)

    def improved(self, fit: Estimate) -> Estimate:
        """That fit, or a better one in its shape from a further start."""
        k = len(fit.components)
        starts = [
            self.start(half.quick(k)) for half in self.halves[:_FURTHER_STARTS] if len(half) > k
        ]
        starts += self._start_where_round(fit.components)
        return min([fit, *(self.fit(start, fit.shape) for start in starts)], key=self._rank)

    def _start_where_round(self, components: MixtureParameters) -> list[MixtureParameters]:
        """From a search in the units in which the components are round, if these are other ones."""
        spreads = np.sqrt(components.shares @ components.variances) / self.marginals.scale
        if len(spreads) < 2 or spreads.max() < _FLATTENED * spreads.min():
            return []
        points = self.partitions.points
        stretch = np.ones(points.values.shape[1], points.values.dtype)
        stretch[: len(spreads)] = spreads.max() / spreads
        rounder = KSweep(Block(points.values * stretch, points.weights), Mean(), self.rng)
        centers = rounder.best(len(components))
        return [self.around(self.embedding.numbers_of(centers / stretch), rounder.labels(centers))]

    def best_from(self, start: MixtureParameters, shapes: Iterable[CovarianceType]) -> Estimate:
        """The first of the `ranked` fits, or the start itself if they all lose a component."""
        best = self.ranked(start, shapes)[0]
        if self.n_filled(best.components) < self.n_filled(start):
            return self.fit(start, best.shape, max_iter=0)
        return best

    def ranked(self, start: MixtureParameters, shapes: Iterable[CovarianceType]) -> list[Estimate]:
        """A fit in each shape: first by how many components keep rows, and then by BIC."""
        return sorted((self.fit(start, shape) for shape in shapes), key=self._rank)

    def _rank(self, fit: Estimate) -> tuple[int, float]:
        return -self.n_filled(fit.components), fit.bic

    def n_filled(self, components: MixtureParameters) -> int:
        return len(np.unique(components.labels(self.rows)))
