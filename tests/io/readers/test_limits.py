"""Inputs that are small as files, and would be huge in memory."""

import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.errors import InputError
from nanscale.io.readers.columns.long_text import abridged, is_abridged
from nanscale.results.files.table_files import parquet_file
from tests.io.readers.notices import mixed


def write_lines(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


@pytest.mark.parametrize("n_usual", [0, 20_000])
@pytest.mark.parametrize(
    "own", [lambda i: {f"k{i}": 1}, lambda i: {"of": {f"a{i // 100}": {f"b{i % 100}": 1}}}]
)
def test_records_with_keys_of_their_own_are_refused(tmp_path, own, n_usual):
    records = [{"x": 1}] * n_usual + [{"x": i} | own(i) for i in range(5000)]
    with pytest.raises(InputError, match=r"different keys.*write them as values"):
        ns.open(write_lines(tmp_path / "t.jsonl", records))


def test_keys_that_some_records_share_are_columns(tmp_path):
    records = [{"x": i / 2, f"k{i % 200}": 0.5} for i in range(2000)]
    assert ns.open(write_lines(tmp_path / "t.jsonl", records)).shape == (2000, 201)


@pytest.mark.parametrize("start", [b'{"a": 1}\n', b'[{"a": "'])
def test_json_that_unpacks_a_thousandfold_is_refused(tmp_path, start):
    (tmp_path / "t.json.gz").write_bytes(gzip.compress(start) + gzip.compress(b" " * 2**22) * 100)
    with pytest.raises(InputError, match="250 times their size"):
        ns.open(tmp_path / "t.json.gz")


def test_a_json_value_beyond_the_budget_is_refused(tmp_path):
    (tmp_path / "t.json").write_text(json.dumps({"a": "x" * 2**25}))
    with ns.engine(memory="100MB"), pytest.raises(InputError, match=r"held whole.*JSON Lines"):
        ns.open(tmp_path / "t.json")


def test_a_json_vector_may_begin_with_null(tmp_path):
    path = write_lines(tmp_path / "t.jsonl", [{"v": [None, 2.5]}, {"v": [1.5, 3]}, {"v": [0, 1]}])
    assert_array_equal(ns.open(path).to_numpy(), [[np.nan, 2.5], [1.5, 3], [0, 1]])


def workbook_with(path, strays):
    book, values = openpyxl.Workbook(), np.random.default_rng(0).normal(size=(50, 2)).round(3)
    for row in [["a", "b"], *values.tolist()]:
        book.active.append(row)
    for place in strays:
        book.active[place] = "checked"
    book.save(path)
    return values


@pytest.mark.parametrize("strays", [["ZZ200000"], ["XFD1048576"], ["A900000", "XFD2"]])
def test_notes_far_from_a_table_are_skipped(tmp_path, strays):
    values = workbook_with(tmp_path / "t.xlsx", strays)
    with pytest.warns(ns.Notice, match=f"far from the table.*{strays[0]}"):
        assert_array_equal(ns.open(tmp_path / "t.xlsx").to_numpy(), values)


def test_a_second_table_far_away_is_refused(tmp_path):
    places = [
        f"{column}{start + at}"
        for column, start in [("ZZ", 9000), ("YA", 20_000)]
        for at in range(101)
    ]
    workbook_with(tmp_path / "t.xlsx", places)
    with pytest.raises(InputError, match="cells far from its table"):
        ns.open(tmp_path / "t.xlsx")


def test_long_texts_stay_apart_when_abridged():
    texts = ["x" * 999 + "a", "x" * 999 + "b", "x" * 999 + "a", "short", None]
    found = abridged(pa.array(texts))
    assert is_abridged(found)
    assert found.nbytes < 500
    assert found.dictionary_encode().indices.to_pylist() == [0, 1, 0, 2, None]


@pytest.mark.parametrize("n_texts", [3, 1000])
def test_long_text_comes_in_batches_of_a_few_megabytes(tmp_path, n_texts):
    notes = [f"note {at % n_texts} " + "word " * 4000 for at in range(1000)]
    pq.write_table(pa.table({"x": np.arange(1000) / 3, "note": notes}), tmp_path / "t.parquet")
    table, _ = mixed(tmp_path / "t.parquet", ids=["note"])
    batches = [batch["note"] for batch in table.text()]
    assert max(batch.nbytes for batch in batches) < 5e6
    assert pd.concat(batches).tolist() == notes


def test_long_levels_keep_their_whole_text():
    levels = [letter * 300 for letter in "ghk"]
    [column] = mixed(pd.DataFrame({"answer": levels * 20}))[0].columns
    assert list(column.levels) == levels


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nanscale.Notice")
def test_the_labels_of_many_small_files_keep_their_rows(tmp_path):
    rows = np.arange(120)
    frame = pd.DataFrame({"key": [f"r{row}" for row in rows], "x": 9 * (rows % 2) + rows / 997})
    for start in rows[::3]:
        frame[start : start + 3].to_parquet(tmp_path / f"{start:03}.parquet", index=False)
    ns.analyze(tmp_path / "*.parquet", k=2, ids=["key"]).save(tmp_path / "result")
    labels = pd.read_csv(tmp_path / "result/labels.csv")
    assert labels["key"].tolist() == frame["key"].tolist()
    assert_array_equal(labels["cluster"] != labels["cluster"][0], rows % 2)


def test_short_batches_of_labels_make_row_groups_of_a_bounded_size(tmp_path, monkeypatch):
    monkeypatch.setattr("nanscale.results.files.table_files._MIN_ROWS_OF_A_GROUP", 10)
    with (tmp_path / "t.parquet").open("wb") as stream, parquet_file(stream) as write:
        for at in range(12):
            write(pd.DataFrame({"cluster": [at, at]}))
    metadata = pq.read_metadata(tmp_path / "t.parquet")
    assert [metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)] == [10, 10, 4]
