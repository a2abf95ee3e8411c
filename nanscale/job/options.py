"""The job object, which the command line and a job file both build."""

from dataclasses import dataclass, fields
from typing import Any

from nanscale.job.reading import Reading
from nanscale.job.running import Running
from nanscale.job.words import Names


@dataclass(frozen=True, kw_only=True)
class Job(Reading, Running):
    """What `nanscale cluster` does.

    Parameters
    ----------
    k
        The number of clusters.
    method
        spatial-median (robust to outliers), mean or median.
    scale
        zscore, minmax, robust or none.
    init
        auto, random, k-means++, k-means||, sk-means||, srpk-means||, dob-scv, maximin
        or key-points.
    missing
        auto, available, partial, expected or two-stage.
    explain
        Further columns to rank by how well they set the clusters apart.
    seed
        The same seed gives the same result on every engine.
    start_from
        An earlier result. Its scaling and cluster numbers are kept, and the drift is reported.
    """

    k: int
    method: str = "spatial-median"
    scale: str = "zscore"
    init: str = "auto"
    missing: str = "auto"
    explain: Names = None
    seed: int = 0
    start_from: str | None = None

    def recorded(self) -> dict[str, Any]:
        """The options that shape the result. Those of `Running` do not; URLs may be secret."""
        left_out = {"start_from", *(field.name for field in fields(Running))}
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}
