"""`Result.drift`, and the drift in the summary and the report of `predict`."""

import json
import shutil
from html import unescape

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr

import nanscale as ns
from nanscale.cli import main
from tests import job_runs
from tests.release.cases import FORMAT_1, FORMAT_2
from tests.shared_clusters import on_engines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::nanscale.Notice")]
FEATURES = ["age", "spend", "visits", "hour", "shop", "town"]


def customers(n_rows, seed):
    """Two groups, in numbers with gaps and ties, an hour around midnight, and categories."""
    rng = np.random.default_rng(seed)
    is_second = rng.random(n_rows) < 0.3
    odds = 1 / np.arange(1, 41)
    rows = {
        "age": rng.normal(35 + 25 * is_second, 4),
        "spend": rng.lognormal(5 + 2 * is_second, 0.4),
        "visits": rng.poisson(0.5 + 3 * is_second).astype(float),
        "hour": rng.normal(23.5, 2, n_rows) % 24,
        "shop": np.where(is_second ^ (rng.random(n_rows) < 0.1), "web", "store"),
        "town": rng.choice([f"town {n}" for n in range(40)], n_rows, p=odds / odds.sum()),
    }
    return pd.DataFrame(rows).mask(rng.random((n_rows, 6)) < [0.1, 0.05, 0, 0, 0.05, 0])


def psi_in_pandas(then, now, bins=None):
    """Gaps are a bin of their own."""
    if bins is not None:
        then, now = (
            pd.cut(each, [-np.inf, *bins, np.inf], right=False, labels=False)
            for each in (then, now)
        )
    shares = [each.value_counts(normalize=True, dropna=False) for each in (then, now)]
    old, new = pd.concat(shares, axis=1).fillna(0).clip(lower=1e-4).to_numpy().T
    return ((new - old) * np.log(new / old)).sum()


@pytest.fixture(scope="module")
def then():
    return customers(1000, 0)


@pytest.fixture(scope="module")
def result(then):
    return ns.analyze(then, k=2, features=FEATURES, cyclic={"hour": 24})


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("drift") / "result")
    return folder


def predicted(result, rows, folder):
    rows.to_parquet(folder / "rows.parquet")
    assert main(f"predict {result} {folder}/rows.parquet -o {folder}/out --overwrite".split()) == 0
    return job_runs.summary(folder / "out")


def test_the_figures_agree_with_pandas(result, saved, then):
    now = customers(700, 1)
    now = now.assign(age=now["age"] + 3, spend=now["spend"].mask(now.index % 4 == 0))
    now.loc[::5, "shop"] = "kiosk"
    now.iloc[:10] = np.nan
    found = ns.load(saved).drift(now)
    pd.testing.assert_frame_equal(found, result.drift(now))
    stored = json.loads((saved / "baseline.json").read_text())["rows"]["columns"]
    for name in FEATURES:
        expected = psi_in_pandas(then[name], now[name], stored[name]["edges"] or None)
        assert found.loc[name, "psi"] == pytest.approx(expected, rel=1e-9)
    deciles = then["age"].quantile(np.arange(1, 10) / 10)
    expected = psi_in_pandas(then["age"], now["age"], deciles)
    assert found.loc["age", "psi"] == pytest.approx(expected, rel=0.05)
    for when, rows in {"then": then, "now": now}.items():
        assert found[f"gaps_{when}"].tolist() == pytest.approx(rows.isna().mean().tolist())
        typical = found[f"typical_{when}"]
        assert typical[:3].tolist() == pytest.approx(rows[FEATURES[:3]].median().tolist())
        assert typical[4:].tolist() == ["store", "town 0"]
        assert 23 < typical["hour"] < 24
    assert found["unseen"].to_dict() == dict.fromkeys(FEATURES, 0) | {
        "shop": now["shop"].eq("kiosk").mean()
    }
    assigned = result.assign(now).query("cluster >= 0")
    expected = psi_in_pandas(pd.Series(result.labels), assigned["cluster"])
    assert found.attrs["clusters"]["psi"] == pytest.approx(expected)
    assert found.attrs["outliers"]["now"] == (assigned["outlier_score"] > 3).mean()


def test_its_own_rows_have_not_drifted_even_as_float32(result, then):
    assert not result.drift(then.astype(dict.fromkeys(FEATURES[:4], "float32")))["psi"].any()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"spend": lambda rows: rows["spend"] * 100}, "as if in another unit (about "),
        ({"spend": lambda rows: rows["spend"] / 100}, " times smaller)"),
        ({"age": lambda rows: rows["age"] + 60}, "age: median 9"),
        ({"age": np.nan}, "age: 100% gaps, was "),
        ({"age": 40.0}, "and hardly any other value"),
        ({"shop": "kiosk"}, "shop: 100% in categories that the fit did not see, was 0%"),
        ({"shop": "web"}, "shop: 100% are 'web', was 3"),
        ({"hour": lambda rows: (rows["hour"] + 6) % 24}, "hour: median 5."),
    ],
)
def test_the_cause_is_said_in_words(result, change, words):
    [name] = change
    cause = result.drift(customers(600, 2).assign(**change)).attrs["causes"][0]
    assert cause.startswith(f"{name}: ")
    assert words in cause
    assert ("unit" in cause) == (name == "spend")


def test_rows_that_are_paired_wrongly_show_as_outliers(result, then):
    drift = result.drift(then.assign(age=then["age"].to_numpy()[::-1]))
    assert not drift["psi"].any()
    assert "of the rows fit no cluster well" in drift.attrs["causes"][0]


def test_rows_without_any_value_are_drift(result, then):
    drift = result.drift(then.mask(np.ones(then.shape, bool)))
    assert drift.attrs["causes"][0].startswith("100% of the rows have no value at all, was 0%")


def test_predict_gives_a_notice_and_a_report_and_names_its_model(result, saved, tmp_path):
    rows = customers(500, 3)
    summary = predicted(saved, rows, tmp_path)
    assert (summary["notices"], summary["drift"]["causes"]) == ([], [])
    assert "No major drift" in (tmp_path / "out/report.html").read_text()

    summary = predicted(saved, rows.assign(spend=rows["spend"] * 100), tmp_path)
    [notice], causes = summary["notices"], summary["drift"]["causes"]
    assert causes[0].startswith("spend: median 1")
    assert causes[0] in notice
    assert "fit no cluster well" in notice
    page = unescape((tmp_path / "out/report.html").read_text())
    assert all(text in page for text in (*causes, result.model_id))
    for folder in (saved, tmp_path / "out"):
        assert job_runs.summary(folder)["model_id"] == result.model_id == ns.load(folder).model_id
        assert job_runs.stored(folder).attrs["model_id"] == result.model_id
        assert (
            pq.read_schema(folder / "labels.parquet").metadata[b"model_id"].decode()
            == result.model_id
        )
    pd.testing.assert_frame_equal(ns.load(tmp_path / "out").drift(rows), result.drift(rows))
    assert job_runs.summary(saved)["drift"] is None


def test_a_change_of_the_mix_is_reported_and_is_no_fault(saved, tmp_path, capsys):
    rows = customers(1500, 4)
    summary = predicted(saved, rows[(rows["shop"] == "web") | (rows.index < 300)], tmp_path)
    assert summary["notices"] == []
    assert summary["drift"]["causes"][-1].startswith("cluster ")
    assert summary["drift"]["causes"][-1] in capsys.readouterr().out


def test_an_edit_has_its_own_id_and_clusters(result, saved, then):
    named, finer = result.rename(["a", "b"]), result.cut(3)
    assert len({result.model_id, named.model_id, finer.model_id}) == 3
    assert ns.load(saved).rename(["a", "b"]).model_id == named.model_id
    clusters = finer.drift(then).attrs["clusters"]
    assert clusters["then"] == clusters["now"] == pytest.approx(finer.clusters["share"].tolist())


def test_weights_do_not_count_since_new_rows_have_none(then, tmp_path):
    then.assign(weight=np.exp(then["age"].fillna(0) / 10)).to_parquet(tmp_path / "then.parquet")
    options = ["--weights=weight", "--features=age,spend"]
    assert job_runs.run(tmp_path / "then.parquet", tmp_path / "model", *options) == 0
    drift = predicted(tmp_path / "model", then, tmp_path)["drift"]
    assert [each["psi"] for each in (*drift["columns"].values(), drift["clusters"])] == [0, 0, 0]


def test_the_mask_of_a_grid_dilutes_nothing(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 60, 50)) + 9 * (np.arange(50) % 2)
    values[:, 6:] = np.nan
    grid = xr.Dataset({"heat": (("y", "x"), values[0]), "rain": (("y", "x"), values[1])})
    grid.to_zarr(tmp_path / "then.zarr", zarr_format=2)
    (warmer := grid.assign(heat=grid["heat"] + 2)).to_zarr(tmp_path / "now.zarr", zarr_format=2)
    assert job_runs.run(tmp_path / "then.zarr", tmp_path / "model") == 0
    assert main(f"predict {tmp_path}/model {tmp_path}/now.zarr -o {tmp_path}/out".split()) == 0
    assert "A map of the clusters" in (tmp_path / "out/report.html").read_text()
    heat = job_runs.summary(tmp_path / "out")["drift"]["columns"]["heat"]
    then, now = (each["heat"].to_series().dropna() for each in (grid, warmer))
    edges = json.loads((tmp_path / "model/baseline.json").read_text())["rows"]["columns"]["heat"][
        "edges"
    ]
    assert heat["psi"] == pytest.approx(psi_in_pandas(then, now, edges))
    assert heat["gaps_now"] == 0
    half_lost = ns.load(tmp_path / "model").drift(grid.where(grid["x"] < 4))
    assert "of the cells have no value at all, was 90%" in half_lost.attrs["causes"][0]


def test_wide_rows_get_a_short_notice(tmp_path):
    rng = np.random.default_rng(0)
    groups = np.tile(rng.normal(size=(4, 400)), (50, 1))
    then, now = (
        pd.DataFrame(rng.normal(size=(200, 400)) + groups).add_prefix("<script>") for _ in range(2)
    )
    then.to_parquet(tmp_path / "then.parquet")
    assert job_runs.run(tmp_path / "then.parquet", tmp_path / "model") == 0
    drift = predicted(tmp_path / "model", now, tmp_path)["drift"]
    assert max(each["psi"] for each in drift["columns"].values()) > 0.25
    assert drift["max_psi"] == 0
    [notice] = predicted(tmp_path / "model", now + 20, tmp_path)["notices"]
    assert notice.endswith("; and 394 more.")
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_new_values_of_a_pooled_category_are_suspect():
    rows = customers(600, 6).assign(code=[f"c{n % 2 or n % 140}" for n in range(600)])
    result = ns.analyze(rows, k=2, features=["age", "code"], categories="code")
    change = result.drift(rows.assign(code="new")).loc["code", "change"]
    assert change.startswith("100% in rare or unseen categories, was ")


def test_format_1_gives_gaps_and_cluster_shares():
    result = ns.load(FORMAT_1 / "expected")
    same = result.drift(FORMAT_1 / "rows.csv")
    assert same["psi"].isna().all()
    assert same["gaps_then"].tolist() == same["gaps_now"].tolist()
    assert (same.attrs["clusters"]["psi"], same.attrs["outliers"]) == (0, None)
    rows = ns.open(FORMAT_1 / "rows.csv", na_values=-200, features=list(same.index)).to_numpy()
    emptied = pd.DataFrame(rows, columns=same.index).assign(**{same.index[0]: np.nan})
    assert any(
        c.startswith(f"{same.index[0]}: 100% gaps") for c in result.drift(emptied).attrs["causes"]
    )


def test_format_2_also_gives_categories_and_outliers(tmp_path, capsys):
    folder, file = FORMAT_2 / "mixture", FORMAT_2 / "customers.csv"
    result, rows = ns.load(folder), pd.read_csv(file)
    known = result.drift(file)["psi"].dropna()
    assert len(known)
    assert not known.any()
    name = known.index[0]
    rows[name] = rows[name].dropna().iloc[0]
    assert result.drift(rows).loc[name, "change"].startswith("100% are")
    assert result.drift(file).attrs["outliers"]["then"] == np.mean(result.outlier_score > 3)
    assert main(f"predict {folder} {file} -o {tmp_path} --max-drift 0.5".split()) == 0
    assert "cannot test their values" in capsys.readouterr().err
    assert "compared by its gaps alone" in (tmp_path / "report.html").read_text()
    assert ns.load(tmp_path).model_id == result.model_id


def test_a_damaged_baseline_is_named(saved, then, tmp_path):
    (shutil.copytree(saved, tmp_path / "copy") / "baseline.json").write_text("{}")
    with pytest.raises(ns.InputError, match=r"baseline\.json is damaged"):
        ns.load(tmp_path / "copy").drift(then)


@on_engines("dask", "ray")
def test_workers_count_what_threads_do(shared_engine, result, tmp_path):
    rows = customers(150_000, 5)
    rows.loc[::7, "shop"] = "kiosk"
    rows.to_parquet(tmp_path / "rows.parquet", row_group_size=30_000)
    with ns.engine("threads"):
        expected = result.drift(tmp_path / "rows.parquet")
    with ns.engine(shared_engine):
        found = result.drift(tmp_path / "rows.parquet")
    pd.testing.assert_frame_equal(found, expected)
    assert found.attrs == expected.attrs
    assert found.loc["shop", "unseen"] == rows["shop"].eq("kiosk").mean()
    assert found.loc["age", "typical_now"] == pytest.approx(rows["age"].median(), abs=0.1)
