"""Arrow's typed reader, and parsing on the workers, give what the careful way gives."""

import contextlib
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.io.data import to_numpy
from nanscale.io.readers.text import decoding, delimited, numbers, sharing, sheets
from tests.io.readers.notices import carried, mixed, opened
from tests.shared_clusters import on_engines

FRACTIONS = st.floats(-1e6, 1e6).map(repr)
USUAL = {
    "fractions": FRACTIONS | st.sampled_from(["", "NA", "nan"]),
    "whole": st.integers(-5, 999).map(str) | st.just(""),
    "words": st.sampled_from(["Oulu", "Köln", "Le Mans", '"a,b;c"', ""]),
}
ODD = st.sampled_from(
    [
        *("inf", "-Infinity", "nan(1)", "+1.5", "1e5", "1e999", "0x1p3", "1_0", "007", "1.", ".5"),
        *(" 2.5", "2.5 ", " ", '""', '"3.5"', ' "4"', '"a\nb"', '"open', 'a"b', "1,5", "1;5"),
        *("<0.5", "(2.5)", "3 kg", "12%", "-", "?", "None", "#DIV/0!", "# note", "true", "c0"),
        *("１２", "\ufeff1", "1\r", "\n", "1.5D+03", "1.234", "Total", "\\N"),  # noqa: RUF001
    ]
)


@st.composite
def tables(draw):
    """Mostly regular, with a few odd cells and lines anywhere."""
    kinds = ["fractions", *draw(st.lists(st.sampled_from(list(USUAL)), min_size=1, max_size=3))]
    kinds = draw(st.permutations(kinds))
    some = draw(st.lists(st.tuples(*(USUAL[kind] for kind in kinds)), min_size=3, max_size=6))
    names = [f"c{at}" for at in range(len(kinds))]
    rows = [list(some[at % len(some)]) for at in range(90)]
    for at, row in enumerate(rows):
        if at % 3:
            row[kinds.index("fractions")] = f"{at}.25"
    separator, decimal = draw(st.sampled_from([(",", "."), (";", ","), ("\t", ".")]))
    rows = [[cell.replace(".", decimal) for cell in row] for row in rows]
    places = st.integers(20, len(rows) - 1)
    for at, column, cell in draw(st.lists(st.tuples(places, st.integers(0, 9), ODD), max_size=2)):
        rows[at][column % len(kinds)] = cell
    lines = st.sampled_from([names, [""] * len(kinds), ["NA"] * len(kinds), ["1"], []])
    for at, line in draw(st.lists(st.tuples(places, lines), max_size=1)):
        rows.insert(at, line)
    end = draw(st.sampled_from(["\n", "\r\n"]))
    return "".join(separator.join(row) + end for row in [names, *rows]).encode()


def outcome(path, **options):
    try:
        table, notices = mixed(path, **options)
        return table.input_columns, repr(to_numpy(table).tolist()), carried(table).to_csv(), notices
    except ns.InputError as error:
        return str(error)


@contextlib.contextmanager
def in_small_stretches():
    sizes = {"_SHARED_BYTES": 1, "_HEAD_BYTES": 400, "_STRETCH_BYTES": 150, "_TAIL_BYTES": 200}
    with mock.patch.multiple(sharing, _LEAST_HEAD_LINES=4, **sizes):
        yield


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fast") / "t.csv"


@pytest.mark.slow
@settings(max_examples=120, phases=[Phase.generate])  # Shrinking a file takes minutes.
@given(tables(), st.booleans())
def test_typed_and_careful_ways_agree(path, content, has_kinds):
    path.write_bytes(content)
    with (
        mock.patch.object(decoding, "_CHUNK_BYTES", 400),
        mock.patch.object(sheets, "MOST_LEVELS", 2),
    ):
        with mock.patch.object(delimited, "split_regular", return_value=None):
            careful = outcome(path, mixed=has_kinds)
        with mock.patch.object(numbers, "_LEAST_ROWS_TO_CAST", 1):
            assert outcome(path, mixed=has_kinds) == careful
            with in_small_stretches():
                assert outcome(path, mixed=has_kinds) == careful


def frame_of(n_rows):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n_rows, 2)).round(4), columns=["a", "b"])
    return frame.assign(site=rng.choice(["Oulu", "Köln"], n_rows))


def test_plain_lines_take_the_typed_way(path):
    (frame := frame_of(400)).to_csv(path, index=False)
    typed, split = [], sharing.split_regular

    def counted(*arguments):
        typed.extend((cells := split(*arguments)).lines)
        assert set(cells.numbers) == {0, 1}
        return cells

    with in_small_stretches(), mock.patch.object(sharing, "split_regular", counted):
        assert_array_equal(opened(path)[0].to_numpy(), frame[["a", "b"]])
    assert len(typed) > 350


def test_fault_in_a_stretch_names_its_line(path):
    frame = frame_of(400).astype(str)
    frame.loc[300, "b"] = "broken"
    frame.to_csv(path, index=False)
    with in_small_stretches(), pytest.raises(ns.InputError, match=r"line 302 .* 'broken'"):
        ns.open(path)


@on_engines("dask", "ray")
def test_workers_parse_files_and_stretches(shared_engine, tmp_path):
    frame = frame_of(300)
    frame.to_csv(tmp_path / "whole.csv", index=False)
    for at in range(3):
        frame[100 * at :][:100].to_csv(tmp_path / f"part{at}.csv.gz", index=False)
    here, take = [], sharing.ParsedSheet.take

    def counted(self, batches, *rest):
        batches = list(batches)
        here.extend(len(cells.lines) for cells in batches)
        take(self, batches, *rest)

    with (
        ns.engine(shared_engine, scratch=tmp_path / "scratch"),
        in_small_stretches(),
        mock.patch.object(sharing.ParsedSheet, "take", counted),
    ):
        for name, most_rows_here in [("part*.csv.gz", 0), ("whole.csv", 40)]:
            data, _ = opened(tmp_path / name)
            assert_array_equal(data.to_numpy(), frame[["a", "b"]])
            assert sum(here) <= most_rows_here
