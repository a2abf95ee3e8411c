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
def test_the_nightly_run_is_stopped_by_the_blizzard(root, capsys):
    assert [run(root, "nightly", f"date=2013-02-{day}") for day in ("06", "07", "08")] == [0, 0, 3]
    lines = capsys.readouterr().err
    assert "Finished: open" in lines
    assert "departure_delay_min: 51% gaps, was " in lines
    assert not {"\x1b", "\r"} & set(lines)
    assert run(root, "nightly", "date=2013-02-07") == 0
    assert "unchanged" in capsys.readouterr().err
    assert run(root, "nightly") == run(root, "nightly", "date=2013-02-30") == 2
    assert job_runs.summary(root / "out/nightly")["n_rows"] == 932


@pytest.mark.slow
def test_the_frozen_model_labels_a_day_and_not_the_blizzard(root):
    week, model = f"{root}/out/days/2013-02-0[1-6].parquet", root / "out/model"
    assert main(["cluster", week, "-o", str(model), "--k=4"]) == 0
    assert [run(root, "frozen", f"date=2013-02-{day}") for day in ("07", "08")] == [0, 3]
    [labels] = (root / "out/labels").iterdir()
    assert job_runs.summary(labels)["model_id"] == job_runs.summary(model)["model_id"]
