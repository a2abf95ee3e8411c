"""Installs into empty environments, with only what nanscale declares. `make installs` runs these.

They need a package index. test_install.py needs none, and so cannot see an undeclared dependency.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from tests.test_install import CHECKOUT, project, run, wheel  # noqa: F401

UV = [sys.executable, "-m", "uv", "--quiet"]
GROUPS = np.arange(300) % 3


def installed(folder, *requirements):
    """The programs' folder of a new environment."""
    run(*UV, "venv", "--python", sys.executable, folder / "venv")
    run(*UV, "pip", "install", "--python", folder / "venv/bin/python", *requirements)
    return folder / "venv/bin"


@pytest.fixture(autouse=True)
def outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    yield
    shutil.rmtree(tmp_path / "venv", ignore_errors=True)


def check_that_it_analyzes(programs):
    values = np.random.default_rng(0).normal(size=(300, 3)) + 20 * np.eye(3)[GROUPS]
    values[::7, 0] = np.nan
    frame = pd.DataFrame(values, columns=list("abc")).assign(kind=np.array([*"xyz"])[GROUPS])
    frame.to_csv("rows.csv", index=False)
    run(programs / "nanscale", "analyze", "rows.csv", "-o", "result")
    assert adjusted_rand_score(GROUPS, pd.read_csv("result/labels.csv")["cluster"]) == 1


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_without_extras(origin, wheel, project, tmp_path):  # noqa: F811
    programs = installed(tmp_path, wheel if origin == "wheel" else f"git+{project.as_uri()}")
    check_that_it_analyzes(programs)
    command = [programs / "nanscale", "analyze", "rows.csv", "-o", "other", "--engine=ray"]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert refused.returncode == 2
    assert "[ray]" in refused.stderr


def test_the_steps_of_the_image(tmp_path):
    text, source = (CHECKOUT / "deploy/Dockerfile").read_text(), tmp_path / "source"
    source.mkdir()
    for names in re.findall(r"^COPY (.*) /source/\S*$", text, re.M):
        for name in names.split():
            copy = shutil.copytree if (CHECKOUT / name).is_dir() else shutil.copy
            copy(CHECKOUT / name, source / name)
    [requirements] = re.findall(r"pip install --no-cache-dir (.*?)\s*(?:&&|\\)", text)
    programs = installed(tmp_path, *shlex.split(requirements.replace("/source", str(source))))
    shutil.rmtree(source)
    program, *arguments = json.loads(re.findall(r"^CMD (.*)$", text, re.M)[0])
    assert "analyze" in run(programs / program, *arguments).stdout
    run(programs / "ray", "job", "submit", "--help")
    run(programs / "dask", "worker", "--help")
    assert re.search(r"^RUN nanscale compile ", text, re.M)
    run(programs / "nanscale", "compile")
    compiled = sorted(tmp_path.glob("kernels/**/*.code"))
    check_that_it_analyzes(programs)
    assert sorted(tmp_path.glob("kernels/**/*.code")) == compiled
