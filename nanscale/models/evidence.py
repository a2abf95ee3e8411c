"""What is known about a model while it is fitted, beyond what it needs to label rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nanscale.engines.blocks import Block
from nanscale.models.halves import HalfFit, agreements
from nanscale.models.hierarchy import Hierarchy
from nanscale.models.model import Model


@dataclass(frozen=True)
class KEvidence:
    """Why this number of clusters was chosen."""

    reason: str
    runner_up: int | None
    has_structure: bool
    votes: Mapping[str, int]  # The best K by each validity index. It may be empty.
    scores: pd.DataFrame  # A row for each K, a column for each score. `attrs` say what was sampled.
    curve: pd.DataFrame  # Likewise, with the `objective` and whatever else the report plots.


@dataclass(frozen=True)
class Stability:
    """How well the same analysis of a random half of the rows finds the clusters again."""

    overall: float  # The mean adjusted Rand index: 1 for the same clusters, 0 for chance.
    by_cluster: np.ndarray  # The mean Jaccard index of each cluster with its match, shape (k,).
    halves: tuple[HalfFit, ...]  # The refits that it was measured on.

    @classmethod
    def of(cls, hierarchy: Hierarchy, halves: Sequence[HalfFit]) -> "Stability":
        """Compare the present clusters of a hierarchy with those of its halves."""
        by_cluster = np.mean([half.matches(hierarchy)[1] for half in halves], axis=0)
        return cls(float(agreements(hierarchy, halves).mean()), by_cluster, tuple(halves))


@dataclass(frozen=True)
class Fitted:
    """A model, and the facts about its fit that a result reports."""

    model: Model
    k_evidence: KEvidence | None  # None if K was given.
    sample: Block | None  # An even sample of the model's features, if one is at hand.
    n_iter: int
    sample_size: int | None  # The number of rows that were searched, if they were a sample.
    stability: Stability | None = None
    method_reason: str | None = None  # Why `auto` chose this method.
    is_refit: bool = False  # Whether it started from an earlier model, and was read as that was.
    notices: tuple[str, ...] = ()  # Those of the reading and the fit. They hold after any edit.
    edits: tuple[str, ...] = ()  # What has been done to the clusters since, a phrase for each step.
