"""The records that the pipeline makes, and from which a result folder is written."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nanscale.engines.programs import Summed
from nanscale.io.table import Table
from nanscale.models.evidence import Fitted
from nanscale.models.model import Model
from nanscale.results.drift.distributions import Baseline
from nanscale.results.profiles.profile import ClusterProfiles


@dataclass(frozen=True)
class LabelCounts(Summed):
    """The totals of a label pass. Each row counts once, whatever its weight."""

    n_rows: int
    n_unlabelled: int
    sizes: np.ndarray  # Rows in each cluster, shape (k,).
    n_missing: np.ndarray  # Missing values in each feature, shape (n_features,).
    objective: float
    checksum: int  # Of the labels, to tell whether a second pass gave the same ones.


@dataclass(frozen=True)
class Ranking:
    """The columns, ordered by how well they separate the clusters."""

    frame: pd.DataFrame  # In the form that `rank_features` returns.
    error_bound: float  # No score is further than this from the score of exact ranks.


@dataclass(frozen=True)
class Description:
    """What an analysis knows beyond the labels: how the model was fitted, and what it found."""

    fitted: Fitted
    profiles: ClusterProfiles
    ranking: Ranking


@dataclass(frozen=True)
class Analysis:
    """A model, the rows that it has labelled, and what was learnt about them."""

    model: Model
    rows: Table  # As they were read. The model's features are the first columns.
    counts: LabelCounts
    description: Description | None  # None for new rows, which `predict` only labels.
    baseline: Baseline  # Of the rows that the model was fitted on.
    summary: dict[str, Any]  # The content of summary.json.
    # Labels, confidence and outlier scores by name, each of shape (n_rows,). Empty if the input is
    # lazy, or if they went straight to a result folder.
    row_arrays: dict[str, np.ndarray]
