"""Levels, edits and `min_share`, through the public API and the command line."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from nanscale.cli import main
from nanscale.models.splits import Split

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::nanscale.Notice")]

FORMAT_2 = Path(__file__).parents[1] / "release" / "format_2"
OPTIONS = {"k": 3, "weights": "w", "explain": "bought", "ids": "id"}


def groups_of_subgroups(n_rows, seed, apart=7):
    """Three groups of three subgroups, with gaps. Also each row's subgroup, from 0 to 8."""
    rng = np.random.default_rng(seed)
    subgroup = rng.integers(9, size=n_rows)
    centers = np.repeat(3.5 * apart * np.eye(3), 3, axis=0) + apart * np.tile(np.eye(3), (3, 1))
    turned = centers @ np.linalg.qr(rng.normal(size=(6, 3)))[0].T
    values = turned[subgroup] + rng.normal(size=(n_rows, 6))
    values[rng.random(values.shape) < 0.05] = np.nan
    return pd.DataFrame(values, columns=list("abcdef")), subgroup


@pytest.fixture(scope="module")
def customers():
    frame, subgroup = groups_of_subgroups(360, seed=0)
    rng = np.random.default_rng(1)
    frame["shop"] = np.array(["north", "south", "web"])[subgroup // 3]
    frame.loc[5] = np.nan
    return frame.assign(
        id=[f"c{at:03}" for at in range(360)],
        w=rng.uniform(0.5, 2, 360).round(2),
        bought=rng.normal(size=360).round(2),
    )


@pytest.fixture(scope="module")
def result(customers):
    return ns.analyze(customers, **OPTIONS)


@pytest.fixture(scope="module")
def saved(result, customers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("edits")
    result.save(folder / "result")
    customers.to_csv(folder / "rows.csv", index=False)
    return folder


@pytest.mark.parametrize("seed", [0, 1])
def test_three_groups_of_three_subgroups_suggest_both(seed):
    frame, subgroup = groups_of_subgroups(900, seed)
    found = ns.analyze(frame)
    suggested = found.levels.index[found.levels["suggested"]]
    assert {3, 9, found.k} <= set(suggested)
    assert len(suggested) <= 4
    assert adjusted_rand_score(found.cut(3).labels, subgroup // 3) > 0.98
    assert adjusted_rand_score(found.cut(9).labels, subgroup) > 0.95


def test_levels_nest_and_say_what_cut_gives(result):
    assert list(result.levels.index) == list(range(2, 21))
    assert result.levels["stability"][3] == pytest.approx(result.stability)
    coarser = np.zeros(360)
    for k in (2, 3, 5, 9, 20):
        cut = result.cut(k)
        assert pd.Series(coarser).groupby(cut.labels).nunique().max() == 1
        assert cut.k == cut.labels.max() + 1 == k
        assert cut.stability == pytest.approx(result.levels["stability"][k])
        assert cut.clusters["share"].min() == pytest.approx(result.levels["smallest_share"][k])
        assert cut.levels["suggested"][k]
        coarser = cut.labels


def test_a_levels_stability_is_that_of_cuts_of_real_halves():
    frame = groups_of_subgroups(400, seed=2, apart=2.5)[0]
    found, rng = ns.analyze(frame, k=3), np.random.default_rng(0)
    halves = [ns.analyze(frame.sample(200, random_state=rng), k=3) for _ in range(4)]
    for k in (6, 14):
        labels = found.cut(k).labels
        measured = [adjusted_rand_score(labels, half.cut(k).predict(frame)) for half in halves]
        error = np.std(measured, ddof=1) * np.sqrt(2 / len(halves))  # Both figures are of 4 halves.
        assert np.mean(measured) < found.stability - 0.15
        assert found.levels["stability"][k] == pytest.approx(np.mean(measured), abs=3 * error)


@settings(max_examples=6)
@given(data=st.data())
def test_after_any_edits_the_saved_result_predicts_its_labels(
    data, result, customers, tmp_path_factory
):
    edited, before = result, result.labels.copy()
    kinds = st.lists(st.sampled_from(["cut", "merge", "split", "rename"]), min_size=1, max_size=5)
    for step, kind in enumerate(data.draw(kinds)):
        cluster, k = st.integers(0, edited.k - 1), edited.k
        if kind == "cut":
            edited = edited.cut(data.draw(st.integers(2, 9)))
        elif kind == "merge" and k > 1:
            clusters = data.draw(st.sets(cluster, min_size=2))
            is_merged, edited = np.isin(edited.labels, list(clusters)), edited.merge(*clusters)
            assert_array_equal(edited.labels == min(clusters), is_merged)
        elif kind == "split":
            old, edited = edited.labels, edited.split(number := data.draw(cluster))
            assert_array_equal(np.where(edited.labels == k, number, edited.labels), old)
        else:
            edited = edited.rename({data.draw(cluster): f"name {step}"})
    edited.save(folder := tmp_path_factory.mktemp("edited"))
    loaded = ns.load(folder)
    for labels in (loaded.predict(customers), loaded.labels):
        assert_array_equal(labels, edited.labels)
    pd.testing.assert_frame_equal(loaded.clusters, edited.clusters)
    pd.testing.assert_frame_equal(loaded.levels, edited.levels)
    probabilities = np.delete(loaded.predict_proba(customers), 5, axis=0)
    own = probabilities[np.arange(359), np.delete(edited.labels, 5)]
    assert_allclose(own, np.delete(edited.confidence, 5), atol=1e-5)
    assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    assert_array_equal(result.labels, before)
    assert "name" not in result.clusters


def test_the_default_labels_need_no_split(result, customers, monkeypatch):
    finer = result.cut(4)
    monkeypatch.delattr(Split, "log_odds")
    assert_array_equal(result.predict(customers), result.labels)
    with pytest.raises(AttributeError, match="log_odds"):
        finer.predict(customers)


def test_a_loaded_result_is_edited_as_the_original_is(result, customers, saved):
    expected = result.cut(6).merge(1, 4)
    edited = ns.load(saved / "result").cut(6, X=saved / "rows.csv").merge(1, 4)
    assert_array_equal(edited.labels, expected.labels)
    pd.testing.assert_frame_equal(edited.clusters, expected.clusters)
    pd.testing.assert_frame_equal(edited.profile(), expected.profile())
    assert "bought" in edited.ranking.index


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: None, "does not hold its rows"),
        (lambda rows: rows[:-1], "there are 359"),
        (lambda rows: rows.drop(columns="a"), "they lack"),
        (lambda rows: rows.assign(a=rows["a"] + 0.1), "other values"),
        (lambda rows: rows.assign(w=1.0), "other values or weights"),
    ],
)
def test_a_loaded_result_needs_its_own_rows(change, message, customers, saved):
    with pytest.raises(ns.InputError, match=message):
        ns.load(saved / "result").split(0, X=change(customers))


def finest(result):
    return result.cut(result._backing.model.tree.hierarchy.n_leaves)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda found: found.cut(99), "none of 99"),
        (lambda found: found.merge(1, 1), "two or more different"),
        (lambda found: found.merge(0, 3), "numbered 0 to 2"),
        (lambda found: found.merge(0, 1, "rows.csv"), "as `X=`"),
        (lambda found: finest(found).split(0), "cannot be split"),
        (lambda found: found.rename(["a", "b"]), "a list of all 3"),
        (lambda found: found.rename({0: "a", 2: "a"}), "Two clusters"),
        (lambda found: found.rename({0: "a\nb"}), "on one line"),
    ],
)
def test_a_bad_edit_is_refused(edit, message, result):
    with pytest.raises(ns.InputError, match=message):
        edit(result)


def test_names_stay_with_clusters_that_stay(result):
    named = result.rename(["x", "y", "z"])
    assert named.merge(0, 1).clusters["name"].tolist() == ["0", "z"]
    assert named.split(1).clusters["name"].tolist() == ["x", "1", "z", "3"]


def test_a_loaded_result_takes_names_without_rows_but_saves_only_with_them(saved, tmp_path):
    loaded, names = ns.load(saved / "result"), {0: "=1+1", 1: "<b>Loyal</b>"}
    renamed = loaded.rename(names)
    assert renamed.clusters["name"].tolist() == [*names.values(), "2"]
    assert_array_equal(renamed.labels, loaded.labels)
    with pytest.raises(ns.InputError, match="X=rows"):
        renamed.save(tmp_path / "out")
    loaded.rename(names, X=saved / "rows.csv").save(tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "labels.csv")
    assert set(table["name"].dropna()) == {"'=1+1", "<b>Loyal</b>", "2"}
    assert_array_equal(table["name"].isna(), table["cluster"] == -1)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;Loyal" in page
    assert "<b>Loyal" not in page


def test_start_from_and_the_estimators_follow_an_edit(result, customers, tmp_path):
    edited = result.cut(7).merge(0, 6).rename({1: "Loyal"})
    scaler, model = edited
    assert_array_equal(model.predict(scaler.transform(customers)), edited.labels)
    refitted = ns.analyze(customers, start_from=edited, weights="w")
    assert np.mean(refitted.labels == edited.labels) >= 0.99
    assert refitted.clusters["name"][1] == "Loyal"
    refitted.save(tmp_path)
    assert_array_equal(ns.load(tmp_path).cut(4, X=customers).labels, refitted.cut(4).labels)


def test_a_lazy_grid_of_centres_is_edited_on_its_grid():
    frame, _ = groups_of_subgroups(360, seed=3)
    cells = {name: (("y", "x"), frame[name].to_numpy().reshape(18, 20)) for name in frame}
    grid = xr.Dataset(cells).chunk(y=7)
    edited = ns.analyze(grid, k=3, method="mean").split(0)
    assert edited.labels.dims == ("y", "x")
    assert_array_equal(np.bincount(np.ravel(edited.labels)), edited.clusters["size"])
    scaler, model = edited
    assert_array_equal(model.predict(scaler.transform(frame)), np.ravel(edited.labels))


def test_the_report_shows_how_the_suggested_levels_nest(result, saved):
    page = (saved / "result" / "report.html").read_text()
    section = page.partition('<section id="levels">')[2].partition("</section>")[0]
    ks = result.levels.query("suggested").index.tolist()
    shown = [int(k) for k in re.findall(r"K&nbsp;=&nbsp;(\d+)", section)]
    assert len(ks) > 1
    assert sorted(shown) == np.repeat(ks, ks).tolist()
    assert section.count("<li") == len([line for line in section.split("<li") if "against" in line])


def test_the_edit_job_applies_its_options_in_order_once(result, saved, tmp_path, capsys):
    out, before = tmp_path / "out", (saved / "result" / "summary.json").read_bytes()
    start = ["edit", str(saved / "result"), str(saved / "rows.csv"), "-o", str(out)]
    edits = ["--name", "0=Loyal, a=b", "--split=0", "--merge=1,4", "--merge=2,5", "--k=6"]
    assert main([*start, *edits]) == 0
    assert "worth a look" in capsys.readouterr().out
    assert_array_equal(ns.load(out).labels, result.cut(6).merge(2, 5).merge(1, 4).split(0).labels)
    assert main([*start, *edits]) == 0
    assert "unchanged" in capsys.readouterr().err
    assert main([*start, "--k=5"]) == main([*start[:-1], start[1], "--k=5", "--overwrite"]) == 2
    assert (saved / "result" / "summary.json").read_bytes() == before

    assert main(["predict", str(out), start[2], "-o", str(tmp_path / "new")]) == 0
    table = pd.read_parquet(tmp_path / "new" / "labels.parquet")
    assert set(table["name"][table["cluster"] == 0]) == {"Loyal, a=b"}
    with pytest.raises(ns.InputError, match="predicted from"):
        ns.load(tmp_path / "new").cut(2)


def test_a_loaded_result_keeps_its_cyclic_columns_through_an_edit(tmp_path):
    rng = np.random.default_rng(0)
    hours = (rng.choice([0, 8, 16], 200) + rng.normal(size=200)) % 24
    frame = pd.DataFrame({"hour": hours, "x": rng.integers(2, size=200), "same": 1})
    found = ns.analyze(frame, k=2, cyclic={"hour": 24}, importance={"hour": 2})
    found.save(tmp_path)
    finer = ns.load(tmp_path).cut(4, X=frame)
    pd.testing.assert_frame_equal(finer.clusters, found.cut(4).clusters)


def test_few_distinct_rows_give_few_levels(tmp_path):
    found = ns.analyze(np.repeat([[0.0, 0], [1, 5], [9, 9]], 10, axis=0), k=2, method="mean")
    assert list(found.levels.index) == [2, 3]
    found.merge(0, 1).save(tmp_path)
    assert set(ns.load(tmp_path).labels) == {0}


def test_a_result_of_format_2_gets_levels_by_a_refit():
    old, rows = ns.load(FORMAT_2 / "mixture"), FORMAT_2 / "customers.csv"
    assert list(old.levels.index) == [old.k]
    with pytest.raises(ns.InputError, match="start_from"):
        old.cut(2, X=rows)
    method = json.loads((FORMAT_2 / "mixture" / "summary.json").read_text())["options"]["method"]
    assert ns.analyze(rows, start_from=old, method=method).cut(old.k + 2).k == old.k + 2


def test_a_result_of_cluster_is_not_edited(cluster):
    assert cluster("t.csv") == 0
    with pytest.raises(ns.InputError, match="Use `analyze`"):
        ns.load("out").merge(0, 1, X="t.csv")
    assert cluster("t.csv", "--min-share=0.1") == 2


@pytest.fixture(scope="module")
def with_a_small_group():
    rng = np.random.default_rng(0)
    centers = np.repeat([[0, 0], [12, 0], [0, 12], [24, 0]], [250, 130, 100, 20], axis=0)
    return centers + rng.normal(size=(500, 2))


@pytest.mark.parametrize(("k", "expected"), [(4, 4), (range(2, 9), 3)])
def test_no_cluster_is_below_min_share(k, expected, with_a_small_group):
    found = ns.analyze(with_a_small_group, k=k, min_share=0.1)
    assert found.k == expected
    assert found.clusters["share"].min() >= 0.1
    assert found.levels.query("suggested")["smallest_share"].min() >= 0.1 - 1e-9
    assert set(found.labels[-20:]) <= set(found.labels[250:380])
    assert any("joined their nearest" in notice for notice in found.notices)


@pytest.mark.parametrize("weights", [None, np.random.default_rng(0).uniform(0.2, 3, 500)])
def test_a_k_that_only_just_fits_is_kept_and_carried_on(weights, with_a_small_group):
    found = ns.analyze(with_a_small_group, k=7, min_share=0.139, weights=weights)
    assert found.k == 7
    assert found.clusters["share"].min() >= 0.139
    again = ns.analyze(with_a_small_group, start_from=found, weights=weights)
    assert np.mean(again.labels == found.labels) >= 0.99


@pytest.mark.parametrize("share", [5, -0.1, "5%", float("nan"), 0.3])
def test_an_impossible_min_share_is_refused(share, with_a_small_group):
    with pytest.raises(ns.InputError, match="min_share"):
        ns.analyze(with_a_small_group, k=4, min_share=share)


def test_a_job_file_takes_min_share_and_only_then_records_it(with_a_small_group, saved, tmp_path):
    np.save(tmp_path / "rows.npy", with_a_small_group)
    job = 'command = "analyze"\ninput = "rows.npy"\noutput = "out"\nk = 4\nmin-share = "{least}"'
    (tmp_path / "job.toml").write_text(job)
    assert main(["run", str(tmp_path / "job.toml"), "--set", "least=0.1"]) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["options"]["min_share"] == 0.1
    assert min(summary["sizes"]) >= 50
    assert "min_share" not in (saved / "result" / "summary.json").read_text()
