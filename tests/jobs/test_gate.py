"""--max-drift and --min-rows, and the job file of a frozen model."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nanscale as ns
from benchmarks import gate
from nanscale.cli import main
from tests import databases, job_runs

pytestmark = pytest.mark.slow


def trips(n_rows, seed, shift=0.0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n_rows, 2)) + 8 * (np.arange(n_rows) % 2)[:, None]
    return pd.DataFrame(values + np.array([20 + shift, 50]), columns=["miles", "fare"])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command on rows, beside the result `model`. Gives the exit code and the JSON."""
    monkeypatch.chdir(tmp_path)

    def run(words, rows):
        rows.to_parquet("rows.parquet")
        capsys.readouterr()
        code = main([*words.replace("ROWS", "rows.parquet").split(), "--json"])
        return code, json.loads(capsys.readouterr().out or "null")

    assert run("cluster ROWS -o model --k 2", trips(2000, 0))[0] == 0
    return run


@pytest.fixture(scope="module")
def months():
    return gate.partitions("month")


@pytest.mark.parametrize("is_frozen", [True, False])
def test_faults_among_the_flights_are_stopped_and_leave_no_trace(months, tmp_path, is_frozen):
    some = [months[at].sample(4000, random_state=0) for at in (0, 6, 8)]
    tally, *_ = gate.trial(some, tmp_path, ["cluster", *gate.FIT], is_frozen)
    assert tally == {"stopped": 10, "named": 10, "sound stopped": 0, "same labels": 2}


def test_two_small_samples_of_one_table_pass_under_any_limit(months, tmp_path):
    """Even a limit of 0 passes them, though their PSI is often above 0.25."""
    flights, n_stopped, n_high = pd.concat(months), 0, 0
    for seed in range(10):
        flights.sample(200, random_state=seed).to_parquet(tmp_path / "then.parquet")
        assert job_runs.run(tmp_path / "then.parquet", tmp_path / "model", "--overwrite") == 0
        result = ns.load(tmp_path / "model")
        for other in range(10):
            drift = result.drift(flights.sample(200, random_state=100 + 10 * seed + other))
            n_stopped += drift.attrs["max_psi"] > 0
            n_high += drift["psi"].max() > 0.25
    assert n_stopped <= 1 < n_high


def test_a_stop_says_why_and_writes_nothing(run, capsys):
    code, verdict = run("predict model ROWS -o new/out --max-drift 0.5", trips(500, 1) * [1.6, 1])
    assert (code, verdict["stopped_by"], verdict["max_drift"]) == (3, "max_drift", 0.5)
    assert verdict["causes"][0].startswith("miles: median ")
    assert verdict["drift"]["columns"]["fare"]["psi"] < 0.1
    assert not Path("new").exists()
    assert main(["predict", "model", "rows.parquet", "-o", "out", "--max-drift", "0.5"]) == 3
    out, err = capsys.readouterr()
    assert not out
    assert verdict["causes"][0] in err


def test_a_result_that_stands_must_pass_too(run):
    assert run("predict model ROWS -o out", trips(500, 1) * 60)[0] == 0
    psi = job_runs.summary("out")["drift"]["max_psi"]
    again = ["predict", "model", "rows.parquet", "-o", "out", "--max-drift"]
    assert [main([*again, str(limit)]) for limit in (psi - 0.01, psi)] == [3, 0]


@pytest.mark.parametrize(
    "job", ["predict model ROWS", "cluster ROWS --k 2 --start-from model", "analyze ROWS --k 2"]
)
@pytest.mark.parametrize("n_rows", [0, 1, 12])
def test_too_few_rows_are_stopped_before_any_fit(run, job, n_rows):
    code, verdict = run(f"{job} -o out --min-rows 13", trips(n_rows, 1))
    assert (code, verdict["stopped_by"], verdict["n_rows"]) == (3, "min_rows", n_rows)


def test_rows_without_a_value_do_not_count(run):
    rows = trips(100, 1)
    rows.iloc[40:] = np.nan
    assert run("predict model ROWS -o out --min-rows 41", rows)[1]["causes"] == [
        "40 rows with a value, and --min-rows is 41"
    ]
    assert run("predict model ROWS -o out --min-rows 40", rows)[0] == 0


@pytest.mark.parametrize(
    "rows", [trips(500, 1) * np.nan, trips(500, 1)[["miles"]].assign(fare=np.nan)]
)
def test_empty_columns_stop_a_chain_that_could_not_fit_them(run, rows):
    assert run("cluster ROWS -o first --k 2 --missing expected", trips(500, 0))[0] == 0
    chain = "cluster ROWS -o out --k 2 --missing expected --start-from first"
    assert run(chain, rows)[0] == 2
    code, verdict = run(f"{chain} --max-drift 0.5", rows)
    assert code == 3
    assert any(cause.startswith("fare: 100% gaps") for cause in verdict["causes"])


def test_slow_drift_shows_against_the_first_result(run):
    first, chain = job_runs.summary("model"), "cluster ROWS -o model --k 2 --start-from model"
    for night in range(1, 9):
        before = job_runs.contents("model")
        code, said = run(f"{chain} --overwrite --max-drift 0.5", trips(2000, night, 0.2 * night))
        assert said["drift"]["columns"]["miles"]["psi"] < 0.15
        if code:
            break
    assert (code, night > 2) == (3, True)
    assert said["causes"][0].startswith("since the first result, miles: ")
    assert (
        said["drift"]["since_first"]["model_id"] == first["model_id"] != said["drift"]["model_id"]
    )
    assert job_runs.contents("model") == before


@pytest.mark.filterwarnings("ignore::nanscale.Notice")
def test_an_edit_keeps_the_first_result_of_its_chain(run):
    first = ns.analyze(trips(300, 0), k=2)
    ns.analyze(trips(300, 1), k=2, start_from=first).cut(3).save("edited")
    code, summary = run("analyze ROWS -o out --start-from edited --max-drift 0.5", trips(300, 2))
    since_first = summary["drift"]["since_first"]
    assert (code, since_first["model_id"], since_first["clusters"]) == (0, first.model_id, None)
    assert len(summary["drift"]["clusters"]["then"]) == 3
    assert "Since the first result" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cluster rows.parquet --max-drift 0.5", "needs an earlier result"),
        ("predict model rows.parquet --max-drift=-1", "--max-drift must be a number"),
        ("predict model rows.parquet --max-drift nan", "--max-drift must be a number"),
        ("predict model rows.parquet --min-rows 0", "--min-rows must be a whole number"),
    ],
)
def test_bad_limits_are_refused(run, capsys, words, message):
    assert main([*words.split(), "-o", "out"]) == 2
    assert message in capsys.readouterr().err


def test_a_job_file_predicts(run, capsys):
    Path("jobs").mkdir()
    keys = 'command = "predict"\ninput = "../rows.parquet"\noutput = "out"\n'
    for more, code, message in [
        ("", 2, "lacks the key 'result'"),
        ('result = "../model"\nk = 3', 2, "no job option of `predict`"),
        ('result = "../model"\nmin-rows = 2001', 3, "2,000 rows, and --min-rows is 2,001"),
        ('result = "../model"\nna = -1\nmax-drift = 1', 0, "Finished"),
    ]:
        Path("jobs/job.toml").write_text(keys + more)
        assert main(["run", "jobs/job.toml"]) == code
        assert message in capsys.readouterr().err
    assert np.array_equal(ns.load("jobs/out").labels, ns.load("model").labels)


def test_the_manuals_recipe_runs_on_postgresql(postgresql, tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/scheduled-jobs.md").read_text()
    page = page.replace("postgresql://etl@db.example.org/shop", postgresql).replace("\\\n", "")
    blocks = re.findall(r"^```\w+\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    fit, job_file, nightly, message = blocks[:4]
    monkeypatch.chdir(tmp_path)
    Path("nightly.toml").write_text(job_file)
    rng, days = np.random.default_rng(0), pd.date_range("2025-01-01", periods=84)
    customer, day = rng.integers(600, size=20_000), days[rng.integers(84, size=20_000)]
    amount = rng.lognormal(3.5 + 1.5 * (customer % 3 == 0), 0.3)
    amount[day > "2025-02-25"] *= 100
    log = pd.DataFrame({"customer": customer, "amount": amount, "day": day.date})
    databases.store(postgresql, "purchases", log)
    assert main([*shlex.split(fit)[1:], "--k=2"]) == main(shlex.split(nightly)[1:]) == 0
    assert main(shlex.split(nightly.replace("02-25", "03-25"))[1:]) == 3
    said = capsys.readouterr().err
    assert all(line in said for line in message.splitlines()), said
    labels, model = databases.execute(postgresql, "SELECT * FROM segments"), ns.load("model")
    assert labels["cluster"].tolist() == (labels["customer"] % 3 == 0).tolist()
    assert set(labels["model_id"]) == {model.model_id}
    assert [path.name for path in Path("results").iterdir()] == ["2025-02-25"]
    drift = model.drift(postgresql, query="SELECT * FROM purchases WHERE day > '2025-02-25'")
    assert drift.loc["amount_mean", "psi"] > 5
