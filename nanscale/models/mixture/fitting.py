"""Fit mixtures to a sample in memory, from partitions of its rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.caching import cached_property
from nanscale.engines.programs import BlockPasses
from nanscale.methods.agreement import agreement, n_filled
from nanscale.methods.k_sweep import KSweep
from nanscale.methods.local_passes import side_by_side
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.sampling.sample import draw_halves, for_inference
from nanscale.models.embedding import Embedding
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.em import (
    COVARIANCE_TYPES,
    DIAGONAL,
    CovarianceType,
    Expectations,
    MixtureFit,
    Prior,
    maximise,
    run_em,
)
from nanscale.models.mixture.parameters import Background, MixtureParameters
from nanscale.models.mixture.starts import Starts
from nanscale.models.outliers import without_outliers


@dataclass(frozen=True)
class MixtureFitter:
    """A sample to fit mixtures to. Its weights count as rows, as `for_inference` makes them."""

    rows: Block
    marginals: Marginals
    prior: Prior
    rng: np.random.Generator
    outlier_share: float = thresholds.MIXTURE_OUTLIER_SHARE
    _fits: dict[tuple[bytes, CovarianceType, int], MixtureFit] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @classmethod
    def of(
        cls, sample: Block, marginals: Marginals, max_clusters: int, rng: np.random.Generator
    ) -> "MixtureFitter":
        """Take as many rows of the `sample` as a search needs, without its isolated outliers."""
        size = max(thresholds.SEARCH_ROWS, thresholds.SEARCH_ROWS_PER_CLUSTER * max_clusters)
        drawn = for_inference(sample, size, rng)
        if (rows := without_outliers(drawn, marginals, max_clusters)) is not drawn:
            anew = Marginals.of(rows, marginals.schema, marginals.roles)  # Outliers set no scale.
            marginals = replace(
                anew, level_shares=marginals.level_shares, level_axes=marginals.level_axes
            )
        return cls(rows, marginals, Prior.of(marginals), rng)

    def among(self, chosen: np.ndarray) -> "MixtureFitter":
        """Return a fitter of some of the rows, with the same scales and prior."""
        return replace(self, rows=self.rows.select(chosen), rng=self.rng.spawn(1)[0])

    def strongly_pooled(self) -> "MixtureFitter":
        """Return the fitter with the prior of `analyze`, under which clusters share more shape."""
        pooled_rows = thresholds.SEARCH_POOLED_ROWS_PER_NUMBER * len(self.marginals.mean)
        return replace(self, prior=replace(self.prior, pooled_rows=pooled_rows))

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
    def starts(self) -> Starts:
        """Other ways to partition the embedded rows."""
        return Starts(self.kmeans.points, len(self.marginals.mean), self.rng)

    @cached_property
    def halves(self) -> list[np.ndarray]:
        """The indices of random halves of the rows. Each two in turn make up all rows."""
        return draw_halves(len(self.rows), thresholds.SEARCH_HALVES // 2, self.rng)

    @cached_property
    def kmeans_of_halves(self) -> list[KSweep]:
        """K-means on each of the `halves`."""
        return [self.kmeans.among(half) for half in self.halves]

    @property
    def covariance_types(self) -> list[CovarianceType]:
        """The covariance types that are worth trying."""
        if 0 < len(self.marginals.mean) <= thresholds.MAX_CORRELATED_NUMBERS:
            return list(COVARIANCE_TYPES.values())
        return [DIAGONAL]

    @property
    def usual_type(self) -> CovarianceType:
        """Full covariances, unless the rows are too few to estimate even a pooled one."""
        min_rows = thresholds.FULL_COVARIANCE_ROWS_PER_NUMBER * len(self.marginals.mean)
        return self.covariance_types[-1] if len(self.rows) > min_rows else DIAGONAL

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
        levels = schema.level_totals(members, self.rows.values) + 2 * marginals.level_shares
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
        """Run EM from a start. A search often comes back to a start, so the fits are kept."""
        key = start.digest(), covariance_type, max_iter
        if key not in self._fits:
            limits = max_iter, thresholds.SEARCH_EM_TOL
            program = run_em(start, covariance_type, self.prior, *limits, may_leap=True)
            self._fits[key] = BlockPasses(self.rows).run(program)
        return self._fits[key]

    def best(self, k: int, types: Iterable[CovarianceType] | None = None) -> MixtureFit:
        """Return the best fit of `k` components that starts from K-means."""
        return self.best_from(self.start(self.kmeans.best(k)), types or self.covariance_types)

    def search(
        self, k: int, covariance_type: CovarianceType, partitions: Iterable[np.ndarray] = ()
    ) -> list[MixtureFit]:
        """Fit `k` components from K-means, then from any `partitions`, then from other starts."""
        tried = [self.kmeans.labels(self.kmeans.best(k))]
        for labels in chain(partitions, self._further_partitions(k)):
            if all(agreement(self.rows, labels, each) < thresholds.SAME_START for each in tried):
                tried.append(labels)

        def fit_from(labels: np.ndarray) -> MixtureFit:
            if labels is tried[0]:
                return self.best(k, [covariance_type])
            return self.fit(self.from_labels(labels, k, covariance_type), covariance_type)

        return side_by_side(fit_from, tried, self.rows)

    def shortfalls(self, fits: Sequence[MixtureFit]) -> np.ndarray:
        """Return how far each fit's BIC is from the best, in multiples of what chance allows.

        It is infinite for a fit with more empty components than the best.
        """
        ranks = [self.rank(fit) for fit in fits]
        emptiness, least = min(ranks)
        n_values = np.count_nonzero(~np.isnan(self.rows.values))
        behind = np.array([bic - least if own == emptiness else np.inf for own, bic in ranks])
        return behind / (thresholds.START_BIC_BY_CHANCE * np.sqrt(n_values))

    def _further_partitions(self, k: int) -> Iterator[np.ndarray]:
        if k < min(len(self.rows), thresholds.WARD_MAX_ROWS // 10):
            yield self.starts.by_ward(k)
        if len(half := self.kmeans_of_halves[0]) > k:
            yield self.kmeans.labels(half.quick(k))
        if (labels := self.with_distant_group(k)) is not None:
            yield labels
        if 1 < len(self.marginals.mean) <= thresholds.MAX_CORRELATED_NUMBERS:
            for sweep in filter(None, (self.starts.flattest, self.starts.whitened)):
                yield sweep.labels(sweep.quick(k))
        if k >= thresholds.MANY_COMPONENTS and len(self.marginals.mean) > 1:
            first = self.start(self.kmeans.best(k))
            sweep = self.starts.rescaled(first.weights @ first.variances / self.embedding.scale**2)
            yield sweep.labels(sweep.best(k))

    def with_distant_group(self, k: int) -> np.ndarray | None:
        """Return labels of `k` - 1 means and a small distant group, or None if there is none."""
        if k < 2 or not len(self.marginals.mean):
            return None
        labels = self.kmeans.labels(self.kmeans.quick(k - 1))
        is_distant = self.starts.distant_group(labels)
        return np.where(is_distant, k - 1, labels) if is_distant.any() else None

    def from_labels(
        self, labels: np.ndarray, k: int, covariance_type: CovarianceType
    ) -> MixtureParameters:
        """Return components that are each fitted to one cluster of `labels`, shape (n_rows,)."""
        members = self.rows.weighted(1.0 * (labels == np.arange(k)[:, None]))
        middles = members @ self.starts.filled / np.maximum(members.sum(axis=1), 1e-9)[:, None]
        parameters = self.around(self.embedding.numbers_of(middles), labels)
        if not covariance_type.is_diagonal:
            parameters = replace(parameters, covariances=parameters.matrices)
        for _ in range(1 + 2 * bool(np.isnan(self.rows.values).any())):  # Gaps take a few steps.
            sums = Expectations.of(parameters, self.rows, labels)
            parameters = maximise(parameters, sums, covariance_type, self.prior)
        return parameters

    def best_from(self, start: MixtureParameters, types: Iterable[CovarianceType]) -> MixtureFit:
        """Return the best fit from a start, or the start itself if every fit loses a component."""
        best = self.ranked(start, types)[0]
        if self.n_filled(best.parameters) < self.n_filled(start):
            return self.fit(start, best.covariance_type, max_iter=0)
        return best

    def ranked(self, start: MixtureParameters, types: Iterable[CovarianceType]) -> list[MixtureFit]:
        """Fit each covariance type from a start, and return the fits with the best first."""
        return sorted(side_by_side(partial(self.fit, start), types, self.rows), key=self.rank)

    def rank(self, fit: MixtureFit) -> tuple[int, float]:
        """Return a sort key: more components that keep rows come first, and then a lower BIC."""
        return -self.n_filled(fit.parameters), fit.bic

    def n_filled(self, parameters: MixtureParameters) -> int:
        """Return the number of components that are the likeliest for some row."""
        return n_filled(parameters.labels(self.rows))
