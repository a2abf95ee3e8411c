"""`by` and `time`, against pandas' groupby."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from nanscale.cli import main
from nanscale.engines.run import Run
from nanscale.io.data import open_table, request_for
from nanscale.io.readers.entities import keys
from tests import databases, job_runs

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def log(n_customers=150, seed=0):
    """Shuffled purchases. Customer i is in group i % 3, which no single purchase shows."""
    rng, everyone = np.random.default_rng(seed), np.arange(n_customers)
    who = rng.permutation(np.repeat(everyone, rng.poisson(np.array([20, 60, 35])[everyone % 3])))
    amount = rng.normal(np.array([30, 50, 80])[who % 3], 15).round(2)
    is_web = rng.random(len(who)) < np.array([0.1, 0.5, 0.8])[who % 3]
    return pd.DataFrame(
        {
            "customer": 2**53 + who,  # A float would confuse these.
            "amount": np.where(rng.random(len(who)) < 0.1, np.nan, amount),
            "channel": np.where(is_web, "web", rng.choice(["shop", "phone"], len(who))),
            "returned": rng.random(len(who)) < 0.2,
            "age": 20 + who * 7 % 50,
            "region": np.array(["north", "south", "east", "west"])[who % 4],
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 99, len(who)), "D"),
        }
    )


def grouped(source, **options):
    """The entities' table, the features, and the notices."""
    run = Run(on_notice=None)
    table = open_table(source, request_for(mixed=True, **options), run)
    frame = pd.concat(table.text(), ignore_index=True).convert_dtypes(
        dtype_backend="numpy_nullable"
    )
    return frame, table, " ".join(run.notices)


def floats(frame):
    return frame.to_numpy(float, na_value=np.nan)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("entities") / "out"
    ns.analyze(log(), by="customer", k=3).save(folder)
    return ns.load(folder), folder


def as_form(form, events):
    if form == "csv":
        events.to_csv("log.csv", index=False)
    elif form == "parquet":
        events.to_parquet("log.parquet", row_group_size=999)
    elif form == "sqlite":
        databases.store("log.sqlite", "log", events)
    elif form == "dask":
        import dask.dataframe

        return dask.dataframe.from_pandas(events, npartitions=3)
    else:
        return events.set_index("customer") if form == "index" else events
    return f"log.{form}"


@pytest.mark.parametrize("form", ["frame", "index", "csv", "parquet", "sqlite", "dask"])
def test_a_log_gives_counts_means_spreads_and_shares(form):
    events = log()
    query = "SELECT * FROM log" if form == "sqlite" else None
    found, _, notices = grouped(as_form(form, events), by="customer", query=query)
    groups = events.groupby("customer")
    shares = pd.crosstab(events["customer"], events["channel"], normalize="index")
    expected = {
        "n_rows": groups.size(),
        "amount_mean": groups["amount"].mean(),
        "amount_sd": groups["amount"].std(),
        **{f"channel_{level}_share": shares[level] for level in shares},
        f"returned_{1 if form == 'sqlite' else True}_share": groups["returned"].mean(),
        "age": groups["age"].first(),
    }
    assert list(found) == ["customer", *expected, "region"]
    assert list(map(int, found["customer"])) == list(groups.groups)
    assert found["region"].tolist() == groups["region"].first().tolist()
    np.testing.assert_allclose(floats(found[list(expected)]), pd.DataFrame(expected), rtol=1e-10)
    assert f"{len(events):,} rows make 150 entities" in notices
    assert "'day' (dates or times)" in notices


def test_the_order_of_the_rows_does_not_show():
    one, other = (grouped(rows, by="customer")[0] for rows in (log(), log()[::-1]))
    pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_keys_stay_as_written_and_rows_without_one_are_counted():
    lines = ["who,shop,x", "007,NA,1", "7,NA,2", "10,NA,3", "007,NA,5.5", ",NA,4", "7,DE,-9"]
    Path("log.csv").write_text("\n".join(lines))
    found, _, notices = grouped("log.csv", by=["who", "shop"], na_values=-9)
    assert (found["who"] + found["shop"]).tolist() == ["007NA", "7DE", "7NA", "10NA"]
    expected = [[2, 3.25, 4.5 / 2**0.5], [1, np.nan, np.nan], [1, 2, np.nan], [1, 3, np.nan]]
    np.testing.assert_allclose(floats(found.iloc[:, 2:]), expected)
    assert "are left out: 1." in notices


@pytest.mark.parametrize("start", [pd.Timedelta(0), pd.Timestamp("2024", tz="Europe/Oslo")])
def test_times_may_be_keys(start):
    when = start + pd.to_timedelta([2, 1, 2], "ns")
    events, request = pd.DataFrame({"when": when, "x": [1, 5, 2.5]}), request_for(by="when")
    [found] = open_table(events, request, Run(on_notice=None)).text()
    assert (found["when"].tolist(), found["x_mean"].tolist()) == (list(when[1:]), [5, 1.75])


def test_hostile_names_stay_names():
    events = log(9)[["customer", "amount", "age"]]
    events.columns = ['k0"; DROP TABLE totals; --', "n", "n_rows"]
    found, _, _ = grouped(events, by=events.columns[0])
    assert list(found) == [events.columns[0], "n_rows_", "n_mean", "n_sd", "n_rows"]


def test_a_name_stands_for_all_that_is_made_of_its_column():
    options = {"features": ["amount", "channel_web_share", "n_rows"], "explained": "returned"}
    _, table, _ = grouped(log(), by="customer", weights="age", ids="region", **options)
    assert table.names[:4] == ("amount_mean", "amount_sd", "channel_web_share", "n_rows")
    assert (table.explained, table.source.is_weighted) == (("returned_True_share",), True)
    _, table, _ = grouped(log(), by="customer", exclude=["channel", "amount_sd", "returned"])
    assert table.names == ("n_rows", "amount_mean", "age", "region")


def test_a_cyclic_column_has_its_circular_mean():
    events = pd.DataFrame({"who": list("aabbc"), "hour": [23, 3, 21, 23.5, 12]})
    found, _, _ = grouped(events, by="who", periods={"hour": 24})
    np.testing.assert_allclose(floats(found["hour"]), [1, 22.25, 12])


def panel():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(60), range(8, 13)], names=["site", "week"])
    rows = rows.to_frame(index=False)
    rows["level"] = (rows["site"] % 2 - 0.5) * (rows["week"] - 10) * 9 + rng.normal(size=len(rows))
    return rows.sample(frac=0.95, random_state=0)


def test_a_panel_gives_a_series_with_gaps():
    rows = pd.concat([panel(), panel()[:2].assign(level=0.5)])
    found, _, notices = grouped(rows, by="site", time="week")
    expected = rows.pivot_table("level", "site", "week")
    assert list(found) == ["site", *(f"level_{week}" for week in range(8, 13))]
    np.testing.assert_allclose(floats(found.iloc[:, 1:]), expected, rtol=1e-10)
    assert "Surplus rows: 2." in notices


def test_a_log_with_times_also_counts_its_rows_at_each():
    events = log(12).assign(month=lambda rows: rows["day"].dt.strftime("%Y-%m"))
    found, _, _ = grouped(events, by="customer", time="month")
    expected = pd.crosstab(events["customer"], events["month"]).add_prefix("n_rows_")
    np.testing.assert_array_equal(floats(found[list(expected)]), expected)


@pytest.mark.slow
def test_new_rows_of_a_panel_are_matched_by_their_times():
    panel().to_csv("panel.csv", index=False)
    result = ns.analyze("panel.csv", by="site", time="week", k=2)
    assert adjusted_rand_score(np.arange(60) % 2, result.labels) == 1
    later = pd.concat([panel().query("week != 10"), panel()[:3].assign(week=13)])
    with pytest.warns(ns.Notice, match="the fit did not see are gaps: '13'"):
        assert result.predict(later).tolist() == result.labels.tolist()
    with pytest.raises(ns.InputError, match="No row has one of the result's times"):
        result.predict(panel().assign(week=99))


@pytest.mark.slow
def test_gapminder_gives_142_labelled_countries(data_folder):
    [file] = (data_folder / "jobs").glob("gapminder*")
    assert main(["analyze", str(file), "--by=country", "--time=year", "--k=3", "-o=out"]) == 0
    labels = pd.read_csv("out/labels.csv", index_col="country")
    assert (len(labels), labels["cluster"].min()) == (142, 0)
    expected = pd.read_csv(file).pivot(index="country", columns="year", values="lifeExp")
    np.testing.assert_allclose(labels.filter(like="lifeExp_").loc[expected.index], expected)


@pytest.mark.slow
def test_predict_and_assign_group_new_rows_alike(result):
    result, folder = result
    assert adjusted_rand_score(np.arange(150) % 3, result.labels) > 0.95
    new, typical = log(30, seed=1), pd.Series(result.labels).groupby(np.arange(150) % 3).median()
    assigned = result.assign(new)
    assert assigned.index.tolist() == sorted(set(new["customer"]))
    assert assigned["cluster"].tolist() == typical.tolist() * 10

    new.to_csv("new.csv", index=False)
    assert main(["predict", str(folder), "new.csv", "-o=out", "--labels-to=out.sqlite"]) == 0
    written = databases.execute("out.sqlite", "SELECT * FROM labels").astype({"customer": int})
    assert written.set_index("customer")["cluster"].to_dict() == assigned["cluster"].to_dict()

    # One customer's purchases have no other level, and no spread that a guess could go by.
    own = new[new["customer"] == 2**53 + 1].to_dict("records")
    pd.testing.assert_frame_equal(result.assign(own), assigned[1:2])
    assert not result.drift(log(seed=2))["is_significant"].any()
    with pytest.raises(ns.InputError, match="the input lacks 'customer'"):
        result.predict(new.drop(columns="customer"))
    with pytest.warns(ns.Notice, match="lacks the columns 'amount_mean'"):
        result.predict(new.drop(columns="amount"))


@pytest.mark.slow
def test_the_labels_table_serves_the_rules_and_counts_as_grouped(result):
    result, folder = result
    entities = pd.read_parquet(folder / "labels.parquet")
    for number, cluster in result.clusters.iterrows():
        share = (entities.query(cluster["rule"])["cluster"] == number).mean()
        assert share == pytest.approx(cluster["precision"])
    assert result.predict(folder / "labels.csv").tolist() == result.labels.tolist()
    assert result.assign(entities.iloc[5].to_dict())["cluster"].item() == result.labels[5]
    with pytest.raises(ns.InputError, match="cannot fill"):
        result.impute(log())


@pytest.mark.slow
def test_start_from_and_edit_repeat_the_grouping(result, capsys):
    result, folder = result
    log(seed=3).to_parquet("new.parquet")
    words = ["analyze", "new.parquet", f"--start-from={folder}", "-o=next"]
    assert main([*words, "--by=region"]) == 2
    assert "which has --by customer" in capsys.readouterr().err
    assert main(words) == 0
    assert job_runs.summary("next")["options"]["by"] == ["customer"]
    assert (ns.load("next").labels == result.labels).mean() > 0.95
    assert len(ns.load("next").cut(2, X="new.parquet").labels) == 150
    assert len(result.cut(2, X=log()).labels) == 150


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "custmer"}, "Did you mean 'customer'"),
        ({"by": "customer", "features": "amont"}, "Did you mean 'amount'"),
        ({"by": "rounded", "features": "age"}, "too large to keep"),
        ({"time": "day"}, "needs `by`"),
        ({"by": "customer", "time": "amount"}, "over 1,000 different values"),
        ({"by": "customer", "features": "customer"}, "no other role"),
        ({"by": "customer", "features": "day"}, "cannot be summarised"),
        ({"by": "customer", "ids": "channel"}, "names no entity"),
        ({"by": "customer", "weights": "amount"}, "differ among the rows"),
        ({"by": "customer", "weights": np.ones(9)}, "would not fit"),
        ({"by": "nobody", "features": "age"}, "No row has a value"),
        ({"by": "customer", "features": "endless"}, "an infinite value"),
    ],
)
def test_bad_options_name_their_remedy(options, words):
    events = log().assign(nobody=None, rounded=2.0**53)
    if options.get("features") == "endless":
        events["endless"] = events["amount"].where(events.index != 99, np.inf)
    with pytest.raises(ns.InputError, match=words):
        ns.analyze(events, **options)


def test_only_analyze_groups_and_only_tables(capsys):
    with pytest.raises(ns.InputError, match="is for tables"):
        ns.analyze(np.ones((9, 2)), by="x0")
    assert job_runs.run("log.csv", "out", "--by=customer") == 2
    assert "use `analyze`" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_a_repeating_id_points_to_by(form, monkeypatch):
    def has_notice(rows, *ids):
        return "give `by` (--by)" in grouped(as_form(form, rows), ids=ids)[2]

    once = pd.DataFrame({"customer": 2**53 + np.arange(999), "x": np.linspace(0, 1, 999)})
    twice = pd.concat([once.assign(year=2023), once.assign(year=2024)], ignore_index=True)
    assert not has_notice(once, "customer")
    assert not has_notice(twice, "customer", "year")
    assert has_notice(twice, "customer")
    monkeypatch.setattr(keys, "_MAX_CHECKED_IDS", 100)  # Only some ids, each part by itself.
    monkeypatch.setattr("nanscale.io.readers.contract.in_runs", lambda parts, *_: parts)
    assert has_notice(twice, "customer")
    assert not has_notice(once, "customer")
