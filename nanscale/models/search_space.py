"""What a model family is given to propose candidates from, and what it proposes."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.caching import cached_property
from nanscale.methods.center_fitting import Plan
from nanscale.methods.relocation.prototype_registry import PROTOTYPES
from nanscale.methods.sampling.sample import for_inference
from nanscale.models.columns import ModelColumns
from nanscale.models.density_view import DensityView
from nanscale.models.evidence import KEvidence
from nanscale.models.family import Components
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.fitting import MixtureFitter
from nanscale.models.model import Model
from nanscale.models.preparation.base import Preparation
from nanscale.models.preparation.low_rank import LowRankStep
from nanscale.models.preparation.power import PowerStep
from nanscale.models.preparation.zero_spikes import ZeroSpikeStep
from nanscale.models.roles import ColumnRole
from nanscale.models.tree import ClusterTree

DEFAULT_PROTOTYPE = "spatial-median"


@dataclass(frozen=True)
class Question:
    """What the user asked for."""

    method: str  # "auto", or a key of `FAMILIES`.
    ks: list[int]  # The numbers of clusters to choose from, rising.
    is_k_given: bool
    # These three are for centres.
    plan: Plan
    index: str
    scale: str  # Only under "auto" are the numbers transformed.

    def at(self, k: int) -> "Question":
        """Return the same question, with K given."""
        return replace(self, ks=[k], is_k_given=True, plan=replace(self.plan, n_clusters=k))


@dataclass(frozen=True)
class Candidate:
    """A model that a family proposes."""

    model: Model  # It may lack what only the winner needs: see `Components.completed`.
    sample: "PreparedSample"  # What it was fitted to.
    reason: str  # Why it suits these rows, should it be chosen.
    k_evidence: KEvidence | None = None  # None if K was given.
    n_iter: int = 0
    # How alike the fits are that its family might as well have proposed, by `matched_jaccard`.
    max_stability: float = 1.0
    wins_ties: bool = True  # Whether it stays if a later candidate gives the same labels.

    def completed(self) -> Model:
        """Return the model as it is delivered."""
        return replace(self.model, components=self.model.components.completed(self.sample.fitter))


@dataclass(frozen=True)
class PreparedSample:
    """A sample after one preparation."""

    columns: ModelColumns
    preparation: Preparation
    rows: Block  # Drawn so that small and distant groups are among them.
    marginals: Marginals
    fitter: MixtureFitter  # It has fewer rows, and no isolated outliers.
    features: Block  # The fitter's rows, as they were read.

    def model(self, components: Components, clusters: np.ndarray | None = None) -> Model:
        """Return the model of these components. By default, each of them is a cluster."""
        clusters = np.arange(len(components)) if clusters is None else clusters
        tree = ClusterTree.of_roots(clusters, self.fitter.embedding)
        return Model(self.columns, self.preparation, components, tree)

    def labels(self, model: Model) -> np.ndarray:
        """Return a candidate's labels of the fitter's rows, shape (n_rows,)."""
        is_own = model.preparation is self.preparation
        return model.roots(self.fitter.rows if is_own else model.preparation(self.features))


@dataclass(frozen=True)
class SearchSpace:
    """A sample of the chosen features, and the question about it."""

    question: Question
    columns: ModelColumns
    recoding: Preparation  # The steps that every candidate begins with.
    roles: tuple[ColumnRole, ...]  # One for each column that the `recoding` gives.
    has_related_category: bool  # Whether a category depends on another column.
    rows: Block  # The features as they were read. Each row has a value, and a positive weight.
    rows_with_rare: Block  # Likewise, but drawn so that small and distant groups are among them.
    rng: np.random.Generator

    def at(self, k: int) -> "SearchSpace":
        """Return the same space with K given. It shares all that has been worked out so far."""
        space = replace(self, question=self.question.at(k))
        vars(space).update(vars(self) | vars(space))
        return space

    @cached_property
    def plain(self) -> PreparedSample:
        """The sample without power transforms, which would take distant clusters for a tail."""
        if self._transformed is None or self._is_wide:
            return self.prepared
        return self._prepared_by(self.recoding, self.roles, self.rows_with_rare)

    @cached_property
    def prepared(self) -> PreparedSample:
        """The sample with its spikes at 0 set apart, and its skewed numbers transformed."""
        if self._transformed is None:
            return self._prepared_by(self.recoding, self.roles, self.rows_with_rare)
        is_for_centers = self.question.method in PROTOTYPES or self._is_wide
        return self._prepared_by(
            *self._transformed, self.rows_with_rare if is_for_centers else self.rows
        )

    @property
    def samples(self) -> list[PreparedSample]:
        """The sample after each distinct preparation that suits it."""
        has_plain = self.is_continuous and self.plain is not self.prepared
        return [self.prepared, self.plain] if has_plain else [self.prepared]

    @cached_property
    def is_continuous(self) -> bool:
        """Whether all columns are measurements with few ties, so that distances show a density."""
        marginals = self.prepared.marginals
        is_measured = all(role.is_measured for role in marginals.roles)
        return is_measured and marginals.tied.mean() <= thresholds.FEW_TIES

    @cached_property
    def density(self) -> DensityView | None:
        """The neighbour graph of the rows, if they are continuous and enough."""
        return (
            DensityView.of(self.plain.fitter, self.plain.features) if self.is_continuous else None
        )

    @property
    def _is_wide(self) -> bool:
        """Whether there are too many numbers to model all their correlations."""
        return len(self.recoding.schema.numbers) > thresholds.MAX_CORRELATED_NUMBERS

    @cached_property
    def _transformed(self) -> tuple[Preparation, tuple[ColumnRole, ...]] | None:
        """The recoding with the further steps that the numbers need, or None if they need none."""
        if self.question.scale != "auto":
            return None
        preparation, roles = self.recoding, self.roles
        may_split = not self._is_wide and self.question.method not in PROTOTYPES
        if may_split and (spikes := ZeroSpikeStep.fit(preparation(self.rows), roles)):
            preparation, roles = preparation.then(spikes), spikes.roles_after(roles)
        preparation = preparation.then(PowerStep.fit(preparation(self.rows), roles))
        return None if preparation is self.recoding else (preparation, roles)

    def _prepared_by(
        self, preparation: Preparation, roles: tuple[ColumnRole, ...], features: Block
    ) -> PreparedSample:
        if self._is_wide and self.question.method not in PROTOTYPES:
            rows = preparation(for_inference(self.rows, thresholds.SEARCH_ROWS, self.rng))
            step = LowRankStep.fit(rows, Marginals.of(rows, preparation.schema, roles), self.rng)
            preparation, roles = preparation.then(step), step.roles_after(roles)
        rows = preparation(features)
        even_rows = rows if features is self.rows else preparation(self.rows)
        marginals = Marginals.of(even_rows, preparation.schema, roles)
        fitter = MixtureFitter.of(rows, marginals, self.question.ks[-1], self.rng).strongly_pooled()
        own = features.select(np.searchsorted(features.positions, fitter.rows.positions))
        return PreparedSample(self.columns, preparation, rows, marginals, fitter, own)
