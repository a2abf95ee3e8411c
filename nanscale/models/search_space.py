"""What a model family is given to propose candidates from, and what it proposes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.methods.center_fitting import Plan
from nanscale.methods.power_transform import PowerTransforms
from nanscale.models.columns import ModelColumns
from nanscale.models.evidence import KEvidence
from nanscale.models.family import Components
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.fitting import MixtureFitter
from nanscale.models.model import Model
from nanscale.models.preparation import Preparation
from nanscale.models.schema import Schema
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
    scale: str  # Only under "auto" do skewed columns get a power transform.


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

    def model(self, components: Components) -> Model:
        """Return the model in which each component is a cluster."""
        tree = ClusterTree.flat(len(components), self.fitter.embedding)
        return Model(self.columns, self.preparation, components, tree)


@dataclass(frozen=True)
class SearchSpace:
    """A sample of the chosen columns, and the question about it."""

    question: Question
    columns: ModelColumns
    rows: Block  # As they were read. Each has a value, and a weight above zero.
    rows_with_rare: Block  # Likewise, but drawn so that small and distant groups are among them.
    is_uninformative: np.ndarray  # For each column, whether it says nothing of any groups.
    has_related_category: bool  # Whether a category depends on another column.
    rng: np.random.Generator

    @cached_property
    def schema(self) -> Schema:
        return Schema.of(self.columns.feature_columns)

    @cached_property
    def is_measured(self) -> np.ndarray:
        """For each column, whether it holds measured numbers, which an ordinal does not."""
        return np.array([column.kind == "number" for column in self.columns.feature_columns])

    @cached_property
    def preparation(self) -> Preparation:
        is_eligible = self.is_measured & (self.question.scale == "auto")
        return Preparation(PowerTransforms.of(self.rows, is_eligible))

    @cached_property
    def prepared(self) -> PreparedSample:
        """The sample with its skewed columns transformed."""
        return self.prepare(self.preparation, self.rows)

    def prepare(self, preparation: Preparation, rows: Block) -> PreparedSample:
        """Return these rows after a preparation."""
        marginals = Marginals.of(preparation(self.rows), self.schema, self.is_uninformative)
        rows = preparation(rows)
        fitter = MixtureFitter.of(rows, marginals, self.question.ks[-1], self.rng)
        return PreparedSample(self.columns, preparation, rows, marginals, fitter)
