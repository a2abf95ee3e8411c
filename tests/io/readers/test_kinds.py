"""Flags, categories, ordinals, ids, dates and free text."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.io.column_kinds import Column
from nanscale.io.data import request_for, to_numpy
from nanscale.io.readers.columns import counts, guess
from tests.io.readers.notices import carried, decoded, kinds, mixed, opened

N = 120
AGREE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def customers():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "row": np.arange(N) + 1,
            "customer": rng.permutation(90_000)[:N] + 10_000,
            "spend": rng.normal(50, 9, N).round(2),
            "children": np.where(np.arange(N) % 7, rng.integers(4, size=N), np.nan),
            "member": np.resize(["Yes", "yes ", "No", "YES", "Yes", None, "No"], N),
            "paid": rng.random(N) < 0.5,
            "plan": rng.choice([1, 5], N),
            "zip": rng.choice([10115, 80331, 20095], N),
            "branch": rng.choice(["007", "012", "120"], N),
            "town": rng.choice(["Oulu", "Köln", "none", "Le Mans"], N),
            "answer": rng.choice(AGREE, N),
            "joined": pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(N) % 9, "D"),
            "comment": [f"we were there {at} times and liked it" for at in range(N)],
            "token": [f"k{at:x}" for at in range(N)],
            "rate": np.resize([0.3, 0.1 + 0.2], N),
        }
    )


@pytest.fixture(params=["frame", "csv", "xlsx", "parquet"])
def saved(request, tmp_path):
    def save(frame):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.{request.param}"
        if request.param == "parquet":
            frame.to_parquet(path, row_group_size=max(len(frame) // 7, 1))
        elif request.param != "frame":
            (frame.to_csv if request.param == "csv" else frame.to_excel)(path, index=False)
        return frame if request.param == "frame" else path

    return save


def test_kinds_and_levels_are_those_of_the_table_in_any_format(saved):
    table, notices = mixed(saved(frame := customers()))
    assert [(c.name, c.kind, *c.levels) for c in table.input_columns] == [
        ("row", "id"),
        ("customer", "id"),
        ("spend", "number"),
        ("children", "number"),
        ("member", "flag", "No", "Yes"),
        ("paid", "flag", "False", "True"),
        ("plan", "flag", "1", "5"),
        ("zip", "category", "10115", "20095", "80331"),
        ("branch", "category", "007", "012", "120"),
        ("town", "category", "Köln", "Le Mans", "none", "Oulu"),
        ("answer", "ordinal", *AGREE),
        ("joined", "date"),
        ("comment", "text"),
        ("token", "id"),
        ("rate", "number"),
    ]
    assert table.input_columns == mixed(frame)[0].input_columns
    notices.only("row numbers: 'row'; unique keys: 'customer', 'token'; dates .*free text")
    found = decoded(table)
    assert_array_equal(found[["spend", "children"]], frame[["spend", "children"]])
    assert (
        found.member.fillna("").tolist() == frame.member.str.strip().str.title().fillna("").tolist()
    )
    for name in ["paid", "plan", "zip", "branch", "town", "answer"]:
        assert found[name].tolist() == frame[name].astype(str).tolist()
    assert table.select([6, 0]).columns == (table.columns[6], table.columns[0])


def test_what_goes_beside_the_labels(saved):
    frame = customers()[["customer", "spend", "children", "plan", "branch", "member"]]
    table, _ = mixed(saved(frame), ids="branch", exclude="children", weights="plan")
    assert table.names == ("spend", "member")
    assert [(c.name, c.kind, c.why) for c in table.left_out[1:]] == [
        ("children", "number", "excluded"),
        ("plan", "number", "the weights"),
        ("branch", "id", "named in `ids`"),
    ]
    text = carried(table)
    assert list(text) == ["customer", "children", "branch", "member"]
    assert text.branch.tolist() == frame.branch.tolist()
    assert text.member[:5].tolist() == frame.member[:5].tolist()


def test_ids_without_kinds(saved):
    frame = pd.DataFrame({"key": [1.5, 2.25, 1.75], "x": [3.5, 1, 2]})
    table, notices = mixed(saved(frame), mixed=False, ids="key")
    assert table.names == ("x",)
    assert carried(table).key.astype(float).tolist() == frame.key.tolist()
    notices.only()


def test_the_user_overrules_the_guess(saved):
    source = saved(customers())
    table, _ = mixed(source, features=["row", "children"], categories="children", explained="town")
    assert [(c.kind, len(c.levels)) for c in table.columns] == [
        ("number", 0),
        ("category", 4),
        ("category", 4),
    ]
    assert table.explained == ("town",)
    with pytest.raises(ns.InputError, match="dates or times: 'joined'"):
        mixed(source, features="joined")
    with pytest.raises(ns.InputError, match="Did you mean 'town'"):
        mixed(source, categories="twon")
    with pytest.raises(ns.InputError, match="'zip' cannot be both"):
        mixed(source, categories="zip", ids="zip")


def test_table_of_words(saved):
    frame = pd.DataFrame(
        {"pet": ["cat", "dog", None, "eel"] * 5, "size": ["low", "high", None, "medium"] * 5}
    )
    assert_array_equal(
        to_numpy(mixed(source := saved(frame))[0])[:4], [[0, 0], [1, 2], [np.nan] * 2, [2, 1]]
    )
    with pytest.raises(ns.InputError, match="`analyze` uses columns of words"):
        ns.open(source)
    opened(saved(frame.assign(x=0.5)))[1].only("not numeric: 'pet', 'size'. `analyze`")
    with pytest.raises(ns.InputError, match=r"No column can tell groups apart.*'token'"):
        mixed(saved(customers()[["row", "token"]]))


def test_width_and_a_full_stop_make_no_new_category(saved):
    words = ["male", "male", "Male.", "ｍａｌｅ", "café", "café.", "café", "n.a."]  # noqa: RUF001
    table, _ = mixed(saved(pd.DataFrame({"word": words * 5, "x": np.arange(40) / 3})))
    assert table.columns[0].levels == ("café", "male")


def test_gap_markers_among_words(saved):
    frame = pd.DataFrame({"a": ["x", "?", "Refused", "y", "-9", "x"], "b": [1, 2, -9, 1, 2, 1]})
    table, _ = mixed(saved(frame), na_values=["refused", -9])
    assert [column.levels for column in table.columns] == [("x", "y"), ("1", "2")]
    assert np.isnan(to_numpy(table)).sum(axis=0).tolist() == [3, 1]


def test_numbers_and_words_in_one_column(saved):
    amounts = [f"{at}.5" for at in range(40)]
    frame = pd.DataFrame({"amount": ["-", *amounts[1:]], "doors": ["2", "3", "4", "5more"] * 10})
    table, _ = mixed(saved(frame))
    assert kinds(table) == {"amount": "number", "doors": "category"}
    assert_array_equal(to_numpy(table)[:2, 0], [np.nan, 1.5])
    with pytest.raises(ns.InputError, match=r"'amount' holds numbers.*'oops'"):
        mixed(saved(frame.assign(amount=[*amounts[1:], "oops"])))
    table, notices = mixed(saved(frame.assign(amount=[*amounts[9:], *["oops"] * 9])))
    assert table.names == ("doors",)
    notices.only("numbers mixed with words: 'amount'", "'oops'.*`categories`")


@pytest.mark.parametrize("saved", ["frame", "csv", "parquet"], indirect=True)
def test_rare_categories_are_pooled_by_their_exact_counts(saved):
    rng = np.random.default_rng(0)
    words = np.r_[rng.integers(60, size=24_000), 60 + np.arange(3 * counts.MOST_VALUES)]
    column = pd.Series(rng.permutation(words)).map("w{}".format)
    table, _ = mixed(saved(pd.DataFrame({"word": column, "x": 0.5})))
    common = column.value_counts().sort_index().sort_values(ascending=False, kind="stable")[:49]
    assert table.columns[0].has_pool
    assert set(table.columns[0].levels[:-1]) == set(common.index)
    assert (
        decoded(table).word.tolist() == column.where(column.isin(common.index), "(other)").tolist()
    )


def test_counts_do_not_grow_with_the_values():
    markers, total = request_for().markers, counts.ValueCounts()
    for start in range(0, 20_000, 700):
        values = pd.array([*range(start, start + 700), -1, -1, -1], "int64[pyarrow]")
        total += counts.ValueCounts.of(values.__arrow_array__(), markers, counts.MOST_VALUES)
        assert len(total.spellings) <= counts.MOST_VALUES
    assert "-1" in total.spellings


def test_values_after_the_first_rows_count(saved, monkeypatch):
    monkeypatch.setattr(guess, "_FIRST_ROWS", 10)
    frame = pd.DataFrame(
        {"n": [0, 1] * 20 + [2], "flag": [0] * 40 + [1], "word": [None] * 39 + ["a", "b"]}
    )
    assert kinds(mixed(saved(frame))[0]) == {"n": "number", "flag": "flag", "word": "flag"}


@pytest.mark.parametrize("saved", ["frame", "parquet"], indirect=True)
def test_categoricals_and_the_index(saved):
    frame = pd.DataFrame(
        {
            "rank": pd.Categorical(list("jqkjqk"), list("kxqj"), ordered=True),
            "team": pd.Categorical(list("312312")),
        },
        index=[9, 3, 4, 7, 1, 0],
    )
    table, notices = mixed(saved(frame))
    assert [(c.kind, *c.levels) for c in table.columns] == [
        ("ordinal", *"kqj"),
        ("category", *"123"),
    ]
    assert carried(table)["index"].tolist() == frame.index.tolist()
    notices.only()


@pytest.mark.parametrize(
    "scale",
    [
        ["Never", "Rarely", "Sometimes", "Often", "Always"],
        ["low", "medium", "high"],
        ["Poor", "Fair", "Good", "Very good", "Excellent"],
        ["very_dissatisfied", "somewhat_dissatisfied", "satisfied", "very_satisfied"],
        ["Disagree strongly", "Neither agree nor disagree", "Agree strongly"],
        ["Not at all important", "Slightly important", "Very important"],
    ],
)
def test_answer_scales(scale):
    table, _ = mixed(pd.DataFrame({"a": sorted(scale) * 3, "b": [*scale[1:], "banana"] * 3}))
    assert (table.columns[0].kind, *table.columns[0].levels) == ("ordinal", *scale)
    assert table.columns[1].kind == "category"


def test_amounts_that_all_differ_are_numbers():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "income": np.unique(rng.lognormal(11, 0.5, 400).astype(int))[:300],
            "pressure": rng.normal(101_325, 900, 300).astype(int),
            "shuffled": rng.permutation(400)[:300] + 5000,
            "storeId": rng.integers(200, size=300),
        }
    )
    assert list(kinds(mixed(frame)[0]).values()) == ["number", "number", "id", "id"]


def test_new_rows_are_coded_as_the_fit_was(saved):
    known = [
        Column("town", "category", levels=("Köln", "Oulu", "Pori")),
        Column("spend"),
        Column("absent", "flag", levels=("No", "Yes")),
        Column("branch", "category", levels=("007", "012", "(other)"), has_pool=True),
        Column("row"),
    ]
    frame = pd.DataFrame(
        {
            "row": [1, 2, 3],
            "branch": [12, 99, None],
            "town": [" OULU", "Rome", "Köln"],
            "key": 5,
            "spend": 2.5,
        }
    )
    table, notices = mixed(source := saved(frame), known=known)
    assert table.columns == tuple(known)
    assert_array_equal(
        to_numpy(table).T,
        [[1, np.nan, 0], [2.5] * 3, [np.nan] * 3, [1, 2, np.nan], [1, 2, 3]],
    )
    assert list(carried(table)) == ["branch", "town", "key"]
    notices.only("lacks the columns 'absent'", "of 'town' that the fit did not see.*'Rome'")
    with pytest.raises(ns.InputError, match="none of the result's columns 'absent'"):
        mixed(source, known=known[2:3])
    with pytest.raises(ns.InputError, match="'town'"):
        mixed(source, known=[Column("town")])


@pytest.mark.parametrize(
    "ranges",
    [
        ["Under 18", "18-24", "25 to 64", "65+"],
        ["Less than $5,000", "$5,000 - $19,999", "$20,000 or more"],
        ["0", "1", "2-3 times", "more than 3"],
        ["(0, 2.5]", "(2.5, 10]", "(10, 100]"],
        ["9.0_18.5", "18.5_to_24.9", "25.0_plus"],
    ],
)
def test_ranges_are_ordinal(ranges):
    [column] = mixed(pd.DataFrame({"band": ranges[::-1] * 5}))[0].columns
    assert (column.kind, list(column.levels)) == ("ordinal", ranges)


@pytest.mark.parametrize(
    "scores", [["1-2", "0-3", "2-4"], ["2-1", "0-1", "3-4"], ["1-2", "3-4", "x"]]
)
def test_what_is_no_run_of_ranges_is_a_category(scores):
    assert kinds(mixed(pd.DataFrame({"result": scores * 5}))[0]) == {"result": "category"}
