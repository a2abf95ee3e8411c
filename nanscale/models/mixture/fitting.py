"""Fit mixtures to a sample in memory, from partitions of its rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nanscale import thresholds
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
    MixtureFit,
    Prior,
    run_em,
)
from nanscale.models.mixture.parameters import Background, MixtureParameters
from nanscale.models.outliers import without_outliers


@dataclass(frozen=True)
class MixtureFitter:
    """A sample to fit mixtures to. Its weights count as rows, as `for_inference` makes them."""

    rows: Block
    marginals: Marginals
    prior: Prior
    rng: np.random.Generator
    outlier_share: float = thresholds.MIXTURE_OUTLIER_SHARE

    @classmethod
    def of(
        cls, sample: Block, marginals: Marginals, max_clusters: int, rng: np.random.Generator
    ) -> "MixtureFitter":
        """Take as many rows of the `sample` as a search needs, without its isolated outliers."""
        size = max(thresholds.SEARCH_ROWS, thresholds.SEARCH_ROWS_PER_CLUSTER * max_clusters)
        drawn = for_inference(sample, size, rng)
        if (rows := without_outliers(drawn, marginals, max_clusters)) is not drawn:
            anew = Marginals.of(rows, marginals.schema, marginals.roles)  # Outliers set no scale.
            marginals = replace(anew, level_shares=marginals.level_shares)
        return cls(rows, marginals, Prior.of(marginals), rng)

    def among(self, chosen: np.ndarray) -> "MixtureFitter":
        """Return a fitter of some of the rows, with the same scales and prior."""
        return replace(self, rows=self.rows.select(chosen), rng=self.rng.spawn(1)[0])

    @cached_property
    def embedding(self) -> Embedding:
        return self.marginals.embedding()

    @cached_property
    def kmeans(self) -> KSweep:
        """K-means on the embedded rows, for any K."""
        limit = thresholds.START_MAX_DEVIATIONS * np.sqrt(
            max(role.importance for role in self.marginals.roles)
        )
        points = np.clip(self.embedding(self.rows), -limit, limit).astype(self.rows.values.dtype)
        return KSweep(Block(points, self.rows.weights), Mean(), self.rng)

    @cached_property
    def halves(self) -> list[KSweep]:
        """K-means on random halves of the rows."""
        return [self.kmeans.among(half) for half in draw_halves(len(self.rows), 3, self.rng)]

    @property
    def covariance_types(self) -> list[CovarianceType]:
        """The covariance types that are worth trying."""
        if 0 < len(self.marginals.mean) <= thresholds.MAX_CORRELATED_NUMBERS:
            return list(COVARIANCE_TYPES.values())
        return [DIAGONAL]

    def start(self, centers: np.ndarray) -> MixtureParameters:
        """Return a start for EM from centres of `kmeans`, shape (k, n_axes)."""
        return self.around(self.embedding.numbers_of(centers), self.kmeans.labels(centers))

    def around(self, middles: np.ndarray, labels: np.ndarray) -> MixtureParameters:
        """Return diagonal components with the moments of the labelled rows, slightly shrunk.

        `middles`, shape (k, n_numbers), are rough centres. Offsets from them are clipped, so that
        an outlier does not widen its component. A row with the label -1 has no part.
        """
        marginals, schema = self.marginals, self.marginals.schema
        members = self.rows.weighted(1.0 * (labels == np.arange(len(middles))[:, None]))
        offsets = (self.rows.values[:, schema.numbers] - middles[labels]) / marginals.std
        seen, limit = members @ ~np.isnan(offsets), thresholds.START_MAX_DEVIATIONS
        offsets = np.nan_to_num(offsets).clip(-limit, limit)
        steps = members @ offsets / (seen + 1e-6)
        scatter = np.maximum(members @ offsets**2 - seen * steps**2, 0)
        pooled = (scatter.sum(axis=0) + 0.01) / (seen.sum(axis=0) + 0.01)
        levels = members @ (schema.one_hot(self.rows.values) == 1) + 2 * marginals.level_shares
        weights = members.sum(axis=1) + 1e-6
        widths = thresholds.MIXTURE_BACKGROUND_WIDTH * marginals.std
        return MixtureParameters(
            schema,
            weights / weights.sum(),
            middles + steps * marginals.std,
            (scatter + 2 * pooled) / (seen + 2) * marginals.std**2 + self.prior.min_variances,
            levels / schema.category_totals(levels),
            Background(self.outlier_share, widths, marginals.level_shares),
        )

    def fit(
        self,
        start: MixtureParameters,
        covariance_type: CovarianceType,
        max_iter: int = thresholds.SEARCH_EM_MAX_ITER,
    ) -> MixtureFit:
        """Run EM from a start."""
        program = run_em(start, covariance_type, self.prior, max_iter, thresholds.SEARCH_EM_TOL)
        return BlockPasses(self.rows).run(program)

    def best(self, k: int, types: Iterable[CovarianceType] | None = None) -> MixtureFit:
        """Return the best fit of `k` components that starts from K-means."""
        return self.best_from(self.start(self.kmeans.best(k)), types or self.covariance_types)

    def improved(self, fit: MixtureFit) -> MixtureFit:
        """Return that fit, or a better one of its covariance type from a further start."""
        k = len(fit.parameters)
        starts = [self.start(half.quick(k)) for half in self.halves[:4] if len(half) > k]
        starts += self._start_where_round(fit.parameters)
        return min([fit, *(self.fit(s, fit.covariance_type) for s in starts)], key=self.rank)

    def _start_where_round(self, parameters: MixtureParameters) -> list[MixtureParameters]:
        spreads = np.sqrt(parameters.weights @ parameters.variances) / self.marginals.std
        if len(spreads) < 2 or spreads.max() < 3 * spreads.min():
            return []
        points = self.kmeans.points
        stretch = np.ones(points.values.shape[1], points.values.dtype)
        stretch[: len(spreads)] = spreads.max() / spreads
        rounder = KSweep(Block(points.values * stretch, points.weights), Mean(), self.rng)
        centers = rounder.best(len(parameters))
        return [self.around(self.embedding.numbers_of(centers / stretch), rounder.labels(centers))]

    def best_from(self, start: MixtureParameters, types: Iterable[CovarianceType]) -> MixtureFit:
        """Return the best fit from a start, or the start itself if every fit loses a component."""
        best = self.ranked(start, types)[0]
        if self.n_filled(best.parameters) < self.n_filled(start):
            return self.fit(start, best.covariance_type, max_iter=0)
        return best

    def ranked(self, start: MixtureParameters, types: Iterable[CovarianceType]) -> list[MixtureFit]:
        """Fit each covariance type from a start, and return the fits with the best first."""
        return sorted((self.fit(start, each) for each in types), key=self.rank)

    def rank(self, fit: MixtureFit) -> tuple[int, float]:
        """Return a sort key: more components that keep rows come first, and then a lower BIC."""
        return -self.n_filled(fit.parameters), fit.bic

    def n_filled(self, parameters: MixtureParameters) -> int:
        """Return the number of components that are the likeliest for some row."""
        return len(np.unique(parameters.labels(self.rows)))
