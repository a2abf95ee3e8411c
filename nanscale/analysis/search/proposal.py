"""What a method proposes from a sample."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from nanscale.models.groups import Groups


@dataclass(frozen=True)
class KEvidence:
    """Why this number of clusters was chosen."""

    reason: str
    runner_up: int | None
    has_structure: bool
    votes: Mapping[str, int]  # The best K by each index. It may be empty.
    scores: pd.DataFrame  # Some K by each score, with gaps. Its `attrs` say what was sampled.
    curve: pd.DataFrame  # Each K by the `objective`, and by what else the report plots.


@dataclass(frozen=True)
class Proposal:
    """Groups, and why."""

    groups: Groups
    k_evidence: KEvidence | None  # None if K was given.
    n_iter: int
    method_reason: str | None = None
