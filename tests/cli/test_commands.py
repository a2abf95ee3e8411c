import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nanscale.analysis.options import OPTIONS_BY_COMMAND
from nanscale.cli import main
from nanscale.engines import progress
from tests import job_runs
from tests.release.surface import flags


def run(words):
    return main(words.split())


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("t.csv").write_text("name,a,b\np,1,10\nq,3,\nr,101,-200\ns,103,5000\n")
    Path("inf.csv").write_text("a,b\n1,2\n3,inf\n")
    Path("header.csv").write_text("a,b\n")
    Path("gaps.csv").write_text("a,b\nNA,\n,NA\n")
    Path("t.parquet").write_text("not Parquet")
    Path("t.txt").touch()
    Path("bad.zarr").mkdir()
    Path("bad.zarr/zarr.json").write_text("{")


@pytest.mark.slow
def test_cluster_prints_centres_in_the_inputs_units(capsys):
    assert main(["cluster", "t.csv", "-o", "out", "--k=2", "--method=mean", "--na", "-200"]) == 0
    out, err = capsys.readouterr()
    rows = {line.split()[0]: set(line.split()[1:]) for line in out.splitlines() if line}
    assert (rows["a"], rows["b"]) == ({"2", "102"}, {"10", "5,000"})
    assert "'name'" in err


@pytest.mark.slow
def test_json_is_the_summary_alone_and_holds_no_secret(capsys):
    words = "cluster t.csv -o out --k 2 --json --storage-option token=hunter2"
    assert main(words.split()) == 0
    out = capsys.readouterr().out
    assert json.loads(out) == json.loads(Path("out/summary.json").read_text())
    assert "hunter2" not in out


@pytest.mark.slow
@pytest.mark.parametrize("features", ['"b,a"', '["b", "a"]'])
def test_job_file_equals_the_command_line(features):
    Path("jobs").mkdir()
    Path("jobs/job.toml").write_text(
        f'input = "../t.csv"\noutput = "{{day}}"\nk = "{{k}}"\nfeatures = {features}\n'
        "na = [-200]\n[variables]\nk = 2\n"
    )
    words = "cluster t.csv -o out --k 2 --features b,a --na=-200"
    assert main(["run", "jobs/job.toml", "--set", "day=mon"]) == main(words.split()) == 0
    first, second = (json.loads(Path(f, "summary.json").read_text()) for f in ("jobs/mon", "out"))
    assert first | {"timings": 0} == second | {"timings": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "method"),
    [('command = "analyze"', "mean"), ('command = "cluster"', "median"), ("", "median")],
)
def test_a_job_file_takes_the_defaults_of_its_command(monkeypatch, line, method):
    for command, default in {"analyze": "mean", "cluster": "median"}.items():
        options = partial(OPTIONS_BY_COMMAND[command], method=default)
        monkeypatch.setitem(OPTIONS_BY_COMMAND, command, options)
    Path("job.toml").write_text(f'input = "t.csv"\noutput = "out"\nk = 2\n{line}')
    assert run("run job.toml") == 0
    assert json.loads(Path("out/summary.json").read_text())["options"]["method"] == method


def test_analyze_and_cluster_have_the_same_flags():
    assert flags("analyze") == flags("cluster")
    assert "--start-from" in flags("analyze")


def assert_refused(capsys, words, message):
    before = sorted(Path().rglob("*"))
    assert main(words.split()) == 2
    out, err = capsys.readouterr()
    (line,) = (line for line in err.splitlines() if not line.startswith("Notice"))
    assert message in line
    assert not out
    assert sorted(Path().rglob("*")) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("nothing.csv", "does not exist"),
        ("", "one input"),
        ("inf.csv", "Row 1"),
        ("header.csv", "no rows"),
        ("gaps.csv", "No row observes"),
        ("t.parquet", "not a whole Parquet"),
        ("t.txt", "is empty"),
        ("bad.zarr", "cannot be read"),
        ("t.csv --features A", "Did you mean 'a'"),
        ("t.csv --weights b", "Row 1"),
        ("t.csv --method means", "Did you mean 'mean'"),
        ("t.csv --scale z", "--scale"),
        ("t.csv --init best", "init"),
        ("t.csv --header top", "--header"),
        ("t.parquet --sep ;", "is for text"),
        ("t.csv --memory lots", "memory"),
        ("t.csv --engine spark", "engine"),
        ("t.csv --workers 0", "workers"),
        ("t.csv --colour red", "--colour"),
    ],
)
def test_faults_of_the_input_and_options(capsys, words, message):
    assert_refused(capsys, f"cluster {words} -o out --k 2", message)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cluster t.csv -o out --k 9", "fewer clusters"),
        ("cluster t.csv -o out --k 0", "--k"),
        ("cluster t.csv -o out --k many", "--k"),
        ("cluster t.csv --k 2", "--output"),
        ("cluster t.csv -o t.csv --k 2 --overwrite", "not a nanscale result"),
        ("cluster t.csv -o t.csv/out --k 2", "cannot be written"),
        ("predict bad.zarr t.csv -o out", "not a finished"),
        ("run nothing.toml", "cannot be read"),
        ("clutser", "clutser"),
    ],
)
def test_faults_of_the_command(capsys, words, message):
    assert_refused(capsys, words, message)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('k = "2-5"', "range such as 2:20"),
        ("k = 2.5", "whole number"),
        ('k = "{n}"', "--set n="),
        ("k = 2\nmetod = 1", "Did you mean 'method'"),
        ("k = ", "cannot be read"),
        ('command = "analyse"', "Did you mean 'analyze'"),
    ],
)
def test_faults_of_a_job_file(capsys, line, message):
    Path("job.toml").write_text(f'input = "t.csv"\noutput = "out"\n{line}')
    assert_refused(capsys, "run job.toml", message)


def test_inspect_shows_what_was_understood(capsys):
    Path("de.csv").write_text("Messung\nname;a;b\np;1,5;-9\nq;3;7\n")
    assert run("inspect de.csv --na=-9") == 0
    out, err = capsys.readouterr()
    assert {"separator: semicolon", "header: line 2", "decimal mark: ,"} <= set(out.splitlines())
    assert ["a", "2", "0", "2.25", "0.75", "1.5", "3"] in [
        line.split() for line in out.splitlines()
    ]
    assert "'Messung' on, is skipped" in err
    assert run("inspect de.csv --na=-9 --json") == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["n_rows"], found["features"], found["n_missing"]) == (2, ["a", "b"], 1)
    assert len(found["notices"]) == 2


def test_inspect_says_the_kind_of_each_column_and_why(capsys):
    lines = [
        f"{n:03},{'yn'[n % 2]},2024-01-{n % 28 + 1:02},{'abc'[n % 3]},{n % 7}" for n in range(90)
    ]
    Path("k.csv").write_text("\n".join(["customer_id,member,day,plan,zone", *lines]))
    assert run("inspect k.csv --categories zone --json") == 0
    found = json.loads(capsys.readouterr().out)["columns"]
    kinds = {"customer_id": "id", "member": "flag", "day": "date", "plan": "category"}
    assert {name: each["kind"] for name, each in found.items()} == kinds | {"zone": "category"}
    assert (found["plan"]["levels"], found["day"]["is_candidate"]) == (["a", "b", "c"], False)
    assert run("inspect k.csv --exclude zone,customer_id") == 0  # Then `cluster` has no column.
    printed = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    for name in ("member", "day", "plan"):
        assert found[name]["why"]
        assert f" {kinds[name]} " in printed[name]
        assert found[name]["why"] in printed[name]


def test_the_notice_of_cluster_on_words_points_to_analyze(capsys):
    assert run("cluster t.csv -o out --k 2") == 0
    assert "`analyze` uses columns of words" in capsys.readouterr().err


def test_sentinel_in_an_array_is_noticed(capsys):
    np.save("a.npy", [1.5, 2, -9999, 3])
    assert main(["inspect", "a.npy"]) == 0
    assert "--na=-9999" in capsys.readouterr().err


@pytest.mark.slow
def test_converted_store_gives_the_same_result(capsys):
    assert run("convert t.csv t.csv -o t.zarr --na=-200 --weights a") == 0
    assert run("cluster t.csv t.csv -o one --k 2 --na=-200 --weights a") == 0
    assert run("cluster t.zarr -o two --k 2") == 0
    one, two = (json.loads(Path(f, "summary.json").read_text()) for f in ("one", "two"))
    assert (one["n_rows"], one["centers"]) == (8, two["centers"])
    capsys.readouterr()
    assert_refused(capsys, "convert t.csv -o t.zarr", "--overwrite")
    assert_refused(capsys, "convert t.zarr -o t.zarr --overwrite", "holds the input")
    assert_refused(capsys, "convert t.csv -o one --overwrite", "not a store that nanscale wrote")
    assert_refused(capsys, "convert none.csv -o t.zarr --overwrite", "does not exist")
    assert run("convert t.csv -o t.zarr --overwrite") == 0


@pytest.mark.slow
def test_predict_reads_as_the_job_did_unless_told_otherwise(capsys):
    Path("old.csv").write_text("a;b\n1.000;5\n1.001;gone\n9.000;6\n")
    Path("new.csv").write_text("b;extra;a\ngone;x;9.001\n5;y;999\n")
    Path("other.csv").write_text("a,b\n9000.5,6\n999.5,5\n")
    Path("less.csv").write_text("a\n5\n")
    assert run("cluster old.csv -o out --k 2 --decimal , --na gone") == 0
    low, _, high = Path("out/labels.csv").read_text().split()[1:]
    for words in ("new.csv", "other.csv --decimal auto"):
        assert main(f"predict out {words} {words.split()[0]} -o next --overwrite".split()) == 0
        lines = Path("next/labels.csv").read_text().split()[1:]
        assert [line[-1] for line in lines] == [high, low] * 2
    capsys.readouterr()
    assert_refused(capsys, "predict out other.csv -o none", "lacks the numeric features 'a'")
    assert_refused(capsys, "predict out less.csv -o none", "lacks the numeric features 'b'")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["analyze", "cluster"])
def test_a_result_names_no_folder_of_the_machine(tmp_path, command):
    (folder := tmp_path / "my secret project").mkdir()
    (folder / "de.csv").write_bytes("Größe\nname;a;a\np;1,5;2\nq;3;7\nr;9;8\n".encode("cp1252"))
    assert main([command, str(folder / "de.csv"), "-o", str(folder / "out"), "--k=2"]) == 0
    assert any("de.csv" in notice for notice in job_runs.summary(folder / "out")["notices"])
    for content in job_runs.contents(folder / "out").values():
        assert b"secret" not in content
        assert tmp_path.name.encode() not in content


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [n % 2 * 50 + n / 100 for n in range(200)]}, None),
        ({"colour": ["red", "blue", "green", "red"] * 50}, None),
        (
            {"id": range(200), "key": [f"k{n}" for n in range(200)]},
            "No column can tell groups apart",
        ),
        ({"name": [f"a{chr(97 + n % 26)}{chr(97 + n // 26)}" for n in range(200)]}, "'name'"),
        ({"same": [1.5] * 200}, "'same'"),
    ],
    ids=["one number", "one category", "only ids", "a category for each row", "a constant"],
)
def test_a_meagre_table_gets_a_result_or_one_message(capsys, columns, message):
    pd.DataFrame(columns).to_csv("m.csv", index=False)
    if message:
        assert_refused(capsys, "analyze m.csv -o out", message)
    else:
        assert run("analyze m.csv -o out") == 0
        assert sum(job_runs.summary("out")["sizes"]) == 200


@pytest.mark.slow
def test_progress_is_in_the_users_words(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    np.save("a.npy", np.random.default_rng(0).normal(size=(90, 2)) + np.arange(90)[:, None] % 2 * 9)
    assert run("analyze a.npy -o out --k 2:4") == 0
    lines = [line for line in capsys.readouterr().err.splitlines() if " s so far" in line]
    assert {"choosing the columns", "writing the labels"} <= {line.split(",")[0] for line in lines}
    assert not [line for line in lines if "pass" in line or "task" in line]
