"""Every figure of a cluster profile, against pandas on the labelled input."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nanscale as ns
from nanscale.results.profiles import statistics
from tests import job_runs

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")

TRAIT = re.compile(r"(.+) \((median )?(.+) against (.+) elsewhere(, from a sample)?\)")


def customers(n_rows, seed=0):
    """Three groups that overlap, in numbers, a flag and a category, with gaps."""
    rng = np.random.default_rng(seed)
    group = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    is_typical = rng.random((2, n_rows)) < 0.85
    frame = pd.DataFrame(
        {
            "spend (€)": rng.lognormal(3 + 1.5 * group, 0.4).round(2),
            "age": rng.normal(np.array([45, 25, 65])[group], 6).round(),
            "tiny": rng.normal(np.array([0, 3, 0])[group]) * 1e-7,
            "plan": np.array(["free", "it's `full`", "basic"])[(group + ~is_typical[0]) % 3],
            "member": np.where((group == 2) == is_typical[1], "yes", "no"),
            "churned": np.where(rng.random(n_rows) < 0.1 + 0.7 * (group == 1), "left", "stayed"),
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.1)


def claimed_by(claim, frame):
    """The column, and for a share whether each row meets the claim."""
    if found := re.fullmatch(r"(?:higher|lower) (.+)", claim):
        return frame[found[1]], None
    if found := re.fullmatch(r"(?:more|less) (.+)", claim):
        return frame[found[1]], frame[found[1]].isin(["yes", "y", "Yes", "true", True])
    claim = re.sub("mostly |more often ", "", claim)
    name = max((name for name in frame if claim.startswith(f"{name} ")), key=len)
    column, (verb, _, rest) = frame[name], claim.removeprefix(f"{name} ").partition(" ")
    if (verb, rest) == ("is", "missing"):
        return column.isna(), column.isna()
    if verb == "is" and rest.startswith("not "):
        return column, ~column.isin(rest.removeprefix("not ").split(" nor "))
    if verb == "is" and not pd.api.types.is_numeric_dtype(column):
        return column, column.isin(rest.split(" or "))
    limits = [float(text.replace(",", "")) for text in re.split(" to | or ", rest)]
    if verb == "from":
        return column, column.between(*limits)
    return column, {"is": column.isin(limits), "above": column.gt(limits[0])}.get(
        verb, column.lt(limits[0])
    )


def assert_description_holds(description, frame, is_own, weights):
    """Gives how many figures say that they are from a sample."""
    n_sampled = 0
    for trait in re.split(r"(?<=\)); ", description):
        claim, is_median, *texts, is_sampled = TRAIT.fullmatch(trait).groups()
        column, meets = claimed_by(claim, frame)
        n_sampled += bool(is_sampled)
        for text, rows in zip(texts, (is_own, ~is_own), strict=True):
            rows = rows & column.notna()
            if not is_median:
                share = np.average(meets[rows], weights=weights[rows])
                if text is texts[0] and not re.search("^(more|less) |more often", claim):
                    assert share > (0.5 if "mostly" in claim else 0.8), trait
                said = {"under 1%": 0.25, "over 99%": 99.75}.get(text) or float(text[:-1])
                assert abs(said - 100 * share) <= (5 if is_sampled else 0.5 + 1e-9), trait
                continue
            said, values = float(text.replace(",", "")), column[rows].repeat(weights[rows])
            if is_sampled or weights.max() > 1:
                room = 0.08 if is_sampled else 0.005
                assert (values < said).mean() - room <= 0.5 <= (values <= said).mean() + room
            else:
                assert said == pytest.approx(values.median(), rel=5.01e-4, abs=0), trait
    return n_sampled


def assert_clusters_hold(result, frame, weights):
    labelled = result.labels >= 0
    frame, labels, weights = frame[labelled], result.labels[labelled], weights[labelled]
    n_sampled = 0
    for number, cluster in result.clusters.iterrows():
        is_own = labels == number
        assert cluster["size"] == is_own.sum()
        assert cluster["share"] == pytest.approx(np.average(is_own, weights=weights))
        picked = frame.index.isin(frame.query(cluster["rule"]).index)
        hits = weights[picked & is_own].sum()
        assert cluster["precision"] == pytest.approx(hits / weights[picked].sum())
        assert cluster["recall"] == pytest.approx(hits / weights[is_own].sum())
        n_sampled += assert_description_holds(cluster["description"], frame, is_own, weights)
    return n_sampled


@pytest.mark.slow
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("is_large", [False, True])
def test_descriptions_and_rules_agree_with_pandas(monkeypatch, is_large, is_weighted):
    if is_large:
        monkeypatch.setattr(statistics, "_MAX_ROWS_HELD", 1000)
        monkeypatch.setattr(statistics, "_MAX_ROWS_OF_A_CLUSTER", 500)
    frame = customers(4000)
    weights = np.arange(len(frame)) % 4 if is_weighted else np.ones(len(frame), int)
    result = ns.analyze(frame, k=3, explain="churned", weights=weights if is_weighted else None)
    assert (assert_clusters_hold(result, frame, weights) > 0) == is_large
    assert result.clusters[["precision", "recall"]].min(axis=None) > 0.7
    assert result.clusters["description"].str.contains("churned is mostly left").sum() == 1
    assert not result.clusters["rule"].str.contains("churned").any()


@pytest.mark.slow
def test_a_few_of_many_towns_do_not_describe_a_cluster():
    rng, is_rural = np.random.default_rng(0), np.arange(3000) % 3 > 0
    towns = np.where(is_rural, [f"v{n}" for n in rng.integers(30, size=3000)], "Capital")
    frame = pd.DataFrame(rng.normal(size=(3000, 2)) + 5 * is_rural[:, None], columns=["a", "b"])
    result = ns.analyze(frame := frame.assign(town=towns), k=2)
    assert_clusters_hold(result, frame, np.ones(3000, int))
    assert "town is not Capital" in result.clusters["description"][0]
    assert "town is Capital" in result.clusters["description"][1]


@pytest.mark.parametrize("name", ["penguins", "vote", "heart_c", "colic", "credit_a"])
def test_so_do_those_of_real_tables(data_folder, name):
    [file] = (data_folder / "groups").glob(f"{name}.*")
    frame = pd.read_csv(file, keep_default_na=False, na_values=[""]).drop(columns="class")
    assert assert_clusters_hold(ns.analyze(frame), frame, np.ones(len(frame), int)) == 0


@pytest.mark.slow
def test_quartiles_shares_and_single_rows_agree_with_pandas(tmp_path):
    frame = customers(1500)
    frame.loc[77, "age"] = 900
    (result := ns.analyze(frame, k=3)).save(tmp_path)
    summary = job_runs.summary(tmp_path)
    for number, cluster in enumerate(summary["clusters"]):
        own = frame[result.labels == number]
        assert cluster["sample_size"] is None
        assert cluster["mean_confidence"] == pytest.approx(result.confidence[own.index].mean())
        assert {"age", "plan"} <= cluster["columns"].keys()
        for name, profile in cluster["columns"].items():
            assert profile["missing_share"] == pytest.approx(own[name].isna().mean())
            if "quartiles" in profile:
                assert_allclose(profile["quartiles"], own[name].quantile([0.25, 0.5, 0.75]))
            else:
                shares = {level: share for level, share in profile["shares"].items() if share}
                assert shares == pytest.approx(own[name].value_counts(normalize=True).to_dict())
        assert len(cluster["typical_rows"]) == 3
        for typical in cluster["typical_rows"]:
            assert typical["values"] == own.loc[typical["row"], list(typical["values"])].to_dict()
            assert typical["outlier_score"] < np.median(result.outlier_score[own.index])
    strangest = summary["strangest_rows"]
    expected = pd.Series(result.outlier_score).nlargest(10).index.tolist()
    assert [each["row"] for each in strangest] == expected
    assert (strangest[0]["row"], strangest[0]["values"]) == (77, {"age": 900})


@pytest.mark.slow
def test_hide_rows_leaves_no_single_row_in_the_summary_or_the_report(tmp_path):
    frame = customers(600).assign(customer=[f"person-{number}" for number in range(600)])
    frame.loc[77, "age"] = 98765
    for hide_rows in (False, True):
        folder = tmp_path / str(hide_rows)
        ns.analyze(frame, k=3, ids="customer", hide_rows=hide_rows).save(folder)
        page, summary = ((folder / name).read_text() for name in ("report.html", "summary.json"))
        assert ["person-" in page, "98,765" in page, "98765" in summary] == [not hide_rows] * 3


@pytest.mark.slow
def test_a_cluster_that_only_its_gaps_set_apart_is_called_so(tmp_path):
    """Some rows lack x, which alone parts the groups. They all get the label of the largest."""
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(-9, 1, 200), rng.normal(0, 1, 30), rng.normal(9, 1, 200), [np.nan] * 400]
    y = np.r_[rng.normal(size=400 + 30) * 2, rng.normal(size=400) * 0.2]
    frame = pd.DataFrame({"x": x, "y": y})
    options = {"k": 3, "features": ["x", "y"], "method": "mixture"}
    (result := ns.analyze(frame, **options)).save(tmp_path)
    flagged = [each["is_gap_pattern"] for each in job_runs.summary(tmp_path)["clusters"]]
    gaps = frame["x"].isna().groupby(result.labels).mean()
    assert flagged == (gaps > 0.5).tolist()
    assert sum(flagged) == 1
    assert "little more than a pattern of gaps" in (tmp_path / "report.html").read_text()
    assert result.clusters["description"][gaps.idxmax()].startswith("x is mostly missing")
