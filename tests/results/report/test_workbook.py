"""profile.xlsx as openpyxl reads it, and the clusters' names wherever a result is shown."""

import io
import re
from dataclasses import replace
from html import escape

import numpy as np
import openpyxl
import pandas as pd
import pytest

import nanscale as ns
from nanscale.cli.flags import RunFlags
from nanscale.cli.terminal import show
from nanscale.results.report import workbook
from nanscale.results.report.page import render

HOSTILE = ["=1+1", "{=SUM(A1)}", "https://x.invalid/<b>", "<r><t>x & y</r>", "@cmd|' /c'!A0"]
LABELS = np.arange(300) % 3


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {HOSTILE[0]: rng.normal(9 * LABELS + 5), "kind": np.array(HOSTILE[1:4])[LABELS]}
    )
    return frame.assign(**{HOSTILE[4]: rng.random(300) < 0.2 + LABELS / 4})


@pytest.fixture(scope="module")
def result(frame):
    return ns.analyze(frame, k=3, features=[HOSTILE[0], "kind"], explain=HOSTILE[4])


def opened(result, **changes):
    backing = result._backing
    content = workbook.workbook_bytes(backing.profile_table(), backing.summary | changes)
    return openpyxl.load_workbook(io.BytesIO(content))


def lines_under(sheet, title):
    """The rows from a column's heading to its base, by their first cell."""
    rows = list(sheet.values)
    first = next(at for at, row in enumerate(rows) if row[0] and row[0].startswith(title))
    last = next(at for at in range(first, len(rows)) if rows[at][0] == "base")
    return {row[0]: row[1:] for row in rows[first + 1 : last + 1]}


@pytest.mark.slow
def test_the_saved_workbook_has_pandas_figures(frame, result, tmp_path):
    result.save(tmp_path)
    book = openpyxl.load_workbook(tmp_path / "profile.xlsx")
    assert book.sheetnames == ["Clusters", "Profile", "Index", "Intervals", "Outcomes", "Notes"]
    numbers, left = frame[HOSTILE[0]], frame[HOSTILE[4]]
    means = [*numbers.groupby(result.labels).mean(), numbers.mean()]
    lines = lines_under(book["Profile"], HOSTILE[0])
    assert lines["mean"] == pytest.approx(means)
    assert lines["base"] == (100, 100, 100, 300)
    assert lines_under(book["Index"], HOSTILE[0])["mean"] == pytest.approx(
        np.divide(means, means[-1]) * 100
    )
    value, low, high = np.reshape(lines_under(book["Outcomes"], HOSTILE[4])["True"], (4, 3)).T
    assert value == pytest.approx([*left.groupby(result.labels).mean(), left.mean()])
    assert lines_under(book["Intervals"], HOSTILE[4])["True"] == tuple(np.c_[low, high].ravel())
    assert book["Outcomes"]["A6"].value == f"{HOSTILE[4]} (p < 0.001)"
    assert book["Outcomes"]["B7"].number_format == "0.0%"


@pytest.mark.slow
def test_text_stays_text(result):
    book = opened(result, names=[HOSTILE[0], HOSTILE[3], HOSTILE[2]])
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert not any(cell.hyperlink for cell in cells)
    assert {*HOSTILE[:4]} <= {cell.value for cell in cells}


@pytest.mark.slow
def test_a_table_too_large_for_it_keeps_its_outcomes_and_says_so(result, monkeypatch):
    monkeypatch.setattr(workbook, "_MAX_CELLS", 8)
    book = opened(result)
    assert [row[0] for row in book["Profile"].values].count("base") == 1
    assert "Outcomes" in book
    assert any("profile.parquet has all" in note for [note] in book["Notes"].values)


@pytest.mark.slow
def test_names_stand_wherever_numbers_do(result, monkeypatch, capsys):
    names = ["<i>Loyal", "[red]Lapsed", "2"]
    summary = result._backing.summary | {"names": names, "files": []}
    monkeypatch.setattr(result._backing, "summary", summary)
    assert result.profile()["value"].columns.tolist() == [*names[:2], 2, "all"]
    assert next(opened(result)["Profile"].iter_rows(2, values_only=True))[1:] == (
        "Cluster 0 <i>Loyal",
        "Cluster 1 [red]Lapsed",
        "Cluster 2",
        "All",
    )
    show(summary, RunFlags(output="out"))
    assert capsys.readouterr().out.count("1 [red]Lapsed") >= 2
    page = render(replace(result._backing._analysis, summary=summary), None, {})
    for text in (page, result._repr_html_()):
        assert escape(names[0]) in text
        assert "<i>" not in text
    sections = [each for each in page.split("<section") if re.search(r'class="tag"[^>]*>0<', each)]
    assert len(sections) > 5
    assert all(escape(names[0]) in each for each in sections)
    summary["names"] = ["all", "Twin", "Twin"]
    assert result.profile()["value"].columns.tolist() == ["0 all", "1 Twin", "2 Twin", "all"]
