"""Queries and labels tables, on real SQLite, DuckDB and PostgreSQL."""

import json
import signal
import subprocess
import sys
import threading
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nanscale as ns
from nanscale.cli import main
from nanscale.io.databases.on_postgresql import PostgresqlConnection
from nanscale.io.readers import spool
from tests import job_runs, servers
from tests.databases import customers, execute, name, store
from tests.shared_clusters import on_engines

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")

QUERY = "SELECT * FROM customers ORDER BY id"
LABELS = 'SELECT * FROM labels ORDER BY "row"'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filled(target):
    store(target, "customers", customers())
    execute(target, "DROP TABLE IF EXISTS labels")
    return target


@pytest.fixture
def server(postgresql):
    return filled(postgresql)


@pytest.fixture(
    params=["shop.sqlite", "shop.duckdb", pytest.param("", marks=pytest.mark.slow)],
    ids=["sqlite", "duckdb", "postgresql"],
)
def db(request):
    return filled(request.param or request.getfixturevalue("postgresql"))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """A result of the customers as a Parquet file."""
    folder = tmp_path_factory.mktemp("model")
    customers().to_parquet(folder / "rows.parquet")
    assert (
        main(["analyze", f"{folder}/rows.parquet", "-o", f"{folder}/out", "--k=3", "--ids=id"]) == 0
    )
    return f"{folder}/out"


def predict(model, db, *more, query=QUERY, output="out"):
    return main(["predict", model, db, "--query", query, "-o", output, *more])


def cluster(db, *more, query=QUERY):
    return job_runs.run(db, "out", "--query", query, *more)


def message(capsys):
    """The one line of a failed command."""
    out, err = capsys.readouterr()
    assert not out
    [line] = err.splitlines()
    assert servers.SECRET not in line
    return line


@pytest.mark.slow
def test_rows_give_the_labels_of_the_same_rows_as_parquet(db, model, capfd):
    words = ["analyze", db, "--query", f"{QUERY};", "-o", "out", "--k=3", "--ids=id"]
    assert main([*words, "--labels-to", db]) == 0
    expected = pd.read_parquet(f"{model}/labels.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet("out/labels.parquet"), expected, check_dtype=False
    )
    written = execute(db, LABELS)
    for column in ("id", "channel", "row", "cluster"):
        assert written[column].tolist() == expected[column].tolist()
    np.testing.assert_allclose(written["confidence"], expected["confidence"], rtol=1e-6)
    assert set(written["model_id"]) == {ns.load("out").model_id}
    shown = [*job_runs.contents("out").values(), "".join(capfd.readouterr()).encode()]
    assert not [each for each in shown if servers.SECRET.encode() in each]

    result = ns.load("out")  # It repeats its query on a database, and on nothing else.
    assert result.predict(db).tolist() == expected["cluster"].tolist()
    assert result.predict(customers()).tolist() == expected["cluster"].tolist()
    assert (
        result.assign(db, query=f"{QUERY} LIMIT 5")["cluster"].tolist()
        == result.labels[:5].tolist()
    )
    assert main(["edit", "out", db, "-o", "two", "--k=2", "--labels-to", db]) == 0
    assert execute(db, LABELS)["cluster"].tolist() == ns.load("two").labels.tolist()


def test_a_long_reply_goes_to_scratch_space(db, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 1000)
    data = ns.open(db, query=f"{QUERY} -- All of them.", exclude="id")
    assert "lazy" in repr(data)
    np.testing.assert_array_equal(data.to_numpy(), customers()[["age", "spend"]])


def test_a_rerun_knows_whether_the_rows_have_changed(db, model, capsys):
    for _ in range(2):
        assert predict(model, db, "--labels-to", db) == 0
    assert capsys.readouterr().err.count("so the result stands") == 1
    assert len(execute(db, LABELS)) == 300

    execute(
        db, "UPDATE customers SET age = age + 1e-9 WHERE age = (SELECT max(age) FROM customers)"
    )
    assert predict(model, db, "--labels-to", db) == 2
    assert "--overwrite" in message(capsys)
    execute(db, "DELETE FROM customers WHERE channel = 'web'", "CREATE INDEX by_id ON labels (id)")
    assert predict(model, db, "--labels-to", db, "--overwrite") == 0
    assert len(execute(db, LABELS)) == 200
    execute(db, "DROP INDEX by_id")  # It has stayed.


def test_an_unfinished_job_resumes_only_on_the_same_rows(monkeypatch, capsys):
    db = filled("shop.sqlite")
    with monkeypatch.context() as patch:
        patch.setattr("nanscale.results.writing.write_labels_table", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            cluster(db)
    store(db, "customers", customers(seed=1))
    assert cluster(db) == 2
    assert "Changed since: the input." in capsys.readouterr().err
    store(db, "customers", customers())
    assert cluster(db) == 0
    assert job_runs.summary("out")["n_resumed_passes"] > 0


@pytest.mark.slow
@on_engines("dask")
def test_workers_read_the_reply_from_scratch_space(shared_engine, server, model, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 1000)
    more = (f"--engine={shared_engine}", "--scratch=scratch", "--labels-to", server)
    assert predict(model, server, *more) == 0
    assert execute(server, LABELS)["cluster"].tolist() == ns.load(model).labels.tolist()
    assert not list(Path("scratch").iterdir())


def test_a_job_that_the_gate_stops_writes_no_labels(db, model):
    gated = ("--labels-to", db, "--overwrite", "--max-drift=0.5", "--min-rows=100")
    assert predict(model, db, *gated) == 0
    before = execute(db, LABELS)
    in_cents = "SELECT id, age, spend * 100 AS spend, channel FROM customers"
    for query in (in_cents, f"{QUERY} LIMIT 12", f"{QUERY} LIMIT 0"):
        assert predict(model, db, *gated, query=query) == 3
    pd.testing.assert_frame_equal(execute(db, LABELS), before)


KILLED = """
import os, signal, sys
from nanscale.cli import main
from nanscale.results import labels_database

def then_killed(batches, schema, converted=labels_database._converted):
    yield from converted(batches, schema)
    os.kill(os.getpid(), signal.SIGKILL)

labels_database._converted = then_killed
main(sys.argv[1:])
"""


@pytest.mark.slow
@pytest.mark.parametrize(  # With a further column, the table is dropped and made anew.
    ("db", "columns"),
    [("", "*"), ("", "*, 1 AS more"), ("shop.sqlite", "*, 1 AS more"), ("shop.duckdb", "*")],
    indirect=["db"],
)
def test_a_job_killed_while_it_writes_leaves_the_old_table_whole(db, model, columns, capsys):
    assert predict(model, db, "--labels-to", db) == 0
    before, query = execute(db, LABELS), f"SELECT {columns} FROM customers ORDER BY id LIMIT 250"
    words = ["predict", model, db, "--query", query, "-o", "out", "--labels-to", db, "--overwrite"]
    assert subprocess.run([sys.executable, "-c", KILLED, *words]).returncode == -signal.SIGKILL
    assert ns.open(db, query=LABELS).shape[0] == 300
    pd.testing.assert_frame_equal(execute(db, LABELS), before)
    assert main(words) == 0
    assert "so the result stands" in capsys.readouterr().err
    assert len(execute(db, LABELS)) == 250


def test_hostile_names_stay_names(db, model):
    table = 'x"; DROP TABLE customers; --.?$1'
    names = ['a"); DROP TABLE customers; --', "it's ? $1 %s", "Cluster", "größe.€", "select"]
    columns = ", ".join(f"channel AS {name(each)}" for each in names)
    for n_rows in (9, 7):
        query = f"SELECT *, {columns} FROM customers LIMIT {n_rows}"
        more = ("--labels-to", db, f"--labels-table={table}", "--overwrite")
        assert predict(model, db, *more, query=query) == 0
    written = execute(db, f"SELECT * FROM {name(table)}")
    assert len(written) == 7
    for each in names:
        assert written[each.replace("Cluster", "input_Cluster")].equals(written["channel"])
    assert len(execute(db, QUERY)) == 300


def test_a_table_of_the_user_is_never_replaced(db, model, capsys):
    assert predict(model, db, "--labels-to", db, "--labels-table=customers") == 2
    assert "did not write the table 'customers'" in message(capsys)
    assert len(execute(db, QUERY)) == 300
    assert not Path("out").exists()


def test_a_database_without_a_query_lists_its_tables(db, capsys):
    assert main(["inspect", db]) == 2
    line = message(capsys)
    assert "'customers'" in line
    assert "--query 'SELECT * FROM " in line


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("SELEC 1", "syntax error"),
        ("SELECT nope FROM customers", "nope"),
        ("SELECT * FROM nowhere", "nowhere"),
        ("SELECT * FROM customers WHERE age < 0", "gave no rows"),
        ("SELECT age, spend AS age FROM customers", "occur twice"),
        ("DELETE FROM customers", "Correct `query`"),
        ("DELETE FROM customers RETURNING *", "Correct `query`"),
        ("SELECT 1; DROP TABLE customers", "Correct `query`"),
    ],
)
def test_a_wrong_query_gets_one_message_and_changes_nothing(db, query, words, capsys):
    assert cluster(db, "--labels-to", db, query=query) == 2
    assert words in message(capsys)
    assert len(execute(db, QUERY)) == 300
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("postgresql://me:{}@127.0.0.1:port/db", "URL is not one"),
        ("postgresql:/me:{}@127.0.0.1/db", "URL is not one"),
        ("postgresql://me:{}/db", "URL is not one"),
        ("mysql://me:{}@127.0.0.1/db", "URL is not one"),
        ("postgressql://me:{}@127.0.0.1/db", "postgresql://HOST"),
        ("host=127.0.0.1 password={}", "postgresql://HOST"),
        ("sqlite:///no/such.db", "does not exist"),
        ("no/such.duckdb", "does not exist"),
    ],
)
def test_a_bad_url_gets_one_message(url, words, capsys):
    url = url.format(servers.SECRET)
    assert cluster(url) == 2
    assert words in message(capsys)
    assert job_runs.run("rows.csv", "out", "--labels-to", url) == 2
    assert words in message(capsys)


def test_a_refused_login_gets_one_message(server, capsys):
    closed = f"postgresql://me:{servers.SECRET}@127.0.0.1:{servers.free_port()}/db"
    for url, words in [
        (server.replace("@", "!@"), "password authentication failed"),
        (f"{server}x", 'database "postgresx" does not exist'),
        (f"{server}?password=a&{servers.SECRET}=b", "invalid URI query parameter"),
        (closed, "Connection refused"),
    ]:
        assert cluster(url) == 2
        assert words in message(capsys)
        with pytest.raises(ns.InputError) as caught:
            ns.open(url, query=QUERY)
        assert servers.SECRET not in "".join(traceback.format_exception(caught.value))


def test_a_password_may_hold_anything_or_come_from_the_environment(server, monkeypatch):
    execute(server, "CREATE USER odd PASSWORD 'p@:/ #?%ss'")
    place = server.partition("@")[2]
    monkeypatch.setenv("PGPASSWORD", servers.SECRET)
    for user in ("odd:p@:/ #?%ss", "odd:p%40%3A%2F%20%23%3F%25ss", "analyst"):
        assert ns.open(f"postgresql+psycopg://{user}@{place}", query="SELECT 1.5").shape == (1, 1)


def test_a_password_in_the_query_is_not_stored(capsys):
    db = filled("shop.sqlite")
    query = f"SELECT * FROM customers WHERE channel <> 'host=a password={servers.SECRET}'"
    assert cluster(db, query=query) == 0
    assert not [
        each for each in job_runs.contents("out").values() if servers.SECRET.encode() in each
    ]
    capsys.readouterr()
    assert main(["predict", "out", db, "-o", "new"]) == 2
    assert "Give `query`" in message(capsys)


def test_a_fault_amid_the_reply_gives_no_shorter_table(server, capsys):
    series = "FROM generate_series(1, 400000) AS g"
    assert cluster(server, query=f"SELECT g, 1 / (400000 - g) AS x {series}") == 2
    assert "division by zero" in message(capsys)
    lost = "CASE WHEN g = 399999 THEN pg_terminate_backend(pg_backend_pid()) END"
    assert cluster(server, query=f"SELECT g, {lost} AS x {series}") == 1
    assert "Run the job again" in message(capsys)


def test_a_failure_to_write_leaves_the_old_labels_and_keeps_the_result(server, model, capsys):
    assert predict(model, server, "--labels-to", server, query=f"{QUERY} LIMIT 9") == 0
    execute(server, 'ALTER TABLE labels ADD CONSTRAINT few CHECK ("row" < 100)')
    assert predict(model, server, "--labels-to", server, "--overwrite") == 2
    assert "is as it was" in capsys.readouterr().err
    assert (len(execute(server, LABELS)), job_runs.summary("out")["n_rows"]) == (9, 300)


def test_two_jobs_at_once_do_not_double_the_rows(server, model, monkeypatch):
    assert predict(model, server, "--labels-to", server) == 0
    insert, codes = PostgresqlConnection.insert, []
    other = threading.Thread(
        target=lambda: codes.append(predict(model, server, "--labels-to", server, output="other"))
    )

    def while_the_other_waits(*arguments):
        if threading.current_thread() is not other:
            other.start()
            while (
                other.is_alive()
                and execute(server, "SELECT 1 FROM pg_locks WHERE NOT granted").empty
            ):
                other.join(0.05)
        insert(*arguments)

    monkeypatch.setattr(PostgresqlConnection, "insert", while_the_other_waits)
    assert predict(model, server, "--labels-to", server) == 0
    other.join()
    assert (codes, len(execute(server, LABELS))) == ([0], 300)


def test_the_types_of_postgresql_arrive_as_their_values(server, model):
    execute(server, "CREATE TYPE mood AS ENUM ('glad')", "CREATE SCHEMA marts")
    key = "00000000-0000-0000-0000-00000000000a"
    columns = {
        "12.50::numeric(8, 2)": 12.5,
        "9007199254740993::numeric(18)": 9007199254740993,
        "123456789012345678901::numeric(21)": "123456789012345678901",
        "3.25::money": 3.25,
        "interval '1 day 2 s'": 86402,
        f"'{key}'::uuid": key,
        "'glad'::mood": "glad",
        "'1.2.3.0/24'::cidr": "1.2.3.0/24",
        "'[1]'::jsonb": "[1]",
        "'infinity'::date": None,
        "'2024-02-29 12:00+02'::timestamptz": pd.Timestamp("2024-02-29 10:00Z"),
        "'12:30'::time": "12:30:00.000000",
        "ARRAY['a', 'b']": "{a,b}",
        "true": True,
    }
    listed = ", ".join(f"{sql} AS x{at}" for at, sql in enumerate(columns))
    more = ("--labels-to", server, "--labels-table=marts.typed")
    assert predict(model, server, *more, query=f"SELECT {listed}, * FROM customers LIMIT 1") == 0
    found = execute(server, "SELECT * FROM marts.typed").iloc[0, : len(columns)]
    assert found.tolist() == list(columns.values())


def test_the_types_of_duckdb_arrive_as_their_values():
    query = "SELECT 1.5 AS a, INTERVAL 2 MINUTE AS b, [1.5, 2.5] AS c, {'x': 1} AS d, sum(3) AS e"
    found = ns.open(filled("shop.duckdb"), query=query).to_numpy()
    np.testing.assert_array_equal(found, [[1.5, 120, 1.5, 2.5, 3]])


def test_a_column_of_sqlite_may_change_its_type_late(monkeypatch):
    monkeypatch.setattr("nanscale.io.databases.on_sqlite._BATCH_CELLS", 4)
    rows = "(NULL, 1), (NULL, 5), (2, 3), (3, 9), (2.5, 'NA'), (4, 7.5)"
    execute("t.sqlite", "CREATE TABLE t (a, b)", f"INSERT INTO t VALUES {rows}")
    result = ns.analyze("t.sqlite", query="SELECT * FROM t", k=1, features=["a", "b"])
    assert result.columns["kind"].tolist() == ["number", "number"]
    assert result.profile()["value"]["all"].xs("mean", level=1).tolist() == pytest.approx(
        [2.875, 5.1]
    )


def test_duckdb_installs_no_extension(capsys):
    db = filled("shop.duckdb")
    setting = "SELECT current_setting('autoinstall_known_extensions')::INT + 0.5 AS x"
    assert ns.open(db, query=setting).to_numpy().item() == 0.5
    for statement in ("INSTALL './absent.duckdb_extension'", "COPY customers TO 'copy.csv'"):
        assert cluster(db, query=statement) == 2
        assert "one SELECT" in message(capsys)


def test_the_labels_of_cluster_keep_their_text(capsys):
    customers().assign(note="=1+1", row="x").drop(columns="id").to_csv("rows.csv", index=False)
    assert job_runs.run("rows.csv", "out", "--labels-to=new.duckdb") == 0
    written = execute("new.duckdb", LABELS)
    assert written["cluster"].tolist() == ns.load("out").labels.tolist()
    assert written.loc[7, ["note", "input_row", "row"]].tolist() == ["=1+1", "x", 7]


def test_options_that_would_do_nothing_are_refused(capsys):
    customers().to_csv("rows.csv")
    np.save("rows.npy", np.random.default_rng(0).random((50, 2)))
    for source, more, words in [
        ("rows.csv", ["--query", QUERY], "rows.csv is none"),
        ("rows.csv", ["--labels-table=t"], "needs --labels-to"),
        ("rows.csv", ["--labels-to=rows.csv"], "names no database"),
        (filled("shop.sqlite"), ["--query", QUERY, "--sep=;"], "is for text"),
        ("rows.npy", ["--labels-to=new.sqlite"], "an array or a grid"),
    ]:
        assert job_runs.run(source, "out", *more) == 2
        assert words in capsys.readouterr().err
    assert not Path("new.sqlite").exists()


def test_a_job_file_counts_its_databases_from_its_own_folder():
    Path("job").mkdir()
    filled("job/shop.sqlite")
    query = "SELECT * FROM customers WHERE channel NOT IN ('{skipped}', '{5}')"
    keys = {"input": "sqlite:///shop.sqlite", "query": query, "output": "out", "k": 2, "ids": "id"}
    keys |= {"labels-to": "new.duckdb", "labels-table": "segments"}
    Path("job/job.toml").write_text("\n".join(f"{k} = {json.dumps(v)}" for k, v in keys.items()))
    assert main(["run", "job/job.toml", "--set", "skipped=web"]) == 0
    assert set(execute("job/new.duckdb", "FROM segments")["channel"]) == {"shop", "phone"}
