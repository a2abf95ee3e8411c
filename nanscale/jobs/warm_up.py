"""Small jobs on generated tables, which between them call the kernels that real jobs call.

Run as a module, it takes the name of a float type, since each has kernels of its own.
"""

import sys
import tempfile

import numpy as np
import pandas as pd

from nanscale import thresholds
from nanscale.analysis.options import AnalysisOptions, AnalyzeDefaults
from nanscale.jobs.jobs import analysis_job
from nanscale.jobs.settings import JobSettings

_FEW, _MORE_THAN_A_SAMPLE = 300, 2 * thresholds.SAMPLE_MIN_ROWS
# Rows, columns of numbers, and options. A category makes all rows float64. Such jobs come last,
# or the processes of the two types would wait for the same kernels.
_JOBS = [
    (_MORE_THAN_A_SAMPLE, 4, AnalysisOptions(k="2:4")),
    (_MORE_THAN_A_SAMPLE, 4, AnalysisOptions(k=3, method="median", scale="robust")),
    (40 * _FEW, 400, AnalysisOptions(k=6, method="mean")),  # Too many cells to describe in memory.
    (_FEW, 4, AnalysisOptions(k="2:4", method="mean", missing="expected")),
    (_MORE_THAN_A_SAMPLE, 4, AnalyzeDefaults(k="2:4", exclude=["kind"])),
    (_FEW, 120, AnalyzeDefaults(k=3, exclude=["kind"])),
    (_MORE_THAN_A_SAMPLE, 4, AnalyzeDefaults(k=3, method="mixture", weights="weight")),
    (_FEW, 4, AnalyzeDefaults(k="2:4")),
]


def run_small_jobs(dtype: str) -> None:
    """Run each job on numbers of this type, and discard its result."""
    for n_rows, n_numbers, options in _JOBS:
        with tempfile.TemporaryDirectory() as folder:
            _three_groups(n_rows, n_numbers, dtype).to_parquet(file := f"{folder}/rows.parquet")
            settings = JobSettings(
                output=f"{folder}/result",
                overwrite=False,
                storage_options={},
                engine="threads",
                workers=1,
                memory=None,
                scratch=None,
                wait=0,
            )
            analysis_job([file], options, None, settings)


def _three_groups(n_rows: int, n_numbers: int, dtype: str) -> pd.DataFrame:
    """Return a table of numbers with gaps, a category and weights."""
    rng = np.random.default_rng(0)
    groups = rng.integers(3, size=n_rows)
    numbers = rng.normal(0, 5, (3, n_numbers))[groups] + rng.normal(size=(n_rows, n_numbers))
    numbers[rng.random(numbers.shape) < 0.1] = np.nan
    table = pd.DataFrame(numbers).add_prefix("x").assign(weight=1 + rng.random(n_rows))
    return table.astype(dtype).assign(kind=np.array([*"abc"])[groups])


if __name__ == "__main__":
    run_small_jobs(sys.argv[1])
