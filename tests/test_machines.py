"""`make arm` and `make no-avx` run these, and the kernels' tests, for other processors."""

import os
import platform
import re

import numba
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from nanscale.cli import main
from nanscale.kernels.integers import saturated_difference
from nanscale.kernels.vectors import CPU_FEATURES, fma, load, store


def test_vectors_become_the_instructions_of_the_processor():
    @numba.njit
    def use_vectors(cells, floats):
        store(cells, 0, saturated_difference(load(cells, 0, 8), load(cells, 8, 8)))
        store(floats, 0, fma(load(floats, 0, 8), load(floats, 8, 8), load(floats, 8, 8)))

    use_vectors(np.ones(16, np.int32), np.ones(16, np.float32))
    [code] = use_vectors.inspect_asm().values()
    if platform.machine() in ("aarch64", "arm64"):
        assert re.search(r"sqsub.*\.8h", code)
    elif os.environ.get("NUMBA_CPU_NAME") == "nehalem":
        assert re.search(r"\spsubsw", code)
        assert not re.search(r"^\s+v[a-z]+\s.*mm\d", code, re.MULTILINE)  # AVX's begin with v.
    else:
        assert re.search(r"vpsubsw.*ymm" if "+avx2" in CPU_FEATURES else "psubsw", code)


@pytest.mark.slow
def test_a_whole_job_finds_planted_groups(tmp_path):
    rng, groups = np.random.default_rng(0), np.arange(600) % 3
    values = (
        rng.normal(size=(600, 5)) + 12 * rng.permuted(np.tile([0, 1, 2], (5, 1)), axis=1).T[groups]
    )
    values[rng.random(values.shape) < 0.1] = np.nan
    frame = pd.DataFrame(values, columns=list("abcde")).assign(kind=np.array([*"xyz"])[groups])
    frame.to_csv(tmp_path / "rows.csv", index=False)
    assert main(["analyze", str(tmp_path / "rows.csv"), "-o", str(tmp_path / "out")]) == 0
    labels = pd.read_csv(tmp_path / "out" / "labels.csv")["cluster"]
    assert adjusted_rand_score(groups, labels) == 1
    assert (tmp_path / "out" / "report.html").stat().st_size
