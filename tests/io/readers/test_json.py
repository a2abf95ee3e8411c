"""JSON Lines, arrays of records, and the documents that pandas writes."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.io.readers.formats import json_records
from tests.io.readers.notices import opened

N = np.nan
RECORDS = [{"a": 1.5, "b": 2}, {"a": None, "b": 3}, {"b": 7}]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
FRAME = pd.DataFrame(RECORDS)
DOCUMENTS = {
    "lines": LINES.encode(),
    "no last line end": LINES.strip().encode(),
    "windows": LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "gzip": gzip.compress(LINES.encode()),
    "array": json.dumps(RECORDS, indent=2).encode(),
    "in an object": json.dumps({"count": 3, "rows": RECORDS}).encode(),
    "lists": json.dumps({"a": [1.5, None, None], "b": [2, 3, 7]}).encode(),
    **{way: FRAME.to_json(orient=way).encode() for way in ("split", "columns")},
}


@pytest.fixture(params=[7, 2**22])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(json_records, "_CHUNK_BYTES", request.param)

    def read(content, **options):
        (path := tmp_path / "rows").write_bytes(content)
        return opened(path, **options)[0]

    return read


@pytest.mark.parametrize("form", DOCUMENTS)
def test_forms(read, form):
    data = read(DOCUMENTS[form])
    assert data.feature_names == ["a", "b"]
    assert_array_equal(data.to_numpy(), [[1.5, 2], [N, 3], [N, 7]])


def test_objects_inside_and_keys_that_come_late(read):
    data = read(b'{"at": {"x": 1.5}}\n{"at": null}\n{"at": {"x": 2}, "late": 4.5}\n')
    assert data.feature_names == ["at.x", "late"]
    assert_array_equal(data.to_numpy(), [[1.5, N], [N, N], [2, 4.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LINES + '{"a": 1,, "b": 2}\n', r"Line 4 of \S*rows is not JSON"),
        (LINES + '{"a": "cut', r"Line 4 .* cut short"),
        (json.dumps(RECORDS)[:-1], "do not end as they should"),
        (LINES + "[1, 2]\n", r"\[1, 2\], which is no record"),
    ],
)
def test_faults(read, content, message):
    with pytest.raises(ns.InputError, match=message):
        read(content.encode())
