"""Each way of writing a table gives what its clean twin gives, or a message."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.io.readers.text import decoding
from tests.io.readers.notices import opened

CLEAN = "site,größe,count\nKöln,1.5,1200\nGraz,,-7\nBern,-0.25,\nLinz,1234.5,31\n"
NAMES = ["größe", "count"]
VALUES = [[1.5, 1200], [np.nan, -7], [-0.25, np.nan], [1234.5, 31]]
HEADER, ROWS = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",,", ",?,").replace(",\n", ",?\n").replace(",", " ")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "t.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return opened(path, **options)

    return read


def quoted(text):
    return "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines())


FORMS = {
    "clean": (CLEAN, ""),
    "utf-8 mark": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (CLEAN.encode("utf-16"), ""),
    "utf-16 without a mark": (CLEAN.encode("utf-16-be"), ""),
    "utf-32": (CLEAN.encode("utf-32"), ""),
    "code page": (CLEAN.encode("cp1252"), "read as cp1252"),
    "gzip": (gzip.compress(CLEAN.encode()), ""),
    "bz2": (bz2.compress(CLEAN.encode()), ""),
    "xz": (lzma.compress(CLEAN.encode()), ""),
    "zstd": (pa.compress(CLEAN.encode(), "zstd", asbytes=True), ""),
    "crlf": (CLEAN.replace("\n", "\r\n"), ""),
    "cr": (CLEAN.replace("\n", "\r"), ""),
    "cr cr lf": (CLEAN.replace("\n", "\r\r\n"), ""),
    "dos end": (CLEAN + "\x1a", ""),
    "no last line end": (CLEAN.strip(), ""),
    "semicolon": (CLEAN.replace(",", ";"), ""),
    "tab": (CLEAN.replace(",", "\t"), ""),
    "pipe": (CLEAN.replace(",", "|"), ""),
    "space": (SPACED, ""),
    "aligned": (" " + SPACED.replace(" ", " \t  ").replace("\n", " \n "), ""),
    "declared": ("sep=~\n" + CLEAN.replace(",", "~"), ""),
    "padded": (CLEAN.replace(",", " , "), ""),
    "quoted": (quoted(CLEAN), ""),
    "quoted after a space": (quoted(CLEAN).replace(",", ", "), ""),
    "quoted line break": (CLEAN.replace("Graz", '"Gr,\n\n""az"'), ""),
    "inch mark": (CLEAN.replace("Graz", 'Graz 5" wide'), ""),
    "decimal comma": (GERMAN, ""),
    "decimal comma in quotes": (quoted(CLEAN).replace(".", ","), ""),
    "decimal comma and spaces": (SPACED.replace(".", ","), ""),
    "point for thousands": (GERMAN.replace(";12", ";1.2"), "'1.200' on line 2 .* as 1200"),
    "comma for thousands": (quoted(CLEAN).replace('"12', '"1,2'), "'1,200' on line 2 .* as 1200"),
    "no-break space": (GERMAN.replace(";12", ";1\u00a02"), ""),
    "apostrophe": (CLEAN.replace(",12", ",1'2"), ""),
    "minus sign": (CLEAN.replace("-", "−"), ""),
    "exponents": (CLEAN.replace("1200", "+1.2E3").replace("1.5", "0.15D+01"), ""),
    "percent": (CLEAN.replace("5,", "5 %,"), "'größe' are read without their %"),
    "currency": (
        CLEAN.replace("1200", "$1200").replace("-7", "($7)").replace("31", "$ 31"),
        r"without their \$",
    ),
    "title": ("Sites, by size\n\n" + CLEAN, "begins after line 1"),
    "padded title": ("Sites,,\nYear,2024,\n,,\n" + CLEAN, "from 'Sites' on"),
    "comments": ('# a, b, c\n# "d\n' + CLEAN.replace("Bern", "# late\nBern"), "comment .* line 6"),
    "commented header": ("# " + SPACED, ""),
    "units": (f"{HEADER}\n,m,pieces\n{ROWS}", "Line 2 .* units"),
    "blank lines": ("\n" + CLEAN.replace("\n", "\n  \n\n"), ""),
    "empty rows": (CLEAN.replace("Bern", ",,\nBern") + ",,\n,,\n", "skipped: 3"),
    "empty columns": ("".join(f",{line},,\n" for line in CLEAN.splitlines()), ""),
    "separator after rows": (HEADER + "\n" + ROWS.replace("\n", ",\n"), ""),
    "separator after the header": (HEADER + ",\n" + ROWS, ""),
    "short row": (CLEAN.replace(",\n", "\n"), "too few cells .* line 4"),
    "repeated header": (CLEAN.replace("Bern", HEADER + "\nBern"), "repeats .* line 4"),
    "footer": (CLEAN + "\nMade by us, in 2024\n(4 rows)\n", "ends before line 7"),
    "padded footer": (CLEAN + ",,\nSource: us,,\n", "'Source: us'"),
    "totals": (CLEAN + "Total,1235.75,1224\n", "'Total'"),
    "no cell above row names": (CLEAN.removeprefix("site,"), "row names"),
    "table of facts above": ("lat,lon,height\n52.5,13.4,38\n\n" + CLEAN, "after line 2"),
    "wider line above": ("TOA5,a,b,c,d\n" + CLEAN, "after line 1"),
    "rule": (f"{HEADER}\n----+----\n{ROWS}", "Line 2"),
    "footer with a number": (CLEAN + "Source: us, 2024\n", "'Source: us'"),
    "dash": (CLEAN.replace(",,", ",-,"), r"'-' \(line 3 .* gaps in 'größe'"),
} | {
    f"gap {gap}": (CLEAN.replace(",,", f",{gap},"), "")
    for gap in ["NA", "na", "N/A", "n/a", "NaN", "NAN", "null", "NULL", "?", ".", "#N/A", " "]
}


@pytest.mark.parametrize("form", FORMS)
def test_form_equals_its_clean_twin(read, form):
    content, notice = FORMS[form]
    data, notices = read(content)
    assert data.feature_names == NAMES
    assert_array_equal(data.to_numpy(), VALUES)
    notices.only("not numeric", notice)


@pytest.mark.parametrize("form", [form for form in FORMS if isinstance(FORMS[form][0], str)][:-12])
def test_form_is_read_alike_in_any_batches(read, monkeypatch, form):
    """Arrow splits the middle of a long file, and `csv` its ends."""
    lines = FORMS[form][0].splitlines(keepends=True)
    first = next(at for at, line in enumerate(lines) if "Köln" in line)
    last = next(at for at, line in enumerate(lines) if "Linz" in line)
    long = "".join(lines[:first] + lines[first:last] * 40 + lines[last:])
    long = long.replace("größe", "site,größe") if "row names" in form else long
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 211)
    assert_array_equal(read(long)[0].to_numpy(), VALUES[:3] * 40 + VALUES[3:])


@pytest.mark.parametrize(
    ("encoding", "name", "words"),
    [
        ("cp1251", "Температура", "Москва Новосибирск Екатеринбург Казань"),
        ("cp1250", "Średnia wysokość", "Łódź Gdańsk Wrocław Białystok"),
        ("cp932", "平均気温", "東京都 おおさか 北海道 さいたま"),
        ("cp1252", "T (°C)", "a b c d"),
    ],
)
def test_code_pages(read, encoding, name, words):
    text = f"site,{name}\n" + "".join(f"{word},2.5\n" for word in words.split())
    assert read(text.encode(encoding))[0].feature_names == [name]


def test_code_page_that_shows_late(read, monkeypatch):
    monkeypatch.setattr(decoding, "_CHUNK_BYTES", 64)
    data, notices = read(("a,b\n" + "x,2.5\n" * 99 + "é,1\n").encode("cp1252"))
    assert data.shape == (100, 1)
    notices.only("not numeric", "cp1252")


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("1,2.5\n3,?\n", ["x0", "x1"], [[1, 2.5], [3, np.nan]]),
        (
            "?,?,7\n1,2.5,3\n4,5,6\n",
            ["x0", "x1", "x2"],
            [[np.nan] * 2 + [7], [1, 2.5, 3], [4, 5, 6]],
        ),
        ("p,5,2.5\nq,3,1\n", ["x1", "x2"], [[5, 2.5], [3, 1]]),
        ("land,2020,2021\np,5,2.5\nq,3,1\n", ["2020", "2021"], [[5, 2.5], [3, 1]]),
        (",0,1\n0,5,2.5\n1,3,1\n", ["0", "1"], [[5, 2.5], [3, 1]]),
        ("n,10,50,90\np,.5,2.5,1.5\n", ["10", "50", "90"], [[0.5, 2.5, 1.5]]),
        ("#t v\n#s m/s\n5 2.5\n", ["#t", "v"], [[5, 2.5]]),
        ('Date,"a\nb",e\u0301\n45000,1,2\n45002,5,4\n', ["a b", "é"], [[1, 2], [5, 4]]),
        ("a,a,a.1,a\n1,2,3,4\n", ["a", "a.2", "a.1", "a.3"], [[1, 2, 3, 4]]),
        ("x\n1\n\n3\n", ["x"], [[1], [3]]),
        ('x\n1\n3\n""\n', ["x"], [[1], [3], [np.nan]]),
        ("body mass\n1.5\n3\n", ["body mass"], [[1.5], [3]]),
        ("a,b\n1,2\n,\n5,4\n,\n", ["a", "b"], [[1, 2], [np.nan] * 2, [5, 4]]),
        ("a,b\nTRUE,5\nfalse,\n", ["a", "b"], [[1, 5], [0, np.nan]]),
        ("n,a\n#f00,5\n#0f0,2\n", ["a"], [[5], [2]]),
        ("n,a,b\np,5,1\nq,2,3\nr,,\n", ["a", "b"], [[5, 1], [2, 3], [np.nan] * 2]),
    ],
)
def test_layouts(read, text, names, values):
    data, _ = read(text)
    assert data.feature_names == names
    assert_array_equal(data.to_numpy(), values)


@pytest.mark.parametrize(
    ("content", "options", "names", "values"),
    [
        ("a;b\n1.234;5\n", {"decimal": ","}, ["a", "b"], [[1234, 5]]),
        ("a;b\n1.234;5\n", {"decimal": "."}, ["a", "b"], [[1.234, 5]]),
        ('a,b\n"1,234",5\n', {"thousands": ","}, ["a", "b"], [[1234, 5]]),
        ("a\n1,5\n2,5\n", {"sep": "none"}, ["a"], [[1.5], [2.5]]),
        ("a:b\n1:5\n", {"sep": ":"}, ["a", "b"], [[1, 5]]),
        ("a\tb\n1\t5\n", {"sep": r"\t"}, ["a", "b"], [[1, 5]]),
        ("7,9\n1,5\n", {"header": 1}, ["7", "9"], [[1, 5]]),
        ('p,"q\n\na,b\n1,5\n', {"header": 3}, ["a", "b"], [[1, 5]]),
        ("2020,2021\n1,5\n", {"header": "none"}, ["x0", "x1"], [[2020, 2021], [1, 5]]),
        ("é,b\n1,5\n".encode("cp850"), {"encoding": "cp850"}, ["é", "b"], [[1, 5]]),
        ("a;b\n-9,0;Bad\n1;2\n", {"na_values": [-9, "bad"]}, ["a", "b"], [[np.nan] * 2, [1, 2]]),
    ],
)
def test_options_override_guesses(read, content, options, names, values):
    data, _ = read(content, **options)
    assert data.feature_names == names
    assert_array_equal(data.to_numpy(), values)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN.replace("-7", "seven"), {}, "'count' .* line 3 .* 'seven'.*--na.*--exclude"),
        (CLEAN.replace("1200", "12 kg"), {}, "line 2 .* '12 kg'"),
        (CLEAN.replace("31", "31%"), {}, "line 5 .* '31%'"),
        (CLEAN.replace("-0.25", '"0,25"'), {}, "line 4 .* '0,25'.*--decimal"),
        ("a,b\n1,2\n2,3\n#ODD!,\n5,1\n", {}, "line 4 .* '#ODD!'"),
        ('a,b\n"1,234",5\n', {}, "line 2 .* '1,234' .* --decimal"),
        ("a;b\n1.234;5\n", {}, "line 2 .* '1.234' .* --decimal"),
        ("a\n1,5\n2,5\n", {}, "'1,5' may be one number or several.*--sep"),
        (CLEAN.replace("Bern", "Bern,CH,x"), {}, "Line 4 .* 5 cells"),
        (SPACED.replace("Graz ?", "Graz"), {}, "Line 3 .* 2 cells"),
        (CLEAN.replace("Graz", '"Graz'), {}, "quote opens .* line 3"),
        (CLEAN.replace("Graz", '"Graz').replace("Linz", '"Linz'), {}, "quote opens .* line 3"),
        (CLEAN.encode().replace(b"Linz", b"L\xefnz"), {}, "Line 5 .* --encoding"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cut short"),
        (b"", {}, "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "is an image"),
        (b"\x7fELF\2\1\1\0\0\0", {}, "not a table"),
        ("<!DOCTYPE html>\n<html>", {}, "markup"),
        ("1," * 50_001, {}, "limit is 50,000"),
        ("a," * 999 + "\n" + "1,2\n" * 20_000, {"header": 1}, "far fewer cells"),
        ("a\n" + "1" * (2**22 + 1), {}, "Line 2 .* limit of 4,194,304"),
        (CLEAN, {"features": "cuont"}, "Did you mean 'count'"),
        (CLEAN.replace("1.5,1200", "1 m,12 kg"), {}, "line 2 .* '1 m'"),
        ("a,b\n1,2\n3,4\n5,6\nc,d\n7,8\n", {}, "--header 5"),
        (CLEAN, {"sheet": 2}, "no sheets"),
        (CLEAN, {"header": 9}, "from line 9"),
        (CLEAN, {"header": 0}, "from 1"),
        (CLEAN, {"sep": "ab"}, "one character"),
        (CLEAN, {"decimal": ";"}, "--decimal"),
        (CLEAN, {"decimal": ",", "thousands": ","}, "same mark"),
        (CLEAN, {"encoding": "klingon"}, "no encoding 'klingon'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faults_name_their_place_and_remedy(read, content, options, message):
    with pytest.raises(ns.InputError, match=message.replace(" --", ".*--")):
        read(content, **options)


def test_stray_word_does_no_harm_in_a_column_that_is_not_used(read):
    text = CLEAN.replace("-7", "seven")
    for options in ({"exclude": "count"}, {"features": "größe"}):
        assert read(text, **options)[0].feature_names == ["größe"]


def test_column_of_numbers_with_two_units_is_reported(read):
    data, notices = read("a,b\n1.5,12 kg\n2.5,13 kg\n4,900 g\n")
    assert data.feature_names == ["a"]
    notices.only("not numeric", "'b' is not used, because line 4 .* '900 g'")


def test_files_are_matched_by_name(tmp_path):
    (tmp_path / "p2.csv").write_text("a,b\n1.5,2\n")
    (tmp_path / "p10.csv").write_text("b;a\n4;3,5\n")
    expected = [[1.5, 2], [3.5, 4]]
    for source in (tmp_path / "p*.csv", tmp_path, [tmp_path / "p2.csv", tmp_path / "p10.csv"]):
        assert_array_equal(ns.open(source).to_numpy(), expected)
    (tmp_path / "p11.csv").write_text("b\n7\n")
    with pytest.warns(ns.Notice, match=r"p11\.csv lacks the columns 'a'"):
        assert_array_equal(ns.open(tmp_path).to_numpy(), [*expected, [np.nan, 7]])
    (tmp_path / "p12.csv").write_text("c\n7\n")
    with pytest.raises(ns.InputError, match="no column in common"):
        ns.open(tmp_path)
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "q")
    with pytest.raises(ns.InputError, match="files of one kind"):
        ns.open(tmp_path)
    with pytest.raises(ns.InputError, match="No file matches"):
        ns.open(tmp_path / "*.tsv")


def test_archives(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("data/one.csv", "__MACOSX/._one.csv", "README.txt"):
            archive.writestr(name, CLEAN)
    assert_array_equal(opened(path)[0].to_numpy(), VALUES)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("data/two.csv", GERMAN)
    with pytest.raises(ns.InputError, match=r"'data/one.csv', 'data/two.csv'.*--sheet"):
        ns.open(path)
    assert_array_equal(opened(path, sheet="two.csv")[0].to_numpy(), VALUES)
    assert_array_equal(opened(path, sheet="*.csv")[0].to_numpy(), VALUES * 2)


def test_workbooks(tmp_path):
    frame = pd.DataFrame(VALUES, columns=NAMES).assign(day=pd.date_range("2024", periods=4))
    typed = pd.DataFrame({2020: [1.234, "2,5"], 2021: [True, False]})
    with pd.ExcelWriter(path := tmp_path / "t.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"About": ["Sites"]}).to_excel(book, sheet_name="notes", index=False)
        frame.to_excel(book, sheet_name="data", index=False, startrow=3, startcol=1)
        book.sheets["data"]["B2"] = "Sites by size"
        typed.to_excel(book, sheet_name="typed", index=False)
    data, notices = opened(path)
    assert data.feature_names == NAMES
    assert_array_equal(data.to_numpy(), VALUES)
    notices.only("sheet 'data' .* and not 'typed'", "after line 2", "not numeric: 'day'")
    assert_array_equal(opened(path, sheet=2, header=4)[0].to_numpy(), VALUES)
    assert_array_equal(opened(path, sheet="typed")[0].to_numpy(), [[1.234, 1], [2.5, 0]])
    with pytest.raises(ns.InputError, match="Did you mean 'data'"):
        ns.open(path, sheet="Data")
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(ns.InputError, match="cut short"):
        ns.open(path)
