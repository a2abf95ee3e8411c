"""Whatever a file holds, the reader gives a table or an InputError."""

import contextlib
import csv
import gzip
import io
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.io.data import table_of
from nanscale.io.readers.text import decoding
from tests.io.readers.notices import opened

PIECES = [
    *",,;\t |\"'\n\n\n\r#.-+%$()e0017a\0é−\ufeff\x1a",
    *["1.5", "1,234", "2020", "NA", "inf", "true", "Total", "sep=", "1e999", "a,b\n", "1,2\n"],
]
TEXT = st.lists(st.sampled_from(PIECES), max_size=80).map("".join)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "sep": st.sampled_from([",", "space", "é", "none"]),
        "header": st.sampled_from([1, 3, "none"]),
        "decimal": st.just(","),
        "thousands": st.sampled_from(["none", "space", "."]),
    },
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes") / "t"


def check(path, content, **options):
    path.write_bytes(content)
    with contextlib.suppress(ns.InputError):
        data, _ = opened(path, **options)
        assert data.to_numpy().shape == data.shape
        assert sum(map(len, table_of(data).text())) == len(data)


@pytest.mark.slow
@settings(max_examples=400)
@given(TEXT, st.sampled_from(["utf-8", "utf-16", "cp1252"]), OPTIONS)
def test_any_text(path, text, encoding, options):
    """No error of the reader's own may pass for damage to the file, either."""
    with mock.patch(
        "nanscale.io.readers.location.reporting", return_value=contextlib.nullcontext()
    ):
        check(path, text.encode(encoding, "replace"), **options)


@settings(max_examples=100)
@given(
    st.sampled_from([b"", b"PK\3\4", b"\x1f\x8b", b"\xff\xfe", b"\xd0\xcf\x11\xe0"]), st.binary()
)
def test_any_bytes(path, start, rest):
    check(path, start + rest)


def packed_files():
    frame = pd.DataFrame({"a": [1.5, 2, 3], "b": list("xyz")})
    workbook, archive = io.BytesIO(), io.BytesIO()
    frame.to_excel(workbook)
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("t.csv", frame.to_csv())
    text = gzip.compress(frame.to_csv().encode())
    return [workbook.getvalue(), archive.getvalue(), text, frame.to_parquet()]


PACKED = packed_files()


@settings(max_examples=150)
@given(st.integers(0, len(PACKED) - 1), st.randoms(use_true_random=False), st.binary(max_size=4))
def test_any_damage(path, kind, random, patch):
    at = random.randrange(len(PACKED[kind]))
    check(path, PACKED[kind][:at] + patch + PACKED[kind][at + random.randrange(4) :])


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(
            st.text('ab ,;"\n', max_size=5).map("w{}".format),
            st.floats(-1e30, 1e30) | st.just(np.nan),
            st.floats(-1e30, 1e30),
        ),
        min_size=1,
        max_size=60,
    ),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_pandas_writes_is_read_exactly(path, rows, marks, quoting):
    frame = pd.DataFrame([("w", 0.5, 0.5), *rows], columns=["name", "a", "b"])
    frame.to_csv(path, sep=marks[0], decimal=marks[1], quoting=quoting, index=False)
    with mock.patch.object(decoding, "_CHUNK_BYTES", 97):
        data, _ = opened(path)
    assert_array_equal(data.to_numpy(), frame[["a", "b"]])
    assert pd.concat(table_of(data).text())["name"].tolist() == frame["name"].tolist()
