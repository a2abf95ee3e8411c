"""The example jobs, in a copy of pipelines/."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nanscale.cli import main
from tests import job_runs


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("pipelines")
    shutil.copytree(Path(__file__).parents[1] / "pipelines", root / "pipelines")
    subprocess.run([sys.executable, "pipelines/prepare_examples.py", "out"], cwd=root, check=True)
    return root


def run(root, name, *variables):
    return main(["run", f"{root}/pipelines/{name}.toml", *(f"--set={each}" for each in variables)])


@pytest.mark.slow
def test_the_table(root):
    assert run(root, "table", "k=6") == 0
    summary = job_runs.summary(root / "out/weather-hours")
    assert (summary["n_rows"], summary["k"]) == (26_115, 6)


def test_the_grid(root):
    assert run(root, "grid") == 0
    result = job_runs.stored(root / "out/weather-days")
    assert (result.labels.dims, result.centers.shape) == (("origin", "date"), (4, 72))
    january, july = (set(result.labels.sel(date=m).values.flat) for m in ("2013-01", "2013-07"))
    assert january != july


@pytest.mark.slow
def test_the_nightly_run_notices_the_blizzard(root, capsys):
    notices = {}
    for day in ("06", "07", "08"):
        assert run(root, "nightly", f"date=2013-02-{day}") == 0
        notices[day] = " ".join(job_runs.summary(root / "out/nightly")["notices"])
    assert [day for day in notices if "% gaps, was" in notices[day]] == ["08"]

    lines = capsys.readouterr().err
    assert "Finished: open" in lines
    assert not {"\x1b", "\r"} & set(lines)
    assert run(root, "nightly", "date=2013-02-08") == 0
    assert "unchanged" in capsys.readouterr().err
    assert run(root, "nightly") == run(root, "nightly", "date=2013-02-30") == 2
    assert job_runs.summary(root / "out/nightly")["n_rows"] == 930
