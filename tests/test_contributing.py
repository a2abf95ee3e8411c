"""The recipes of CONTRIBUTING.md work as they are written."""

import json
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
GROUPS = np.arange(90) % 3


def insert(file, anchor, code):
    """Below the first line that has `anchor`, and inside the block that it opens."""
    lines = file.read_text().splitlines(keepends=True)
    at = next(at for at, line in enumerate(lines) if anchor in line)
    lines.insert(at + 1, textwrap.indent(code, "    " * lines[at].rstrip().endswith((*"[{:",))))
    file.write_text("".join(lines))


@pytest.fixture
def run_changed(tmp_path):
    """Apply all recipes to a copy of the package, and give a function that runs its command."""
    shutil.copytree(ROOT / "nanscale", tmp_path / "nanscale")
    changes = re.findall(CHANGE, (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL | re.MULTILINE)
    for path, anchor, code in changes:
        if anchor:
            insert(tmp_path / path, anchor, code)
        else:
            (tmp_path / path).write_text(code)

    def run(job):
        command, environment = [sys.executable, "-m", "nanscale"], os.environ | {"PYTHONPATH": "."}
        subprocess.run([*command, *job.split()], cwd=tmp_path, env=environment, check=True)

    return run


def three_groups(seed):
    values = np.random.default_rng(seed).normal(size=(90, 2)) + 20 * GROUPS[:, None]
    return pd.DataFrame(values, columns=["a", "b"])


def labels_in(folder):
    return pd.read_csv(folder / "labels.csv")["cluster"].to_numpy()


@pytest.mark.slow
def test_a_new_format_prototype_and_engine_run_a_job(tmp_path, run_changed):
    three_groups(0).to_orc(tmp_path / "rows.orc")
    run_changed("cluster rows.orc -o out --k=3 --method=damped-mean --engine=serial")
    assert ns.metrics.accuracy(GROUPS, labels_in(tmp_path / "out")) == 1


@pytest.mark.slow
def test_auto_chooses_a_new_family_which_is_stored_and_predicts(tmp_path, run_changed):
    three_groups(0).to_csv(tmp_path / "rows.csv", index=False)
    run_changed("analyze rows.csv -o out --k=3")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["method_reason"] == "The first column alone separates the groups."
    labels = labels_in(tmp_path / "out")
    assert ns.metrics.accuracy(GROUPS, labels) == 1

    # Any other family would be misled by this second column.
    three_groups(1).assign(b=1000.0).to_csv(tmp_path / "new.csv", index=False)
    run_changed("predict out new.csv -o predicted")
    assert np.array_equal(labels_in(tmp_path / "predicted"), labels)


@pytest.mark.slow
def test_auto_passes_over_a_new_family_that_fits_worse(tmp_path, run_changed):
    rows = three_groups(0)
    rows.insert(0, "first", np.random.default_rng(1).normal(size=90) + 9 * (GROUPS == 1))
    rows.to_csv(tmp_path / "rows.csv", index=False)
    run_changed("analyze rows.csv -o out --k=3")
    assert ns.metrics.accuracy(GROUPS, labels_in(tmp_path / "out")) == 1
