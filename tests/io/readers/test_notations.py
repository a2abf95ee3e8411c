"""Limits, accountants' signs, units, durations, other digits and a spreadsheet's errors."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.io.data import to_numpy
from tests.io.readers.notices import kinds, mixed, opened
from tests.io.readers.table_forms import in_form

N = np.nan
COLUMNS = {
    "limits": (["<0.4", "0.8", "< 0.4", ">50", "≤1"], [0.2, 0.8, 0.2, 50, 0.5], "below: 3 .* 1 in"),
    "limit of a unit": (["<2 mg/l", "3 mg/l", "<1", "7 mg/l"], [1, 3, 0.5, 7], "half the limit"),
    "brackets": (["(12.5)", "4", "(3)", "8.5"], [-12.5, 4, -3, 8.5], ""),
    "trailing minus": (["7.25-", "1.5", "2-", "6"], [-7.25, 1.5, -2, 6], ""),
    "currency": (["($1,200.50)", "$4", "-$3", "$0.5"], [-1200.5, 4, -3, 0.5], r"their \$"),
    "unit": (["3.1 kg", "2.8kg", None, "-4 kg"], [3.1, 2.8, N, -4], "their unit, 'kg'"),
    "plural": (["1 year", "2 years", "30 years"], [1, 2, 30], "their unit, 'year'"),
    "clock": (["0:45:00", "1:30:00", "0:05:30.5"], [2700, 5400, 330.5], "in seconds"),
    "days": (
        ["1 days 02:00:00", "0 days 00:01:00", "-1 days +23:00:00"],
        [93600, 60, -3600],
        "sec",
    ),
    "iso": (["PT1H30M", "P1D", "PT0.5S"], [5400, 86400, 0.5], "in seconds"),
    "spoken": (["45 min", "1 h 5 min", "2h"], [2700, 3900, 7200], "in seconds"),
    "full width": (["３９．１", "－２", "5.5"], [39.1, -2, 5.5], ""),  # noqa: RUF001
    "arabic": (["٣٩", "2.5", "۴"], [39, 2.5, 4], ""),
    "errors": (["1.5", "#DIV/0!", "2", "#WERT!", "#ЗНАЧ!", "7"], [1.5, N, 2, N, N, 7], "'v': 3"),
}


def table_with(cells):
    return pd.DataFrame({"x": np.arange(len(cells)) + 0.25, "v": cells})


@pytest.mark.slow
@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "jsonl", "pandas"])
@pytest.mark.parametrize("case", COLUMNS)
def test_column_is_read_as_numbers(tmp_path, case, form):
    cells, values, notice = COLUMNS[case]
    table, notices = mixed(in_form(table_with(cells), form, tmp_path))
    assert kinds(table)["v"] == "number"
    assert_array_equal(to_numpy(table)[:, 1], values)
    notices.only(notice, "unit, 'mg/l'" * (case == "limit of a unit"))


@pytest.fixture
def read(tmp_path):
    return lambda cells, **options: opened(in_form(table_with(cells), "csv", tmp_path), **options)


def test_named_limit_is_a_gap(read):
    data, notices = read(["<0.4", "0.8", "< 0.4", "3"], na_values="<0.4")
    assert_array_equal(data.to_numpy()[:, 1], [N, 0.8, N, 3])
    notices.only()


def test_durations_are_numbers_for_open_only_by_name(read):
    cells = COLUMNS["clock"][0]
    assert read(cells)[0].feature_names == ["x"]
    assert_array_equal(read(cells, features="v")[0].to_numpy().ravel(), COLUMNS["clock"][1])


@pytest.mark.parametrize("form", ["parquet", "pandas", "polars", "xlsx", "csv"])
def test_stored_durations(tmp_path, form):
    frame = table_with(pd.to_timedelta([90, None, 7200, 100_000], "s"))
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in [("x", "v"), *frame.astype(object).where(frame.notna(), None).to_numpy()]:
            book.active.append(list(row))
        book.save(source := tmp_path / "t.xlsx")
    else:
        source = in_form(frame, form, tmp_path)
    assert_array_equal(to_numpy(mixed(source)[0])[:, 1], [90, N, 7200, 100_000])


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["08:30:00", "13:15:00", "22:00:00"], "date"),
        (["<30", "30-50", ">50"], "ordinal"),
        (["12A", "3B", "7A"], "category"),
        (["1st", "2nd", "3rd"], "category"),
    ],
)
def test_what_only_looks_like_an_amount(tmp_path, cells, kind):
    assert kinds(mixed(in_form(table_with(cells * 5), "csv", tmp_path))[0])["v"] == kind


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_two_units_in_one_column_are_never_one_scale(tmp_path, form):
    cells = [f"{at}.5 kg" for at in range(30)] + ["900 g"]
    table, notices = mixed(source := in_form(table_with(cells), form, tmp_path))
    assert table.names == ("x",)
    notices.only("Not used .* 'v'", "'v' holds numbers.*'900 g'")
    with pytest.raises(ns.InputError, match="'v'"):
        mixed(source, features="v")


def test_lists_of_choices(tmp_path):
    (path := tmp_path / "t.csv").write_text('age,picked\n31,"1,2"\n45,3\n28,"2,4"\n52,1\n')
    opened(path)[1].only("'1,2' .* may list choices.*--categories.*--decimal")
    opened(path, decimal=",")[1].only()
    table, notices = mixed(path, categories="picked")
    assert set(table.columns[1].levels) == {"1", "3", "1,2", "2,4"}
    notices.only()
    path.write_text("age;score\n31;1,2\n45;0,75\n28;2,4\n")
    opened(path)[1].only()


@pytest.mark.parametrize("margin", [0, 30])
def test_error_cells_of_a_workbook_get_the_notice(tmp_path, margin):
    book = openpyxl.Workbook()
    for row in [("a", "b"), (1.5, 2), ("#DIV/0!", 3), (2.5, "#VALUE!"), (7, 5)]:
        book.active.append(row)
    assert book.active["A3"].data_type == "e"
    book.active.move_range("A1:B5", margin, margin)
    book.create_sheet("empty", 0)
    book.save(path := tmp_path / "t.xlsx")
    data, notices = opened(path)
    assert_array_equal(data.to_numpy(), [[1.5, 2], [N, 3], [2.5, N], [7, 5]])
    notices.only(f"errors, such as '#DIV/0!' .line {margin + 3} .* 'a', 'b': 2")
