"""`nanscale analyze` replaces an earlier result, and meets one fault at a random moment.

A seed chooses the moment among the steps of an undisturbed run. `make faults` tries five seeds.
"""

import json
import os
import signal
import subprocess
import sys
import uuid
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.results.folder import UNFINISHED
from nanscale.results.path import ResultPath
from tests import job_runs, servers
from tests.jobs.faults.proxy import spoiling

N_SEEDS = int(os.environ.get("FAULT_SEEDS", "1"))
N_ROWS = 1_100_000  # So that the workers write the labels table.
# Each fault's place: on which engine the job runs, or that its files are on S3.
SETTINGS = {
    "killed driver": "threads",
    "full disk": "threads",
    "killed worker": "dask",
    "killed actor": "ray",
    "503": "s3",
    "cut reply": "s3",
}


@dataclass
class Trials:
    """The input, an earlier result, and the result that every run must end with."""

    folder: Path
    s3: dict
    n_steps: dict = field(default_factory=dict)

    def words(self, fault, output, s3):
        is_remote = SETTINGS[fault] == "s3"
        source = "s3://bucket/faults.parquet" if is_remote else self.folder / "rows.parquet"
        where = job_runs.storage_words(s3) if is_remote else [f"--engine={SETTINGS[fault]}"]
        options = ["--k=3", "--ids=customer", "--workers=2", "--memory=40MB", "--overwrite"]
        return ["analyze", str(source), "-o", str(output), *options, *where]

    def run(self, fault, step, rng):
        """Gives the output, the ended process and its number of steps. No step is number 0."""
        name, is_remote = uuid.uuid4().hex, SETTINGS[fault] == "s3"
        output = ResultPath.at(f"{'s3://bucket' if is_remote else self.folder}/{name}", self.s3)
        ResultPath.at(self.folder / "earlier", {}).copy_to(output)
        if is_remote:
            spoiled = range(step, step + rng.integers(1, 5)) if step else ()
            with spoiling(self.s3["endpoint_url"], fault, spoiled) as proxy:
                through = self.s3 | {"endpoint_url": f"http://127.0.0.1:{proxy.server_port}"}
                return output, ended(self.words(fault, output, through)), proxy.n_requests
        counter = self.folder / f"steps-of-{name}"
        plan = {
            "fault": fault,
            "step": step,
            "delay": rng.uniform(0, 0.05),
            "in_driver": SETTINGS[fault] == "threads",
            "folders": [str(output), str(self.folder / "rows.parquet")],
            "counter": str(counter),
        }
        path = os.pathsep.join([str(Path(__file__).with_name("startup")), str(servers.ROOT)])
        environment = {"NANSCALE_TEST_FAULT": json.dumps(plan), "PYTHONPATH": path}
        return output, ended(self.words(fault, output, {}), **environment), counter.stat().st_size

    def random_step(self, fault, rng):
        """Not among the last few, since their number varies with the workers' pace."""
        if (setting := SETTINGS[fault]) not in self.n_steps:
            _, process, self.n_steps[setting] = self.run(fault, 0, np.random.default_rng(0))
            assert process.returncode == 0, process.stderr
        return int(rng.integers(1, 0.97 * self.n_steps[setting]))

    def labels(self, output):
        return ns.load(str(output), storage_options=self.s3).labels


def ended(words, **environment):
    command = [sys.executable, "-m", "nanscale", *words]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def trials(tmp_path_factory, s3):
    """The groups overlap, so that a change in rounding would move some label."""
    folder, rng = tmp_path_factory.mktemp("faults"), np.random.default_rng(0)
    groups = rng.integers(3, size=N_ROWS)
    values = (3.5 * np.eye(3)[groups] + rng.normal(size=(N_ROWS, 3))).astype("f4")
    frame = pd.DataFrame(np.where(rng.random(values.shape) < 0.1, np.nan, values), columns=[*"abc"])
    plans = np.where(rng.random(N_ROWS) < 0.7, groups, rng.integers(3, size=N_ROWS))
    frame["plan"] = pd.Categorical.from_codes(plans, ["free", "basic", "full"])
    frame["customer"] = 7 * np.arange(N_ROWS)
    frame.to_parquet(source := folder / "rows.parquet", row_group_size=100_000)
    ResultPath.at(source, {}).copy_to(ResultPath.at("s3://bucket/faults.parquet", s3))
    frame[:500].to_parquet(few := folder / "few.parquet")
    assert main(["analyze", str(few), "-o", str(folder / "earlier"), "--k=2"]) == 0
    trials = Trials(folder, s3)
    assert main(trials.words("killed driver", folder / "undisturbed", {})) == 0
    return trials


@pytest.mark.parametrize("seed", range(N_SEEDS))
@pytest.mark.parametrize("fault", SETTINGS)
def test_the_run_or_its_rerun_ends_with_the_undisturbed_labels(trials, fault, seed):
    rng = np.random.default_rng([seed, list(SETTINGS).index(fault)])
    step = trials.random_step(fault, rng)
    output, process, n_steps = trials.run(fault, step, rng)
    assert n_steps >= step, "The job ended before its fault."
    exit_codes = {"killed driver": [-signal.SIGKILL], "full disk": [0, 1, 2]}.get(fault, [0])
    assert process.returncode in exit_codes, process.stderr
    assert fault.startswith("killed") or "Traceback" not in process.stderr, process.stderr

    if process.returncode:
        if len(trials.labels(output)) < N_ROWS:  # Otherwise the new result was whole already.
            files = job_runs.contents(output.path).items()
            kept = {name: content for name, content in files if not name.startswith(UNFINISHED)}
            assert kept == job_runs.contents(trials.folder / "earlier")
        assert main(trials.words(fault, output, trials.s3)) == 0
    expected = trials.folder / "undisturbed"
    assert_array_equal(trials.labels(output), trials.labels(expected))
    pd.testing.assert_frame_equal(
        pd.read_parquet((output / "labels.parquet").path, filesystem=output.filesystem),
        pd.read_parquet(expected / "labels.parquet"),
    )
    assert output.names() == sorted(path.name for path in expected.iterdir())
    output.remove()
