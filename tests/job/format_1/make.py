"""Make rows.csv and result/, a result of format 1 that every later version must still read.

    python tests/job/format_1/make.py

Do not run it once format 1 has been released: a failing test then means that a reader has broken.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from nanscale.cli import main

if __name__ == "__main__":
    here, rng = Path(__file__).parent, np.random.default_rng(0)
    values = (rng.normal(size=(40, 3)) + 3 * np.eye(3)[np.arange(40) % 3]) * [1, 10, 100]
    values[rng.random(values.shape) < 0.15] = values[7] = np.nan
    rows = pd.DataFrame(values.round(2), columns=["a", "b", "c"]).fillna(-200)
    rows.assign(name=[f"row {n}" for n in range(40)]).to_csv(here / "rows.csv", index=False)
    shutil.rmtree(here / "result", ignore_errors=True)
    options = ["--k=2:5", "--na=-200", "--missing=expected"]  # It stores the most.
    raise SystemExit(main(["cluster", f"{here}/rows.csv", "-o", f"{here}/result", *options]))
