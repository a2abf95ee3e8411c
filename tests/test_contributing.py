"""The recipes of CONTRIBUTING.md work as they are written."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nanscale as ns

ROOT = Path(__file__).parents[1]
CHANGE = r"^```py\n# (?:New:|In) ([\w/.]+)(?:, after: ([^\n]*))?\n(.*?)^```"


def insert(file, anchor, code):
    """Below the first line that has `anchor`, and inside the block that it opens."""
    lines = file.read_text().splitlines(keepends=True)
    at = next(at for at, line in enumerate(lines) if anchor in line)
    lines.insert(at + 1, textwrap.indent(code, "    " * lines[at].rstrip().endswith((*"[{:",))))
    file.write_text("".join(lines))


@pytest.mark.slow
def test_a_new_format_prototype_and_engine_run_a_job(tmp_path):
    shutil.copytree(ROOT / "nanscale", tmp_path / "nanscale")
    changes = re.findall(CHANGE, (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL | re.MULTILINE)
    for path, anchor, code in changes:
        if anchor:
            insert(tmp_path / path, anchor, code)
        else:
            (tmp_path / path).write_text(code)
    groups = np.arange(90) % 3
    values = np.random.default_rng(0).normal(size=(90, 2)) + 20 * groups[:, None]
    pd.DataFrame(values, columns=["a", "b"]).to_orc(tmp_path / "rows.orc")

    job = "cluster rows.orc -o out --k=3 --method=damped-mean --engine=serial"
    command, environment = [sys.executable, "-m", "nanscale"], os.environ | {"PYTHONPATH": "."}
    subprocess.run([*command, *job.split()], cwd=tmp_path, env=environment, check=True)
    labels = pd.read_csv(tmp_path / "out" / "labels.csv")["cluster"]
    assert ns.metrics.accuracy(groups, labels.to_numpy()) == 1
