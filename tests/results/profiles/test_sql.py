"""`Result.to_sql`, run in SQLite and DuckDB."""

import re
import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.tree import DecisionTreeClassifier

import nanscale as ns
from nanscale.results.profiles import statistics
from nanscale.results.profiles.sql import case_expression, stored_tree
from tests.results.profiles.given_labels import profiles_of
from tests.results.profiles.test_profile import customers
from tests.results.profiles.test_rules import LABELS, NUMBERS, OFFERED, TURN

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")


def run_sql(sql, frame):
    """Gives each row's cluster, on which both databases must agree."""
    frame, query = frame.assign(turn=range(len(frame))), f"SELECT {sql} FROM people ORDER BY turn"
    with closing(sqlite3.connect(":memory:")) as database:
        frame.to_sql("people", database, index=False)
        found = [cluster for [cluster] in database.execute(query)]
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        database.register("people", frame)
        assert [cluster for [cluster] in database.execute(query).fetchall()] == found
    assert None not in found
    return np.array(found)


def sql_and_agreement(result, *arguments):
    with pytest.warns(ns.Notice, match="agreement with the labels") as caught:
        sql = result.to_sql(*arguments)
    notice = str(caught[0].message)
    assert sql.count("\n") - 1 == max(int(re.search(r"with (\d+) lea", notice)[1]), 2)
    return sql, float(re.search(r"([\d.]+)%", notice)[1]) / 100, notice


def sql_for(frame, labels, max_leaves=32, **options):
    tree = stored_tree(profiles_of(frame, labels, **options), list(frame))
    return case_expression(tree, max_leaves)[0]


@pytest.mark.slow
@pytest.mark.parametrize("is_weighted", [False, True])
def test_it_has_the_agreement_that_it_states(tmp_path, is_weighted):
    frame = customers(1500)
    weights = np.arange(1500) % 4 if is_weighted else None
    (result := ns.analyze(frame, k=3, explain="churned", weights=weights)).save(tmp_path)
    labelled, agreements = result.labels >= 0, []
    for max_leaves in (1, 2, 5, 32, 1000):
        sql, stated, notice = sql_and_agreement(result, max_leaves)
        assert (sql, stated, notice) == sql_and_agreement(ns.load(tmp_path), max_leaves)
        assert sql.count("THEN") < max(max_leaves, 2)
        assert "churned" not in sql
        assert ("by weight" in notice) == is_weighted
        is_same = (run_sql(sql, frame) == result.labels)[labelled]
        agreements.append(np.average(is_same, weights=weights[labelled] if is_weighted else None))
        assert stated == pytest.approx(agreements[-1], abs=0.00051)
    assert agreements == sorted(agreements)
    assert agreements[3] > 0.97
    strangers = pd.concat([frame[:1], frame[:2].mask(np.ones((2, 6), bool))]).assign(plan="new")
    assert set(run_sql(sql, strangers)) <= {0, 1, 2}
    with pytest.raises(ns.InputError, match="max_leaves"):
        result.to_sql(0)


@pytest.mark.slow
def test_of_a_large_table_it_is_measured_on_other_rows(monkeypatch):
    """The tree can only memorise these labels, which are noise."""
    monkeypatch.setattr(statistics, "_MAX_ROWS_HELD", 1000)
    monkeypatch.setattr(statistics, "_MAX_ROWS_OF_A_CLUSTER", 600)
    rng = np.random.default_rng(0)
    frame, labels = (
        pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["a", "b"]),
        rng.integers(2, size=20_000),
    )
    sql, notice = case_expression(stored_tree(profiles_of(frame, labels), ["a", "b"]), 128)
    assert "not fitted to" in notice
    stated = float(re.search(r"([\d.]+)%", notice)[1]) / 100
    assert stated == pytest.approx(np.mean(run_sql(sql, frame) == labels), abs=0.07)


def test_it_is_as_good_as_scikit_learns_tree():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1000, 3)), columns=[*"abc"])
    labels = (frame.to_numpy() @ rng.normal(size=(3, 5))).argmax(axis=1)
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    peer = DecisionTreeClassifier(max_leaf_nodes=16, random_state=0).fit(frame, labels)
    agreement = np.mean(run_sql(sql_for(frame, labels, 16), frame) == labels)
    assert agreement >= peer.score(frame, labels) - 0.005


@pytest.mark.parametrize("kind", OFFERED)
def test_values_as_a_table_holds_them(kind):
    frame = pd.DataFrame({"x": OFFERED[kind]})
    is_seen = frame["x"].notna()
    assert_array_equal(run_sql(sql_for(frame, LABELS), frame)[is_seen], LABELS[is_seen])


@pytest.mark.parametrize("gap", [np.nan, -999, 999])
def test_gaps_go_where_their_rows_belong(gap):
    labels = np.where(TURN % 4, LABELS, 2)
    frame = pd.DataFrame({"x": np.where(labels == 2, gap, NUMBERS)})
    sql = sql_for(frame, labels, na_values=[-999, 999])
    assert_array_equal(run_sql(sql, frame), labels)


def test_hostile_names_and_categories_stay_text():
    levels = ["'); DROP TABLE people; --", 'say "hi" /* \\', "=1+1 <b>%s ?x :y $1"]
    labels = np.arange(120) % 3
    frame = pd.DataFrame({'x" FROM people; --': np.array(levels)[labels]})
    assert_array_equal(run_sql(sql_for(frame, labels), frame), labels)


def test_numbers_stored_as_text_are_refused_with_a_remedy():
    with pytest.raises(ns.InputError, match="Store them as plain named columns"):
        sql_for(pd.DataFrame({"x": NUMBERS.astype(str)}), LABELS)


def test_it_agrees_with_the_segments_of_real_customers(data_folder):
    path = data_folder / "jobs" / "wa_churn.csv.gz"
    result = ns.analyze(path, k=4, explain="churn")
    sql, stated, _ = sql_and_agreement(result)
    assert stated > 0.9
    agreement = np.mean(run_sql(sql, pd.read_csv(path)) == result.labels)
    assert agreement == pytest.approx(stated, abs=0.00051)
