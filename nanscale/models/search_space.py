"""What a model family is given to propose candidates from, and what it proposes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.methods.center_fitting import Plan
from nanscale.models.columns import ModelColumns
from nanscale.models.evidence import KEvidence
from nanscale.models.family import Components
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.fitting import MixtureFitter
from nanscale.models.model import Model
from nanscale.models.preparation.base import Preparation
from nanscale.models.preparation.power import PowerStep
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

    model: Model
    reason: str  # Why it suits these rows, should it be chosen.
    k_evidence: KEvidence | None = None  # None if K was given.
    n_iter: int = 0


@dataclass(frozen=True)
class PreparedSample:
    """A sample after one preparation, with what fits mixtures to it."""

    columns: ModelColumns
    preparation: Preparation
    rows: Block
    marginals: Marginals
    fitter: MixtureFitter

    def model(self, components: Components, clusters: np.ndarray | None = None) -> Model:
        """Return the model of these components. By default, each of them is a cluster."""
        clusters = np.arange(len(components)) if clusters is None else clusters
        tree = ClusterTree.of_roots(clusters, self.fitter.embedding)
        return Model(self.columns, self.preparation, components, tree)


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

    @cached_property
    def preparation(self) -> Preparation:
        """The recoding, and then a power transform of the skewed numbers."""
        if self.question.scale != "auto":
            return self.recoding
        return self.recoding.then(PowerStep.fit(self.recoding(self.rows), self.roles))

    @cached_property
    def prepared(self) -> PreparedSample:
        """The sample after the usual `preparation`."""
        return self.prepare(self.preparation, self.rows)

    def prepare(self, preparation: Preparation, rows: Block) -> PreparedSample:
        """Return these rows after a preparation."""
        marginals = Marginals.of(preparation(self.rows), preparation.schema, self.roles)
        rows = preparation(rows)
        fitter = MixtureFitter.of(rows, marginals, self.question.ks[-1], self.rng)
        return PreparedSample(self.columns, preparation, rows, marginals, fitter)
