"""The job object, which the command line and a job file both build."""

import re
from dataclasses import dataclass, fields
from typing import Any

from nanscale.errors import InputError, check_count
from nanscale.job.reading import Reading
from nanscale.job.running import Running
from nanscale.job.words import Names


@dataclass(frozen=True, kw_only=True)
class Job(Reading, Running):
    """What `nanscale cluster` does.

    Parameters
    ----------
    k
        The number of clusters, or a range to choose it from, with both ends.
    index
        What chooses K: auto, or a validity index such as silhouette.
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

    k: int | str = "2:20"
    index: str = "auto"
    method: str = "spatial-median"
    scale: str = "zscore"
    init: str = "auto"
    missing: str = "auto"
    explain: Names = None
    seed: int = 0
    start_from: str | None = None

    def k_range(self) -> range | None:
        """The K to choose among, or None if one is given."""
        if not isinstance(self.k, str):
            check_count("--k", self.k)
            return None
        ends = re.fullmatch(r"\s*(\d{1,6})\s*:\s*(\d{1,6})\s*", self.k)
        if ends is None or int(ends[1]) > int(ends[2]):
            raise InputError(f"--k must be a number, or a range such as 2:20, not {self.k!r}.")
        check_count("The start of --k", int(ends[1]), least=2)
        return range(int(ends[1]), int(ends[2]) + 1)

    def recorded(self) -> dict[str, Any]:
        """The options that shape the result. Those of `Running` do not; URLs may be secret."""
        left_out = {"start_from", *(field.name for field in fields(Running))}
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}
